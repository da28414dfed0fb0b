"""Every format is read as a table: numbered rows of text, a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import NamedTuple

CHUNK_ROWS = 4000


class Chunk(NamedTuple):
    lines: Sequence[int]
    rows: list[list[str]]


@dataclass(frozen=True, slots=True)
class Table:
    path: Path
    chunks: Callable[[], Iterator[Chunk]]
    """Reads from the top each time."""
    point_is_decimal: bool
    """Whether 1.234 may be taken as it stands when nothing in the file says otherwise."""
    sheet: str | None = None

    @property
    def name(self) -> str:
        return str(self.path) if self.sheet is None else f"{self.path}[{self.sheet}]"

    def place(self, line: int) -> str:
        return f"{self.name}:{line}"


def as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return (
            str(int(value))
            if value.is_integer() and abs(value) < 1e17
            else f"{value:.17e}"
            if _looks_grouped(value)
            else repr(value)
        )
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value % timedelta(days=1)) if value != timedelta(days=1) else "24:00"
    return str(value)


def _looks_grouped(value: float) -> bool:
    """A real number such as 1.234 must not be open to being read as 1234."""
    return repr(value)[-4:-3] == "."


def in_chunks(numbered: Iterator[tuple[int, list[str]]]) -> Iterator[Chunk]:
    while batch := list(islice(numbered, CHUNK_ROWS)):
        yield Chunk([line for line, _ in batch], [row for _, row in batch])
