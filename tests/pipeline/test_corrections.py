"""Records that change earlier ones, and records that are easy to misread, through files and through messages."""

import json
import random
from datetime import UTC

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tankwatch.errors import Rejected, UsageError
from tankwatch.messages.codec import Decoder, encode
from tankwatch.messages.records import Change, Delivery, Reading, Sale
from tankwatch.messages.units import METRIC, rfc3339
from tests.support.losses import results, rewrite_readings
from tests.support.outside import records_of
from tests.support.pipeline import at, changed, idle_tank, in_order, run


def decoded(feed, *messages):
    decoder = Decoder(feed, lambda _: (METRIC, UTC))
    entries = [entry for message in messages for entry in decoder.decode(json.dumps(message).encode(), None, 2e9)]
    assert not [entry for entry in entries if isinstance(entry, Rejected)]
    return entries


def row(hours, volume, **more):
    return {"site_id": "S", "tank_id": "1", "timestamp": rfc3339(at(hours)), "volume": volume, **more}


@pytest.fixture(params=["file", "topic", "file, then topic"])
def read(request, tmp_path):
    """Rows of one feed, as records."""

    def through(feed, *rows):
        if request.param == "topic":
            return decoded(feed, *rows)
        names = list({name: 0 for one in rows for name in one})
        lines = [names, *([str(one.get(name, "")) for name in names] for one in rows)]
        (tmp_path / "rows.csv").write_text("\n".join(map(",".join, lines)))
        (tmp_path / "stock.csv").write_text("site_id,tank_id,timestamp,volume\nS,1,2024-01-01T10:00Z,5")
        records = records_of({feed: [tmp_path / "rows.csv"], "inventory": [tmp_path / "stock.csv"]})
        records = [record for record in records if not isinstance(record, Reading)]
        return records if request.param == "file" else decoded(feed, *(json.loads(encode(one)) for one in records))

    return through


def sold(records, **settings):
    return run(in_order(idle_tank(60), records), **settings).total - run(idle_tank(60)).total


@pytest.mark.parametrize(
    ("rows", "litres"),
    [
        pytest.param([row(5, 60, id="a"), row(5, -15, id="a")], 45, id="a refund"),
        pytest.param([row(5, 60), row(6, 15, status="Refund")], 45, id="a refund by name"),
        pytest.param([row(5, 400, id="a", status="voided"), row(6, 9, status="paid")], 9, id="a voided row"),
        pytest.param([row(5, 400, id="a"), row(9, 400, id="a", status="VOID")], 0, id="a later void"),
        pytest.param([row(5, 60, id="a"), row(5, 50, id="a", __op="u")], 50, id="a flattened update"),
        pytest.param([row(5, 60, id="a", __deleted="false"), row(5, 60, id="a", __deleted="true")], 0, id="deleted"),
        pytest.param([row(5, 30, id="a", line=1), row(5, 30, id="a", line=2)] * 2, 60, id="two lines alike"),
        pytest.param([row(5, "12.5")], 12.5, id="a number as text"),
    ],
)
def test_sales(read, rows, litres):
    assert sold(read("sales", *rows)) == pytest.approx(litres, abs=0.01)


def test_fuel_whose_sale_was_voided_is_a_loss(read):
    stock = rewrite_readings(idle_tank(24 * 32), lambda day, volume: volume - 400 * (day > 20))
    seen = run(in_order(stock, read("sales", row(480.2, 400, id="a", status="voided"))))
    assert (seen.states[0], results(seen)) == ("suspected", ["fail"])


def test_compartments_that_share_a_ticket_all_count_and_the_ticket_is_named(read):
    seen = run(in_order(idle_tank(60), read("deliveries", *[row(5, v, id="T7") for v in (7000, 9000, 4000)] * 2)))
    assert (seen.total, seen.notices("id_reused")[0].record_id) == (pytest.approx(-20_000, abs=2), "T7")


def test_tickets_with_only_a_date_are_matched_to_the_loads_of_that_day(read):
    stock = rewrite_readings(idle_tank(90), lambda day, volume: volume + 9000 * (day > 1.25) + 5000 * (day > 1.8))
    tickets = [row(0, volume, id=volume) | {"timestamp": "2024-01-02"} for volume in (5000, 9000)]
    seen = run(in_order(stock, read("deliveries", *tickets * 2)))
    assert (seen.notices(), max(abs(interval.variance) for interval in seen.intervals) < 2) == ([], True)


def test_a_total_with_only_a_date_covers_that_day(read):
    (total,) = read("sales", row(0, 5000) | {"timestamp": "2024-01-02"})
    assert total.time == at(48)


def test_totalisers_with_one_nozzle_number_on_two_pumps_are_two_meters(read):
    rows = [
        row(hour, first + 10 * hour, pump=pump, nozzle=1)
        for hour in range(9)
        for pump, first in ((1, 412_000), (2, 187_000))
    ]
    assert sold(read("sales", *rows), sites={"S": {"totalisers": True}}) == pytest.approx(160, abs=0.01)


def test_a_totaliser_that_leaps_overnight_was_reset(read):
    rows = [row(hour, 1000 + 40 * hour + 150_000 * (hour > 20)) for hour in (*range(12), *range(22, 30))]
    seen = run(in_order(idle_tank(60), read("sales", *rows)), sites={"S": {"totalisers": True}})
    assert (len(seen.notices("totaliser_reset")), seen.total < 2000) == (1, True)


def test_a_negative_ticket_is_an_uplift(read):
    stock = rewrite_readings(idle_tank(24 * 32), lambda day, volume: volume - 3000 * (day > 20))
    seen = run(in_order(stock, read("deliveries", *[row(480.7, -3000, id="U1")] * 2)))
    assert (seen.alerts, results(seen), seen.total) == ([], ["pass"], pytest.approx(0, abs=2))


def test_a_stock_column_that_is_read_as_a_height_is_named_with_the_flag(tmp_path):
    (tmp_path / "s.csv").write_text("site_id,tank_id,timestamp,fuel_level\nS,1,2024-01-01T10:00Z,15000")
    with pytest.raises(UsageError, match=r"--column inventory\.volume=fuel_level"):
        records_of({"inventory": [tmp_path / "s.csv"]})


def test_every_list_is_read_and_each_topic_takes_its_own():
    poll = {"petrol": [row(1, 5)], "diesel": {"tanks": [row(1, 6)]}, "alarms": [{"code": 3}]}
    assert [reading.volume for reading in decoded("inventory", poll)] == [5, 6]
    both = {"readings": [row(1, 9000)], "sales": [row(1, 40)]}
    assert [record.volume for feed in ("inventory", "sales") for record in decoded(feed, both)] == [9000, 40]


def test_a_receipt_that_is_sent_twice_counts_once():
    assert sold(decoded("sales", *[{"id": 7, "lines": [row(5, 30), row(5, 30)]}] * 2)) == pytest.approx(60, abs=0.01)


@pytest.mark.parametrize(
    ("before", "after", "litres"),
    [
        (row(5, 60, id="a"), row(5, 50, id="a"), 50),
        (row(5, 60, id="a"), row(8, 50, id="a"), 50),
        (row(5, 60, id="a"), None, 0),
        (row(5, 60), row(5, 50), 50),
    ],
)
def test_change_data_replaces_or_withdraws_a_sale(before, after, litres):
    events = [
        {"op": "c", "before": None, "after": before},
        {"op": "u" if after else "d", "before": before, "after": after},
    ]
    assert sold(decoded("sales", *({"payload": event} for event in events))) == pytest.approx(litres, abs=0.01)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_mistakes_and_their_corrections_end_with_the_variance_of_clean_books(seed):
    rng, clean, sent = random.Random(seed), [], []
    for number in range(30):
        right = rng.choice([Sale, Delivery])(at(rng.randrange(1, 20)), "S", "1", rng.randrange(5, 900), str(number))
        wrong, mistake = changed(right, volume=right.volume + rng.randrange(1, 99)), rng.randrange(4)
        clean += [right] * (mistake != 1)
        sent += [
            [right],
            [wrong, changed(wrong, change=Change.WITHDRAW)],
            [wrong, changed(right, change=Change.REPLACE)],
            [wrong, changed(right, volume=right.volume - wrong.volume)] if isinstance(right, Sale) else [right],
        ][mistake]
    arrivals = [(record.time, record) for record in idle_tank(60)]
    arrivals += [(at(rng.uniform(1, 45)), record) for record in sent for _ in range(rng.randint(1, 3))]
    seen = run(record for _, record in sorted(arrivals, key=lambda arrival: arrival[0]))
    assert (seen.rejected, seen.total) == ([], pytest.approx(run(in_order(idle_tank(60), clean)).total, abs=0.05))
