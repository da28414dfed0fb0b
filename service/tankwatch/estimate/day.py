"""A tank's intervals, gathered into days that end at a calm reading at the same quiet hour.

Whatever follows the clock or the last sales is then alike at both ends of a day, and cancels.
"""

import math
from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.messages.units import DAY, HOUR
from tankwatch.packing import Array, Floats, singles
from tankwatch.survey.surveyed import Surveyed

COLUMNS = 11
# DOUBT is the likely error, in litres, of the sales counted up to the opening reading. SINCE_LOAD is 0 during a load.
HOURS, LOSS, SALES, VOLUME, SWELLING, DOUBT, PUMP, TRANSFER, SINCE_LOAD, TILL, GAUGE = range(COLUMNS)
# How far the sales can be believed: within each interval, as totals, perhaps, or not at all.
TIMED, TOTALS, DISPUTED, UNKNOWN = range(4)
# Whether both of an interval's readings are live, or its opening or its closing one only repeats an earlier one.
LIVE, THAWED, FROZEN = range(3)
_WARMING_H, _TRAILING_H = np.array(tuning.WARMING_H)[:, None], np.array(tuning.TRAILING_H)[:, None]


@dataclass(slots=True, kw_only=True)
class Day:
    rows: Array
    """One array a column."""
    ends: Array
    doubts: Array
    """One for each reading."""
    warming: Array
    """For each time scale and interval, the share of a load's warming or cooling that falls in it, times the stock."""
    trailing: Array
    """For each time scale and reading, the litres drawn lately."""
    odd_swelling: float
    """L/h of the temperature correction that no load accounts for, and that may be the thermometer's error."""
    now: float
    last: Surveyed


class OpenDay(Struct):
    """The intervals since the last day ended."""

    values: Floats = field(default_factory=singles)
    start: float = 0.0
    due: float = 0.0
    last_load: float = 0.0
    last_doubt: float = 0.0
    # The slowest swelling since the last load, in L/h. A load's own warming only ever slows down.
    warming: float = math.inf
    trailing: tuple[float, float] = (0.0, 0.0)

    def add(self, seen: Surveyed) -> Day | None:
        raw, change = seen.raw, seen.change
        if not self.due:
            self.start, self.last_load = raw.start, self.last_load or raw.start - tuning.WARMING_H[1] * HOUR
            self.due = _next_closing(raw.start, seen.closing_time)
            # The first reading may fall inside a total too. Taken as exact, its error would pass for the meters'.
            self.last_doubt = seen.unplaced
        if seen.is_load:
            self.last_load = raw.end
        if seen.trusted:
            till = UNKNOWN if raw.blind else TIMED if seen.timed else TOTALS
        else:
            till = DISPUTED if seen.is_disputed and not raw.blind else UNKNOWN
        self.values.fromlist(
            [
                seen.hours,
                -change,
                seen.sales,
                raw.volume,
                seen.expansion,
                raw.straddle if seen.timed else self.last_doubt,
                raw.pump_hours,
                raw.transfer,
                (raw.end - self.last_load) / HOUR,
                till,
                FROZEN if seen.frozen else seen.thawed,
            ]
        )
        self.last_doubt = seen.unplaced
        return self._close(seen) if raw.end >= self.due or seen.hours > tuning.SHORTEST_DAY_H else None

    def credit(self, time: float, litres: float) -> bool:
        """Take litres that are accounted for off the loss of the interval that holds that time, if it is here."""
        ends = self.start + HOUR * np.cumsum(self.values[HOURS::COLUMNS])
        if is_here := bool(len(ends)) and time > self.start:
            self.values[min(int(ends.searchsorted(time - 1)), len(ends) - 1) * COLUMNS + LOSS] -= litres
        return is_here

    def _close(self, seen: Surveyed) -> Day | None:
        rows = np.frombuffer(self.values, np.float32).reshape(-1, COLUMNS).T.astype(float, order="C")
        ends, now = rows[HOURS].cumsum() * HOUR, seen.raw.end
        ends += now - ends[-1]
        doubts = np.concatenate((rows[DOUBT], (seen.unplaced,)))
        # Whether a sale or a load was under way at the newest reading is not yet known.
        count = len(ends) if seen.sparse or len(ends) == 1 else _calmest(rows, ends, doubts, self.start)
        del self.values[: count * COLUMNS]
        rows, ends = rows[:, :count], ends[:count]
        self.start, self.due = float(ends[-1]), _next_closing(now, seen.closing_time)
        hours, since = rows[HOURS], rows[SINCE_LOAD]
        warming = rows[VOLUME] * (np.exp(np.maximum(since - hours, 0) / -_WARMING_H) - np.exp(since / -_WARMING_H))
        return Day(
            rows=rows,
            ends=ends,
            doubts=doubts[: count + 1],
            warming=warming,
            trailing=self._trail(rows, ends),
            odd_swelling=self._odd_swelling(rows),
            now=now,
            last=seen,
        )

    def _trail(self, rows: Array, ends: Array) -> Array:
        drawn = np.where(rows[TILL] == TIMED, rows[SALES], (rows[SALES] + rows[LOSS]).clip(0))
        growth = np.exp(
            np.maximum(
                (np.concatenate(((ends[0] - HOUR * rows[HOURS, 0],), ends)) - ends[-1]) / HOUR / _TRAILING_H, -500
            )
        )
        added = np.concatenate((np.array(self.trailing)[:, None], (drawn, drawn)), axis=1)
        trailing = (added * growth).cumsum(axis=1) / growth
        self.trailing = (float(trailing[0, -1]), float(trailing[1, -1]))
        return np.asarray(trailing)

    def _odd_swelling(self, rows: Array) -> float:
        since = rows[SINCE_LOAD]
        if since.min() < tuning.SLOSH_H:
            self.warming = math.inf
            return 0.0
        rate = max(float(rows[SWELLING].sum() / rows[HOURS].sum()), 0.0)
        self.warming = min(self.warming, rate)
        return rate - self.warming


def _next_closing(time: float, closing_time: float) -> float:
    earliest = time + tuning.SHORTEST_DAY_H * HOUR
    return earliest + (closing_time - earliest) % DAY


def _calmest(rows: Array, ends: Array, doubts: Array, start: float) -> int:
    """How many intervals lie before the best reading to close on: a late one, with no sale or load near it."""
    is_bad = (rows[GAUGE] == FROZEN) | (rows[SINCE_LOAD] < tuning.SLOSH_H)
    unrest = tuning.LAG_SHARE * rows[SALES] + tuning.SMALLEST_LOAD_L * is_bad
    cost = doubts[1:-1] + unrest[:-1] + unrest[1:] + tuning.EARLY_CLOSING_LPH * (ends[-1] - ends[:-1]) / HOUR
    cost[ends[:-1] < min(start + tuning.SHORTEST_DAY_H * HOUR, ends[-2])] = np.inf
    return int(cost.argmin()) + 1
