"""One numeric column of any table."""

from collections.abc import Iterator
from pathlib import Path

from tankwatch.errors import UsageError
from tankwatch.files.columns.cells import Cells, Problems
from tankwatch.files.columns.headings import HEADER_WITHIN_ROWS
from tankwatch.files.columns.rows import data_chunks, report_unusable
from tankwatch.files.formats.detect import open_tables
from tankwatch.files.formats.tables import Chunk, Table
from tankwatch.files.options import ReadLog, ReadOptions
from tankwatch.files.units.unit_names import Scale, words_of


def read_series(path: Path, column: str, options: ReadOptions, log: ReadLog) -> Iterator[tuple[int, float]]:
    """Each value with its line. `column` is a heading, or a position counted from 1."""
    table, header, first_row, index = _locate(path, column, options, log)
    cells = Cells(table, options, {index: False}, [])
    for lines, rows in data_chunks(table, header, first_row, index + 1, log):
        problems: Problems = {}
        values = cells.numbers(column, [row[index] for row in rows], None, Scale(1.0), problems)
        for position, value in enumerate(values):
            if value is None:
                cause = problems.get(position, f"{column} is empty")
                report_unusable(table.place(lines[position]), rows[position], header, cause, log)
            else:
                yield lines[position], value
    log.sum_up()


def _locate(path: Path, column: str, options: ReadOptions, log: ReadLog) -> tuple[Table, list[str], int, int]:
    heads = [(table, next(table.chunks(), Chunk([], [])).rows) for table in open_tables(path, options, log)]
    for table, rows in heads:
        for number, row in enumerate(rows[:HEADER_WITHIN_ROWS]):
            names = [words_of(cell) for cell in row]
            if words_of(column) in names and not column.isdigit():
                return table, row, number + 1, row.index(column) if column in row else names.index(words_of(column))
    table, rows = heads[0]
    first = next((row for row in rows if any(row)), [])
    if column.isdigit() and 0 < int(column) <= len(first):
        has_header = first[int(column) - 1].strip()[:1].isalpha()
        return table, first * has_header, (rows.index(first) + 1) * has_header, int(column) - 1
    raise UsageError(f"{path}: there is no column {column!r}; the first row has {', '.join(map(repr, first))}")
