"""What a user can tell the readers, and what the readers tell the user."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

from tankwatch.messages.units import UnitsName

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
NOT_TEXT = "is not valid text; name the file's encoding with --encoding"
_LISTED_OF_A_KIND = 10


@dataclass(frozen=True, slots=True)
class ReadOptions:
    columns: dict[str, str] = field(default_factory=dict)
    """From `field` or `feed.field` to a heading, or to a position counted from 1."""
    site: str | None = None
    tank: str | None = None
    units: UnitsName | None = None
    timezone: tzinfo | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    drop_identical_sales: bool = False


@dataclass(slots=True)
class ReadLog:
    """Nothing in a file is passed over without being counted here."""

    tell: Callable[[str], None]
    progress: Callable[[int], None] = lambda rows: None
    records: Counter[str] = field(default_factory=Counter)
    bad_rows: int = 0
    identical_sales: int = 0
    has_timed_readings: bool = False
    _kinds: Counter[str] = field(default_factory=Counter)
    _unlisted: dict[str, tuple[int, str, str]] = field(default_factory=dict)

    def bad_row(self, place: str, cause: str) -> None:
        """The first few of each kind are listed at once. `sum_up` reports the others."""
        self.bad_rows += 1
        kind = NOT_TEXT if NOT_TEXT in cause else re.sub(r"""'.*'|".*"|\d+""", "", cause)
        self._kinds[kind] += 1
        if self._kinds[kind] <= (1 if kind == NOT_TEXT else _LISTED_OF_A_KIND):
            self.tell(f"{place}: bad row: {cause}")
        else:
            self._unlisted[kind] = (self._unlisted.get(kind, (0,))[0] + 1, place, cause)

    def sum_up(self) -> None:
        for count, place, cause in self._unlisted.values():
            self.tell(f"{count:,} more bad row{'s' * (count > 1)} of the same kind, up to {place}: {cause}")
        self._kinds.clear()
        self._unlisted.clear()
