"""The inventory report that a Veeder-Root console prints, on its paper roll or as the answer to `I20100`."""

import re
from collections.abc import Iterator
from pathlib import Path

from tankwatch.errors import UsageError
from tankwatch.files.formats.tables import Table, in_chunks
from tankwatch.files.formats.text import open_text
from tankwatch.files.options import ReadLog, ReadOptions

_HEADER = ["timestamp", "tank_id", "product", "volume", "height", "water_height", "temperature"]
_COLUMNS = re.compile(r"\s*TANK +PRODUCT +(?=.*(?:VOLUME|GALLONS|LITERS|LITRES))", re.IGNORECASE)
_COLUMN = re.compile(r"(?:TC[ -]?|WATER +(?=VOL\b)|\d+% +)?DEG +[CF]|(?:TC[ -]?|WATER +(?=VOL\b)|\d+% +)?\S+")
_TANK = re.compile(r"\s*T ?(\d+) ?:(.*)")
_VALUE = re.compile(r"\s*([A-Z0-9% ]+?)\s*=\s*(.*)")
_NUMBER = re.compile(r"(?<!\S)-?\d[\d.,]*(?!\S)")
_MOMENT = re.compile(r"(?:[A-Z]{3} +\d+, *\d{4}|\d+[-/. ]+(?:\d+|[A-Z]{3})[-/. ]+\d+) +\d+:\d\d(?::\d\d)?(?: *[AP]M)?")
# A column's field, and its unit where the heading is one.
_MEANINGS = {
    **{name: ("volume", name) for name in ("GALLONS", "LITERS", "LITRES")},
    **{name: ("height", name) for name in ("INCHES", "MM")},
    **{name: ("temperature", name) for name in ("DEG F", "DEG C")},
    "VOLUME": ("volume", ""),
    "HEIGHT": ("height", ""),
    "WATER": ("water_height", ""),
    "TEMP": ("temperature", ""),
}


def is_report(head: str) -> bool:
    lines = head.upper().splitlines()[:100]
    is_titled = any(re.match(r"\W*(I20\d{3}|(IN-TANK )?INVENTORY( REPORT)?)\W*$", line) for line in lines)
    has_tanks = any((_COLUMNS.match(line) and "\t" not in line) or _TANK.match(line) for line in lines)
    return bool(re.match(r"\s*\x01\s*I\d", head)) or (has_tanks and (is_titled or any(map(_MOMENT.search, lines))))


def report_table(path: Path, encoding: str, options: ReadOptions, log: ReadLog) -> Table:
    if options.site is None:
        raise UsageError(f"{path}: this is a console's printed report, which has no site id; give --site")
    count = 0
    for line, row in _rows(path, encoding):
        if isinstance(row, str):
            log.bad_row(f"{path}:{line}", row)
        elif (count := count + 1) == 1 and options.units is None and not row["volume"][-1:].isalpha():
            log.tell(
                f"{path}: the report states no units, so the site's are assumed. For a US console give --units us."
            )
    if not count:
        raise UsageError(f"{path}: this is a console's printed report, but only its inventory report, I20100, is read")

    def rows() -> Iterator[tuple[int, list[str]]]:
        yield 0, _HEADER
        for line, row in _rows(path, encoding):
            if isinstance(row, dict):
                yield line, [row.get(field, "") for field in _HEADER]

    return Table(path, lambda: in_chunks(rows()), point_is_decimal=True)


def _rows(path: Path, encoding: str) -> Iterator[tuple[int, dict[str, str] | str]]:
    """Each tank's values, or why a line that should hold them does not. A file may hold many reports."""
    moment, columns, block, block_line = "", list[re.Match[str]](), dict[str, str](), 0
    with open_text(path, encoding) as text:
        for line, source in enumerate(text, start=1):
            source = source.upper().strip("\x01\x03\r\n")
            if value := _VALUE.match(source):
                if block and value[1] in _MEANINGS:
                    block.setdefault(_MEANINGS[value[1]][0], value[2].strip())
                continue
            if block and source.strip():
                yield from [(block_line, block)] if "volume" in block else []
                block = {}
            if re.fullmatch(r"\s*I\d\w{4}\s*", source):
                moment, columns = "", []
            elif start := _COLUMNS.match(source):
                columns = list(_COLUMN.finditer(source, start.end()))
            elif found := _MOMENT.search(source):
                moment, columns = found[0], []
            elif tank := _TANK.match(source):
                block, block_line = {"timestamp": moment, "tank_id": tank[1], "product": tank[2].strip()}, line
            elif columns and re.match(r"\s*\d+\s", source):
                yield line, _under_columns(source, columns, moment)
    if "volume" in block:
        yield block_line, block


def _under_columns(source: str, columns: list[re.Match[str]], moment: str) -> dict[str, str] | str:
    """A product's name may end in a number and a value may be blank, so places on the line decide where they can."""
    tank, *numbers = _NUMBER.finditer(source)
    placed = [number for number in numbers if number.end() > columns[0].start()]
    nearest = [min(columns, key=lambda column: abs(column.end() - number.end())) for number in placed]
    is_aligned = len(set(nearest)) == len(placed) and "  " in source and "  " in columns[0].string
    if not is_aligned:
        placed, nearest = numbers[-len(columns) :], columns
    if not placed or len(placed) != len(nearest) or nearest[0] is not columns[0]:
        return f"the console gives no values for tank {tank[0]}: {source[tank.end() :].strip()[:60]!r}"
    row = {"timestamp": moment, "tank_id": str(int(tank[0])), "product": source[tank.end() : placed[0].start()].strip()}
    meanings = {column: _MEANINGS.get(" ".join(column[0].split()), ("", "")) for column in columns}
    units = {field: unit for field, unit in meanings.values() if unit}
    for number, column in zip(placed, nearest, strict=True):
        field = meanings[column][0]
        row.setdefault(field, f"{number[0]} {units.get(field.removeprefix('water_'), '')}".strip())
    return row if "volume" in row else f"the console gives no volume for tank {tank[0]}"
