import json
import struct
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tankwatch.errors import Rejected
from tankwatch.messages.codec import Decoder, encode
from tankwatch.messages.plain_json import plain_readings, plain_sales
from tankwatch.messages.records import FEEDS, Delivery, Reading, Reset, Sale
from tankwatch.messages.units import METRIC, UNITS
from tests.support.pipeline import at, run

GOOD = {"site_id": "S", "tank_id": "1", "timestamp": "2024-01-01T00:00:00Z", "volume": 100}
NOW = at(24 * 400)


def decode(value, feed="inventory", key=b"S", locale=(METRIC, UTC)):
    return list(Decoder(feed, lambda site: locale).decode(value, key, NOW))


def message(**fields):
    return json.dumps({name: value for name, value in (GOOD | fields).items() if value is not ...}).encode()


def frame(function, blocks, time="2401010000"):
    body = f"\x01{function}00{time}{blocks}&&".encode()
    return body + b"%04X\x03" % (-sum(body) & 0xFFFF)


def floats(*values):
    return f"{len(values):02X}" + struct.pack(f">{len(values)}f", *values).hex().upper()


def tank_block(tank, volume, status=0):
    return f"{tank:02}1{status:04X}" + floats(volume, volume, 0, 50, -0.5, 59, 0)


DELIVERY_BLOCK = "01101" + "2401010100" + "2401010130" + floats(1000, 0, 0, 50, 4000, 0, 0, 65, 10, 40)


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize(
    ("value", "reason", "named"),
    [
        (b"{oops", "not_json", "JSON"),
        (None, "not_json", "null"),
        (b"null", "not_json", "object"),
        (b"\xff\xfe", "not_json", "JSON"),
        (message(timestamp=...), "missing_field", "timestamp"),
        (message(volume=float("nan")), "invalid_field", "volume"),
        (message(volume=-1e8), "invalid_field", "volume"),
        (message(volume=True), "invalid_field", "volume"),
        (message(site_id="x" * 129), "invalid_field", "128"),
        (message(units="furlongs"), "invalid_field", "units"),
        (message(timestamp="1970-01-01T00:00:00Z"), "invalid_field", "1980"),
        (message(timestamp="0001-01-01T00:00:00"), "invalid_field", ""),
        (message(timestamp="2031-01-01T00:00:00Z"), "future_timestamp", "future"),
        (message(extra="x" * 70_000), "too_large", "65536"),
        (message()[:-1] + b',"deep":' + b"[" * 300 + b"]" * 300 + b"}", "not_json", "recursion"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_names_its_cause(feed, value, reason, named):
    (rejection,) = decode(value, feed)
    assert rejection.reason == reason
    assert named in str(rejection)


def test_integer_ids_us_units_and_unknown_fields():
    (reading,) = decode(message(tank_id=3, units="us", temperature=59, height=10, colour="red"))
    assert reading == Reading(at(0), "S", "3", pytest.approx(378.5411784), 15, 254)


def test_a_site_setting_gives_units_and_zone():
    locale = (UNITS["us"], ZoneInfo("America/New_York"))
    (sale,) = decode(message(timestamp="2024-01-01T00:00:00"), "sales", locale=locale)
    assert (sale.time, sale.volume) == (at(5), pytest.approx(378.5411784))
    assert decode(message(timestamp="2024-11-03T01:30:00"), locale=locale)[0].reason == "ambiguous_time"


@pytest.mark.parametrize(
    ("feed", "record"),
    [
        ("inventory", Reading(at(1) + 0.25, "é/1", "2", 5.5, 20.0, 100.0, -1.0, "diesel", True)),
        ("inventory", Reset(at(1), "S", "2", "new probe", True)),
        ("sales", Sale(at(1), "S", None, 5.5, "7", "3", "mid")),
        ("deliveries", Delivery(at(1), "S", "2", 5.5, "7", at(0), 20.0)),
    ],
)
def test_records_survive_encoding(feed, record):
    assert decode(encode(record), feed, locale=(UNITS["us"], UTC)) == [record]


JSON_VALUES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=5),
    st.sampled_from(["2024-03-01 10:00:00.5+02:00", "2024-03-01T10:00:00Z", "us"]),
)
FIELDS = [
    *GOOD,
    "id",
    "units",
    "started_at",
    "temperature",
    "height",
    "water_height",
    "tc_volume",
    "product",
    "nozzle",
    "tankwatch_command",
    "unknown",
]


@settings(max_examples=600)
@given(st.dictionaries(st.sampled_from(FIELDS), JSON_VALUES, max_size=2))
def test_odd_fields_never_crash_and_the_short_cut_agrees_with_the_models(fields):
    value = message(**fields)
    for feed, plain in (("inventory", plain_readings), ("sales", plain_sales), ("deliveries", lambda *_: None)):
        (entry,) = decode(value, feed)
        assert plain([value], {}) in (None, [entry])
        if not isinstance(entry, Rejected):
            assert set(run([entry]).rejected) <= {"missing_field", "unknown_source", "unknown_tank", "invalid_field"}


@settings(max_examples=600)
@given(st.sampled_from([message(), frame("i201", tank_block(1, 500)), frame("i202", DELIVERY_BLOCK)]), st.data())
def test_damaged_bytes_never_crash(value, data):
    start = data.draw(st.integers(0, len(value)))
    value = value[:start] + data.draw(st.binary(max_size=6)) + value[start + data.draw(st.integers(0, 8)) :]
    assert all(isinstance(entry, Rejected | Reading | Delivery) for entry in decode(value))


@settings(max_examples=600)
@given(st.sampled_from([("i201", tank_block(1, 500) * 2), ("i202", DELIVERY_BLOCK)]), st.data())
def test_damaged_frames_with_good_checksums_never_crash(kind, data):
    function, blocks = kind
    start, junk = data.draw(st.integers(0, len(blocks))), data.draw(st.text("0123456789AF?-& ", max_size=8))
    entries = decode(
        frame(function, blocks[:start] + junk + blocks[start + data.draw(st.sampled_from([0, len(junk)])) :])
    )
    records = [entry for entry in entries if not isinstance(entry, Rejected)]
    assert all(0 <= record.volume <= 1e7 for record in records)
    assert run(records).alerts == []


def test_an_inventory_frame_honours_each_tanks_status():
    blocks = (
        tank_block(1, 100) + tank_block(2, 200, status=1) + tank_block(3, 300, status=4) + tank_block(4, 1, status=2)
    )
    first, filling, invalid, under_test = decode(frame("i201", blocks), locale=(UNITS["us"], UTC))
    assert first == Reading(at(0), "S", "1", pytest.approx(378.5411784), 15, 1270, -12.7)
    assert filling.filling
    assert "invalid" in str(invalid)
    assert not under_test.filling


def test_a_delivery_that_every_poll_repeats_counts_once():
    (ticket,) = decode(frame("i202", DELIVERY_BLOCK), "deliveries")
    assert (ticket.volume, ticket.started, ticket.time, ticket.temperature) == (3000, at(1), at(1.5), 70)
    readings = [Reading(at(hour), "S", "1", 1000.0 if hour < 1.2 else 4000.0) for hour in range(200)]
    seen = run([entry for reading in readings for entry in (ticket, reading)])
    assert (seen.total, seen.rejected) == (pytest.approx(0), [])


@pytest.mark.parametrize(
    ("value", "key", "named"),
    [
        (frame("i201", tank_block(1, 5)).replace(b"2401", b"2402"), b"S", "checksum"),
        (frame("i201", tank_block(1, 5))[:-9], b"S", "does not end"),
        (frame("i201", tank_block(1, 5)), None, "key"),
        (frame("i205", ""), b"S", "i205"),
        (b"\x019999FF1B\x03", b"S", "does not know"),
    ],
)
def test_a_bad_frame_names_its_cause(value, key, named):
    assert named in str(decode(value, key=key)[0])
