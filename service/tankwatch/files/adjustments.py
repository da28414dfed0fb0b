"""A table of adjustments. It is written by hand, so its headings are exactly the names of the fields."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from tankwatch.errors import Rejected, UsageError
from tankwatch.files.columns.cells import Problems, texts
from tankwatch.files.columns.numbers import tidy
from tankwatch.files.formats.detect import open_tables
from tankwatch.files.options import NOT_TEXT, ReadLog, ReadOptions
from tankwatch.files.units.unit_names import words_of
from tankwatch.messages.codec import Decoder
from tankwatch.messages.records import Adjustment
from tankwatch.messages.units import UNITS
from tankwatch.settings.pipeline import PipelineSettings

_UNDECODED = re.compile("[\ud800-\udfff]")


def read_adjustments(
    path: Path, options: ReadOptions, settings: PipelineSettings, log: ReadLog
) -> Iterator[Adjustment]:
    """A row that cannot be used stops the command, since leaving it out would change a month's result."""
    decoder = Decoder(
        "inventory",
        lambda site: (
            UNITS[options.units] if options.units else settings.locale(site)[0],
            options.timezone or settings.locale(site)[1],
        ),
    )
    given = {"site_id": options.site, "tank_id": options.tank}
    for table in open_tables(path, ReadOptions(encoding=options.encoding), log):
        rows = [pair for chunk in table.chunks() for pair in zip(chunk.lines, chunk.rows, strict=True) if any(pair[1])]
        for line, row in rows[1:]:
            cells = _cells(rows[0][1], row, table.place(line))
            fields = {name: value for name, value in given.items() if value} | cells | {"tankwatch_command": "adjust"}
            (record,) = decoder.decode(msgspec.json.encode(fields), None, float("inf"))
            if isinstance(record, Rejected):
                raise UsageError(f"{table.place(line)}: {record}")
            assert isinstance(record, Adjustment)
            yield record


def _cells(headings: Sequence[str], row: Sequence[str], place: str) -> dict[str, str | None]:
    if _UNDECODED.search("".join((*headings, *row))):
        raise UsageError(f"{place}: it {NOT_TEXT}")
    problems: Problems = {}
    named = {"_".join(words_of(name)): cell for name, cell in zip(headings, row, strict=False) if tidy(cell)}
    cells = {name: tidy(cell) if name == "reason" else texts(name, [cell], problems)[0] for name, cell in named.items()}
    if problems:
        raise UsageError(f"{place}: {problems[0]}")
    return cells
