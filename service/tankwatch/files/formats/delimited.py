"""CSV, and text with other separators."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import accumulate, islice
from pathlib import Path

from tankwatch.errors import UsageError
from tankwatch.files.formats.tables import CHUNK_ROWS, Chunk, Table
from tankwatch.files.formats.text import open_text

_SEPARATORS = ",;\t|"


def delimited_table(path: Path, encoding: str, separator: str | None, head: str) -> Table:
    separator = separator or _find_separator(head)
    return Table(path, partial(_csv_chunks, path, encoding, separator), point_is_decimal=separator == ",")


def _find_separator(head: str) -> str:
    if declared := re.match(r'"?sep=(.)', head):
        return declared[1]
    lines = [line for line in head.replace("\0", "").splitlines()[:200] if line.strip()]

    def agreement(separator: str) -> tuple[float, bool]:
        widths = Counter(len(next(csv.reader([line], delimiter=separator))) for line in lines)
        rows = max((count for width, count in widths.items() if width > 1), default=0)
        # Decimal commas can be as regular as the real separator, so a comma wins only by a margin.
        return (rows * 0.6 if separator == "," else rows), separator != ","

    return max(_SEPARATORS, key=agreement)


def _csv_chunks(path: Path, encoding: str, separator: str) -> Iterator[Chunk]:
    with open_text(path, encoding) as text:
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
        while True:
            first = reader.line_num + 1
            try:
                rows = list(islice(reader, CHUNK_ROWS))
            except csv.Error as error:
                raise UsageError(f"{path}:{reader.line_num}: {error}; is a quote above it never closed?") from error
            if not rows:
                return
            if reader.line_num - first + 1 == len(rows):
                yield Chunk(range(first, first + len(rows)), rows)
                continue
            heights = [1 + sum(len(re.findall(r"\r\n?|\n", cell)) for cell in row) for row in rows]
            lines = list(accumulate(heights[:-1], initial=first))
            for line, row in zip(lines, rows, strict=True):
                _refuse_swallowed_rows(f"{path}:{line}", row, separator, len(rows[0]))
            yield Chunk(lines, rows)


def _refuse_swallowed_rows(place: str, row: list[str], separator: str, width: int) -> None:
    for cell in row:
        if any(line.count(separator) >= max(width - 1, 3) for line in cell.splitlines()[1:]):
            raise UsageError(f"{place}: a quote opens here and runs on over the rows below; close or remove it")
