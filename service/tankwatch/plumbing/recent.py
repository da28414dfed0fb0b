"""What each tank has lately gained or lost in each half hour, for setting beside its neighbours'."""

import math
from bisect import bisect_right

import numpy as np
from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.packing import Array, Floats, singles
from tankwatch.reconcile.interval import GAP, HALF_HOUR, Interval
from tankwatch.reconcile.ledger import Ledger

SLOTS = 48 * tuning.SHARING_D
_KEPT = SLOTS + 8
_LONGEST = GAP // HALF_HOUR


def slot_of(time: float) -> int:
    return int(time // HALF_HOUR)


class Recent(Struct):
    """Whole gross litres, in pairs: the change of stock plus sales, and the sales. The first is NaN across a gap."""

    values: Floats = field(default_factory=singles)
    last_slot: int = 0

    def add(self, interval: Interval) -> None:
        slot, sales, values = int(interval.end // HALF_HOUR), interval.sales / interval.factor, self.values
        if slot > self.last_slot:
            pair = [float(round(interval.gross_change + sales)), round(sales)]
            if values and (count := slot - self.last_slot) > 1:
                pair = [0.0, 0.0] * (count - 1) + pair if count <= _LONGEST else [math.nan, 0.0] * min(count, _KEPT)
            values.fromlist(pair)
            self.last_slot = slot
            del values[: -2 * _KEPT]

    def between(self, first: int, last: int, ledger: Ledger) -> tuple[Array, int]:
        """The two columns for those slots, and the newest slot that has a reading.

        Intervals that still wait in the ledger count too, so the answer does not depend on which tank closed first.
        """
        table, kept = np.zeros((last - first + 1, 2)), np.array(self.values).reshape(-1, 2)
        slots = np.arange(self.last_slot - len(kept) + 1, self.last_slot + 1)
        inside = (slots >= first) & (slots <= last)
        table[slots[inside] - first] = kept[inside]
        newest, book, opening = self.last_slot, ledger.sales, ledger.levels[0] if ledger.levels else None
        taken = len(book.times) - len(book.volumes)
        for level in ledger.levels[1:]:
            if (slot := slot_of(level.time)) > last:
                return table.T, last
            if opening and slot > slot_of(opening.time):
                start, end = (bisect_right(book.times, each.time, taken) - taken for each in (opening, level))
                sales = sum(book.volumes[start:end])
                if slot - slot_of(opening.time) > _LONGEST:
                    table[max(slot_of(opening.time) + 1 - first, 0) : max(slot + 1 - first, 0), 0] = math.nan
                elif slot >= first:
                    table[slot - first] = round(level.gross - opening.gross + sales), round(sales)
                opening, newest = level, slot
        return table.T, min(newest, last)
