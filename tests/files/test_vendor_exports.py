"""Exports as vendors write them: units stated in odd places, wrapped JSON, printed reports, and files to refuse."""

import bz2
import gzip
import io
import json
import shlex
import sqlite3
import zipfile
from datetime import UTC, datetime

import openpyxl
import pytest

from tankwatch.errors import UsageError
from tankwatch.files.formats import limits
from tankwatch.messages.units import IMPERIAL_GALLON, US_GALLON

WHEN = "2025-03-20T05:00:38Z"
EPOCH = datetime(2025, 3, 20, 5, 0, 38, tzinfo=UTC).timestamp()
WHERE = {"site_id": "S", "tank_id": 1}
ROW = {"timestamp": WHEN, **WHERE, "volume": 1024, "height": 40, "temperature": 59}
HEAD, LINE = ",".join(ROW), ",".join(map(str, ROW.values()))
US = {"volume": "gal", "height": "in", "temperature": "F"}


def workbook(rows, cover=None, formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, number_format in (formats or {}).items():
        book.active[cell].number_format = number_format
    if cover:
        book.create_sheet("About").append([cover])
    book.save(saved := io.BytesIO())
    return saved.getvalue()


IN_US_UNITS = {
    "fields": json.dumps(
        {**WHERE, "inventory": 1024, "volume_uom": "gal", "height": 40, "height_uom": "in", "date_and_time": WHEN}
        | {"temp": 59, "tempUnit": "°F"}
    ),
    "columns": f"{HEAD},Volume Unit,Level UoM,Temp Units\n{LINE},Gallons,inches,degF\n",
    "columns in another language": f"{HEAD},Einheit 1,Einheit 2,Einheit 3\n{LINE},gal,inch,degF\n",
    "one column": f"{HEAD},Unit of Measure\n{LINE},GAL\n",
    "a second header row": f"{HEAD}\n,,,(gal),(in),(°F)\n{LINE}\n",
    "a title": f"Stock (dd/mm/yyyy)\nVolumes in US gallons; heights in inches; temperatures in °F\n{HEAD}\n{LINE}\n",
    "a comment": f"# units: US\n{HEAD}\n{LINE}\n",
    "a wrapper": json.dumps({"units": US, "data": {"readings": [ROW]}}, indent=2),
    "a wrapper's system": json.dumps({"meta": {"units": "us"}, "rows": [ROW]}),
    "values with units": json.dumps([ROW | {name: {"value": ROW[name], "unit": unit} for name, unit in US.items()}]),
    "a cover sheet": workbook([list(ROW), list(ROW.values())], cover="Gallons, inches and Fahrenheit"),
    "number formats": workbook(
        [list(ROW), list(ROW.values())], formats={"D2": '#,##0 "gal"', "E2": r"0.0\ \i\n", "F2": '0"°F"'}
    ),
}


@pytest.mark.parametrize("place", IN_US_UNITS)
def test_a_unit_is_used_wherever_it_is_stated(read, place):
    (reading,) = read(IN_US_UNITS[place])
    assert (reading.time, reading.site, reading.tank) == (EPOCH, "S", "1")
    assert (reading.volume, reading.height, reading.temperature) == pytest.approx((1024 * US_GALLON, 1016, 15))
    assert read.log.bad_rows == 0


def test_units_may_differ_from_row_to_row_and_a_price_is_no_unit(read):
    rows = "".join(f"{WHEN},S,{tank},100,{unit},1.5\n" for tank, unit in enumerate(("L", "imp gal", "bbl", "kg")))
    readings = read("timestamp,site,tank,volume,volume unit,unit price\n" + rows)
    assert [reading.volume for reading in readings] == pytest.approx([100, 100 * IMPERIAL_GALLON, 15898.73])
    assert "'kg' is not a known unit of volume" in read.said[-1]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (f"{HEAD}\n{LINE}\nAll volumes are in gallons\n", {}, "states a unit"),
        (f"In litres or gallons\n{HEAD}\n{LINE}\n", {}, "more than one unit"),
        (f"{HEAD}\n,,,kg,mm,\n{LINE}\n", {}, "'kg'"),
        (f"{HEAD.replace('volume', 'Mass (kg)')}\n{LINE}\n", {"columns": {"volume": "4"}}, "mass or a share"),
        (f"{HEAD.replace('volume', 'Volume (L)')},volume_uom\n{LINE},gal\n", {}, "no row"),
    ],
    ids=range(5),
)
def test_a_unit_that_cannot_be_used_refuses_the_file(read, text, options, cause):
    with pytest.raises(UsageError, match=cause):
        read(text, **options)


@pytest.mark.parametrize(
    ("values", "doubt"),
    [("5329,48.97,12", "inches"), ("20000,1300,59", "°F"), ("20.1,1300,12", "m³"), ("20000,33020,12", "over 6 m")],
)
def test_an_unstated_unit_that_no_tank_could_have_gets_a_warning(read, values, doubt):
    read(f"{HEAD}\n{WHEN},S,1,{values}\n{WHEN},S,2,20000,1300,12\n{WHEN},S,3,900,150,12\n")
    (warning,) = read.said
    assert "check the units of tank 1 at S:" in warning
    assert doubt in warning


@pytest.mark.parametrize("feed", ["sales", "deliveries"])
def test_periods_with_microsoft_dates(read, feed):
    period = {"BeginDateTime": "/Date(1742446538000-0500)/", "EndDateTime": "/Date(1742446838000)/", "TotalVolume": 9.5}
    (record,) = read(json.dumps({"d": {"Results": [period]}}).replace("/", "\\/"), feed, site="S", tank="1")
    assert (record.started, record.time, record.volume) == (EPOCH - 300, EPOCH, 9.5)


WRAPPED = {
    "printed with indents": json.dumps(ROW, indent=1),
    "one object a line in an array": "[\n" + json.dumps(ROW) + "\n]",
    "sites, tanks, readings": json.dumps(
        {"timestamp": "2026-01-01T00:00Z", "id": "request-7", "errors": [{"code": 0}]}
        | {"sites": [{"id": "S", "tanks": [{"id": 1, "readings": [{"date_time": WHEN, "volume": 1024}]}]}]}
    ),
    "one poll": json.dumps({"site": {"id": "S"}, "time": WHEN, "tanks": [{"tank": 1, "volume": 1024}]}),
    "with lists of its own": json.dumps(ROW | {"alarms": [{"code": 1}, {"code": 2}], "parts": [{"volume": 5}]}),
    "headings and rows": json.dumps({"columns": list(ROW), "index": [0], "data": [list(ROW.values())]}),
    "beside the sales": json.dumps({"sales": [ROW | {"volume": 7}], "inventory": [ROW]}),
}


@pytest.mark.parametrize("form", WRAPPED)
def test_records_are_found_inside_a_wrapper(read, form):
    assert [(r.time, r.site, r.tank, r.volume) for r in read(WRAPPED[form])] == [(EPOCH, "S", "1", 1024)]


def test_invoices_are_read_with_a_word_on_what_an_amount_is(read):
    (ticket,) = read(
        "Invoice Date,Gross Purchase Cost,Amount Purchased\n2025-03-20,9000,7000\n", "deliveries", site="S", tank="1"
    )
    assert ticket.volume == 7000
    assert "If it is money" in read.said[-1]


def test_the_options_suggested_for_missing_columns_can_be_pasted(read):
    text = "Booked On,Gas Station Ref,Vessel,Net Cost,Owner's Amount\n2025-03-20,S,1,9000.5,7000\n"
    with pytest.raises(UsageError, match="could also be 'Net Cost'") as refusal:
        read(text, "deliveries")
    pasted = shlex.split(str(refusal.value).splitlines()[-1])
    (ticket,) = read(text, "deliveries", columns=dict(option.split("=") for option in pasted[1::2]))
    assert (ticket.site, ticket.tank, ticket.volume, set(pasted[::2])) == ("S", "1", 7000, {"--column"})


def test_a_sale_is_kept_when_its_start_cannot_be_read(read):
    (sale,) = read(f"timestamp,site,tank,volume,Start Time\n{WHEN},S,1,5,04:58\n", "sales")
    assert (sale.volume, sale.started, read.log.bad_rows) == (5, None, 0)
    assert "1 sales are used without" in read.said[-1]


REPORTS = {
    "columns": """\x01
I20100
MAR 20, 2025  5:00 AM

NORTH ROAD 24

IN-TANK INVENTORY

TANK PRODUCT             VOLUME TC VOLUME   ULLAGE   HEIGHT    WATER     TEMP
  1  UNLEADED 87           1024      1025     4699    40.00             59.00
  2  DIESEL             PROBE OUT
\x03""",
    "columns named by unit": """I20100
03/20/2025 05:00
TANK  PRODUCT               GALLONS  INCHES   WATER  DEG F   ULLAGE
  1   UNLEADED 87              1024   40.00     0.0   59.0     4699
  2   DIESEL
""",
    "paper roll": """MAR 20, 2025 5:00 AM
INVENTORY REPORT

T 1:UNLEADED 87
VOLUME    =  1024 GALS
90% ULLAGE=  4000 GALS
TC VOLUME =  1025 GALS
HEIGHT    = 40.00 INCHES
WATER VOL =     0 GALS
TEMP      =  59.0 DEG F
""",
}


@pytest.mark.parametrize("form", REPORTS)
def test_printed_console_reports(read, form):
    text = REPORTS[form] + "\n" + REPORTS[form].replace("5:00", "5:30")
    first, second = read(text.replace("\n", "\r\n"), site="S", units="us" if form == "columns" else None)
    assert (first.time, second.time - first.time, first.tank, first.product) == (EPOCH - 38, 1800, "1", "UNLEADED 87")
    assert (first.volume, first.height, first.temperature) == pytest.approx((1024 * US_GALLON, 1016, 15))
    assert read.log.bad_rows == (0 if form == "paper roll" else 2)
    with pytest.raises(UsageError, match=r"printed report.*--site"):
        read(text)


def zipped(name, content):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return saved.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table readings (volume)")
    return connection.serialize()


NOT_SUPPORTED = {
    "XML": '<?xml version="1.0"?>\n<readings><reading volume="5"/></readings>'.encode("utf-16"),
    "HTML": b"<html><table></table></html>",
    "SQLite": database(),
    "bzip2": bz2.compress(HEAD.encode()),
    "zip archive": zipped("readings.csv", HEAD),
    "OpenDocument": zipped("content.xml", ""),
    "only its inventory report": b"\x01\nI20200\nMAR 20, 2025  5:00 AM\nDELIVERY REPORT\n",
    "nested deeper than the limit": b'{"a":' * 40 + b"1" + b"}" * 40,
    "limit of 32 levels": b"[" * 100_000,
    "line is longer than the limit of 1 MB": gzip.compress(b"x" * 2_000_000) + b"never reached",
}


@pytest.mark.parametrize("cause", NOT_SUPPORTED)
def test_what_is_not_read_is_refused_by_name(read, cause):
    with pytest.raises(UsageError, match=cause):
        read(NOT_SUPPORTED[cause], site="S")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped("[Content_Types].xml", data)], ids=["gzip", "zip"])
def test_a_file_that_unpacks_past_the_limit_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(UsageError, match="unpacks to more than 1 MB"):
        read(pack(b"\n" * 2_000_000))


def test_repeated_errors_are_grouped_and_all_counted(read):
    read(f"{HEAD}\n{WHEN},S,1,20000,1300,12\n" + "".join(f"{WHEN},S,1,x{n},,\n" for n in range(500)))
    assert (len(read.said), read.log.bad_rows) == (11, 500)
    assert read.said[-1].startswith("490 more bad rows of the same kind, up to")


def test_an_unknown_code_page_is_named_once(read):
    text = (HEAD + "\n" + f"{WHEN},Москва,1,20000,1300,12\n" * 50).encode("cp1251")
    with pytest.raises(UsageError, match="no row"):
        read(text)
    assert len(read.said) == 2
    assert "--encoding" in read.said[0]
    assert read(text, encoding="cp1251")[0].site == "Москва"
