"""A bounded record of one tank's past, for reports."""

from typing import Any, Literal, NamedTuple

import numpy as np
from msgspec import Struct, convert, field
from msgspec.structs import asdict

from tankwatch.messages.records import AdjustmentKind
from tankwatch.messages.units import DAY, rfc3339
from tankwatch.packing import Floats, coarse, singles
from tankwatch.verdict.balance import Balance

_EPOCH_DAYS = 20_000
_PLOTTED_BITS = 7
_MARKS_PER_DAY = 1 / 8
_DAYS_PER_MONTH = 30

Outcome = Literal["pass", "fail", "inconclusive"]


class Day(NamedTuple):
    """NaN stands for a figure that the day did not give."""

    time: float
    cumulative_variance: float
    delivered: float
    rate: float
    deviation: float
    score: float
    threshold: float


class Mark(Struct, gc=False, array_like=True):
    time: float
    label: str
    """An alert's state or a notice's type."""
    is_alert: bool


class MonthlyResult(Struct, gc=False, array_like=True):
    month: str
    result: Outcome
    rate: float | None
    detectable: float | None
    threshold: float | None
    # Null for a month that closed under checkpoint format 1.
    reason: str | None = None
    days: int | None = None
    balance: Balance | None = None
    adjusted: float = 0.0
    revision: int = 1

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "MonthlyResult":
        names = ("month", "result", "leak_rate_lph", "minimum_detectable_leak_lph", "threshold_lph", "reason", "days")
        balance = [fields["balance"][part] for part in Balance.__struct_fields__] if fields.get("balance") else None
        return convert(
            [*map(fields.get, names), balance, fields.get("adjusted_l", 0.0), fields.get("revision", 1)], cls
        )

    def as_fields(self) -> dict[str, object]:
        return {
            "month": self.month,
            "result": self.result,
            "reason": self.reason,
            "leak_rate_lph": self.rate,
            "minimum_detectable_leak_lph": self.detectable,
            "threshold_lph": self.threshold,
            "days": self.days,
            "balance": self.balance and asdict(self.balance),
            "adjusted_l": self.adjusted,
            "revision": self.revision,
        }


class Entry(Struct, gc=False, array_like=True):
    """An adjustment, and the litres of a step at `step_at` that it explained."""

    id: str
    time: float
    volume: float
    kind: AdjustmentKind
    reason: str
    is_applied: bool = False
    explained: float = 0.0
    step_at: float = 0.0

    @property
    def says(self) -> tuple[object, ...]:
        return self.time, self.volume, self.kind, self.reason

    def as_fields(self) -> dict[str, object]:
        when, volume = rfc3339(self.time), round(self.volume, 1)
        return {
            "adjustment_id": self.id,
            "timestamp": when,
            "volume_l": volume,
            "kind": self.kind,
            "reason": self.reason,
        }


class History(Struct):
    """Daily points, the alerts and notices among them, and monthly results."""

    values: Floats = field(default_factory=singles)
    marks: list[Mark] = []
    months: list[MonthlyResult] = []
    entries: list[Entry] = []

    def add_day(self, day: Day, limit: int) -> None:
        # Counted from a recent date, single precision holds the time. A chart needs it only to the hour.
        self.values.extend((round((day.time / DAY - _EPOCH_DAYS) * 32) / 32, round(day.cumulative_variance)))
        self.values.fromlist(coarse(day[2:], _PLOTTED_BITS).tolist())
        del self.values[: -limit * len(day)]

    def add_mark(self, mark: Mark, days: int) -> None:
        self.marks.append(mark)
        if len(self.marks) > max(days * _MARKS_PER_DAY, 8):
            self.marks.remove(next((mark for mark in self.marks if not mark.is_alert), self.marks[0]))

    def add_month(self, result: MonthlyResult, days: int) -> None:
        if result.revision > 1:
            self.months = [result if told.month == result.month else told for told in self.months]
        else:
            self.months.append(result)
        del self.months[: -max(days // _DAYS_PER_MONTH, 13)]

    def prepend(self, older: "History", watched_from: float) -> None:
        """Take the days that only the older one has. For the time that it was watching, its marks are the true ones."""
        first = self.values[0] if self.values else float("inf")
        count = sum(time < first for time in older.values[:: len(Day._fields)])
        self.values = older.values[: count * len(Day._fields)] + self.values
        self.marks = [mark for mark in self.marks if mark.time < watched_from] + older.marks

    def days(self) -> list[Day]:
        table = np.array(self.values, np.float64).reshape(-1, len(Day._fields))
        table[:, 0] = (table[:, 0] + _EPOCH_DAYS) * DAY
        return [Day(*row) for row in table.tolist()]
