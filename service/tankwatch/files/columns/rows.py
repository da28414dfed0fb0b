"""Finds the data rows of a table, below its header and between its blank, repeated-header and totals rows."""

import re
from collections.abc import Iterator

from tankwatch.files.columns.numbers import tidy
from tankwatch.files.formats.tables import Chunk, Table
from tankwatch.files.options import ReadLog

_TOTALS = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|average)\b", re.IGNORECASE)


def data_chunks(table: Table, header: list[str], first_row: int, least_width: int, log: ReadLog) -> Iterator[Chunk]:
    """Every row comes out equally wide."""
    width = 0
    for lines, rows in table.chunks():
        lines, rows, first_row = lines[first_row:], rows[first_row:], 0
        width = width or max(len(header or next(iter(rows), [])), least_width)
        if set(map(len, rows)) != {width}:
            kept = [(line, row) for line, row in zip(lines, rows, strict=True) if _fits(table, line, row, width, log)]
            lines, rows = [line for line, _ in kept], [(row + [""] * width)[:width] for _, row in kept]
        if rows:
            yield Chunk(lines, rows)


def _fits(table: Table, line: int, row: list[str], width: int, log: ReadLog) -> bool:
    if any(map(tidy, row[width:])):
        log.bad_row(table.place(line), f"it has {len(row)} cells where {width} are expected")
        return False
    return any(map(tidy, row))


def report_unusable(place: str, row: list[str], header: list[str], cause: str, log: ReadLog) -> None:
    cells = [cell for cell in map(tidy, row) if cell]
    if not cells or cells == [cell for cell in map(tidy, header) if cell]:
        return
    if _TOTALS.match(cells[0]):
        log.tell(f"{place}: a totals row was passed over.")
    else:
        log.bad_row(place, cause)
