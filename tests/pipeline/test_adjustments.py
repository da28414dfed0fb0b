"""Adjustments, and the months that they and late records amend."""

import json

import pytest

from tankwatch.messages.codec import Decoder, encode
from tankwatch.messages.records import Adjustment, Delivery, Reading, Sale
from tankwatch.settings.pipeline import PipelineSettings
from tests.support.losses import day_of, rewrite_readings
from tests.support.pipeline import at, idle_tank, in_order, run
from tests.support.stack import json_lines, tankwatch

# 27 February, at 10:00.
PUMPED_OUT = 57 + 10 / 24


def tank(litres=900, hours=0.4, lph=0.0, days=66):
    share = lambda day: min(max((day - PUMPED_OUT) * 24 / hours, 0), 1)
    return list(rewrite_readings(idle_tank(24 * days, lph, (24 * 40, 1e9)), lambda day, v: v - litres * share(day)))


def adjustment(entered, volume=-900, kind="uplift", day=PUMPED_OUT, name="a", tank="1"):
    return Adjustment(at(24 * entered), "S", tank, volume, name, at(24 * day), kind, "<b>water</b>")


def februaries(seen):
    return [(month.result, month.revision) for month in seen.notices("monthly_result") if month.month == "2024-02"]


@pytest.mark.parametrize("hours", [0.4, 3])
def test_adjusted_the_next_day_the_tank_is_tight_and_february_passes(hours):
    seen = run(in_order(tank(hours=hours), [adjustment(58.5)] * 2))
    assert (seen.alerts[-1].state, seen.alerts[-1].reason, round(day_of(seen.alerts[-1]), 1)) == (
        "tight",
        "explained",
        58.5,
    )
    assert (februaries(seen), seen.total) == ([("pass", 1)], pytest.approx(0, abs=2))
    (notice,), february = seen.notices("adjusted"), seen.notices("monthly_result")[1]
    assert (notice.reason, notice.volume_l, february.adjusted_l) == ("<b>water</b>", -900, -900)
    assert max(map(abs, february.balance.values())) < 70


def test_adjusted_at_once_there_is_no_alert():
    seen = run(in_order(tank(), [adjustment(PUMPED_OUT)]))
    assert (seen.alerts, februaries(seen)) == ([], [("pass", 1)])


def test_adjusted_in_march_february_is_published_again():
    seen = run(in_order(tank(), [adjustment(62.5)]))
    assert februaries(seen) == [("fail", 1), ("pass", 2)]
    assert len({month.id for month in seen.notices("monthly_result")}) == 3


@pytest.mark.parametrize(
    "entry", [adjustment(58.5, -500), adjustment(58.5, day=55), adjustment(58.5, kind="theft")], ids=str
)
def test_too_few_litres_another_time_and_a_theft_all_leave_the_month_failed(entry):
    assert februaries(run(in_order(tank(), [entry]))) == [("fail", 1)]


def test_one_that_is_withdrawn_brings_the_loss_back():
    seen = run(in_order(tank(), [adjustment(58.5), adjustment(62, 0)]))
    assert (seen.states, februaries(seen)) == (["suspected", "tight", "suspected"], [("pass", 1), ("fail", 2)])
    assert seen.total == pytest.approx(-900, abs=2)


def test_a_tank_that_also_leaks_stays_leaking():
    seen = run(in_order(tank(lph=2), [adjustment(58.5)]))
    assert (seen.states[-1], "tight" in seen.states, februaries(seen)) == ("leaking", False, [("fail", 1)])


def test_daily_adjustments_cannot_end_a_leak_and_are_seen_to_add_up_to_one():
    seen = run(in_order(tank(0, lph=2), [adjustment(day, -48, "test", day, str(day)) for day in range(41, 66)]))
    assert (seen.states[-1], "tight" in seen.states) == ("leaking", False)
    assert seen.notices("adjusted")[-1].steady_loss_lph == pytest.approx(2)


def test_an_unknown_tank_and_a_month_too_old_are_refused():
    seen = run(
        in_order(tank(days=70), [adjustment(60, tank="9"), adjustment(67, day=20), adjustment(60, day=20, name="b")])
    )
    assert (seen.rejected, len(seen.notices("adjusted"))) == (["unknown_tank", "too_late"], 1)


def test_a_late_ticket_amends_its_month_once():
    records, ticket = tank(-9000), Delivery(at(24 * PUMPED_OUT), "S", "1", 9000.0, "T1")
    seen = run([*records[:-20], ticket, ticket, *records[-20:]])
    variances = [month.balance["variance_l"] for month in seen.notices("monthly_result")[1:]]
    assert (februaries(seen), variances) == ([("pass", 1), ("pass", 2)], pytest.approx([9000, 0], abs=2))


SALE = {"site_id": "S", "tank_id": "1", "id": "9", "timestamp": "2024-02-27T10:12:00Z", "volume": 60}


def corrected_in_march(corrections):
    """A sale of 60 L is booked in February, and each correction comes twice, nine days later."""
    decode = lambda fields: Decoder("sales", PipelineSettings().locale).decode(
        json.dumps(fields).encode(), None, at(9999)
    )
    records = in_order(tank(60), decode(SALE))
    late = [record for fields in corrections for record in decode(fields) * 2]
    return run([*records[:-20], *late, *records[-20:]])


@pytest.mark.parametrize(
    ("corrections", "sold"),
    [
        ([SALE | {"status": "voided"}], 0),
        ([SALE | {"volume": -15}], 45),
        ([SALE | {"status": "corrected", "volume": 80, "previous_volume": 60}], 80),
        ([SALE | {"op": "u", "volume": v, "previous_volume": v - 10} for v in (70, 80)] + [SALE | {"op": "d"}], 0),
        ([SALE | {"id": "10", "op": "u", "volume": 25, "previous_volume": 0}], 85),
        ([{"op": "u", "before": SALE, "after": SALE | {"volume": 50}}], 50),
    ],
)
def test_a_sale_that_is_corrected_over_a_week_later_amends_its_month_once(corrections, sold):
    seen = corrected_in_march(corrections)
    first, *amended = [month for month in seen.notices("monthly_result") if month.month == "2024-02"]
    assert (seen.rejected, len(amended)) == ([], len(corrections))
    assert amended[-1].balance["variance_l"] - first.balance["variance_l"] == pytest.approx(sold - 60, abs=0.2)


def test_a_late_replacement_that_does_not_say_what_it_replaces_is_refused():
    seen = corrected_in_march([SALE | {"op": "u", "volume": 80}])
    assert (seen.rejected, februaries(seen)) == (["too_late"] * 2, [("pass", 1)])


def test_replay_takes_a_file_of_them_and_names_a_bad_row(tmp_path):
    for name, kind in (("inventory", Reading), ("sales", Sale)):
        (tmp_path / name).write_bytes(b"\n".join(encode(record) for record in tank() if isinstance(record, kind)))
    table = "site_id,tank_id,id,timestamp,volume,kind,reason,recorded_at\n"
    table += 'S,1,a,2024-02-27T10:00Z,-900,uplift,"water, pumped out",2024-03-03T12:00Z\n'
    command = ("replay", "--json", "--inventory=inventory", "--sales=sales", "--adjustments=a.csv", "--notices-out=n")
    (tmp_path / "a.csv").write_text(table)
    assert json_lines(tankwatch(*command, cwd=tmp_path).stdout)[-1]["reason"] == "explained"
    months = [notice for notice in json_lines((tmp_path / "n").read_text()) if notice.get("month") == "2024-02"]
    assert [(month["result"], month["revision"]) for month in months] == [("fail", 1), ("pass", 2)]
    (tmp_path / "a.csv").write_text(table.replace("uplift", "spill"))
    assert "kind" in tankwatch(*command, cwd=tmp_path, expect=2).stderr
    (tmp_path / "a.csv").write_bytes(table.encode().replace(b"water", b"\x81\xff"))
    assert "a.csv" in tankwatch(*command, cwd=tmp_path, expect=2).stderr
