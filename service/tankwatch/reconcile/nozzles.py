"""What each of a tank's nozzles has lately sold in each interval, where sales name one."""

import math

import numpy as np
from msgspec import Struct, field

from tankwatch.packing import Array, Floats, singles
from tankwatch.reconcile.interval import HALF_HOUR, RISE_L, Interval

KEPT_INTERVALS = 96
# A till that gives each sale a new name has no nozzles to speak of.
_MOST_NOZZLES = 48
# The nozzles' litres follow these. LOSS is NaN where the sales and the level cannot be compared.
SLOT, LOSS, DOUBT, VOLUME, SHARED_COLUMNS = range(5)


class NozzleSales(Struct):
    names: list[str] = []
    # The time, nozzle and litres of each sale that no interval has taken.
    waiting: list[tuple[float, str, float]] = []
    rows: Floats = field(default_factory=singles)

    @property
    def table(self) -> Array:
        """One array a column."""
        return np.array(self.rows, float).reshape(-1, SHARED_COLUMNS + len(self.names)).T

    def drop(self, until: float) -> None:
        self.waiting = [sale for sale in self.waiting if sale[0] > until]

    def take(self, interval: Interval) -> None:
        sold: dict[str, list[float]] = {}
        for time, name, litres in self.waiting:
            if interval.start < time <= interval.end:
                sold.setdefault(name, []).append(litres)
        self.drop(interval.end)
        if new := sorted(sold.keys() - self.names)[: _MOST_NOZZLES - len(self.names)]:
            table, self.rows = np.pad(self.table, ((0, len(new)), (0, 0))), singles()
            self.rows.fromlist(table.T.ravel().tolist())
            self.names += new
        by_nozzle = [math.fsum(sold.get(name, ())) for name in self.names]
        # A sale that was corrected, or that named no nozzle, spoils the sum.
        is_whole = abs(sum(by_nozzle) * interval.factor - interval.sales) < 0.1
        is_plain = is_whole and interval.gross_change < RISE_L and not (interval.blind or interval.flagged)
        loss = round(-interval.unmetered * 16) / 16 if is_plain else math.nan
        row = [interval.end // HALF_HOUR, loss, round(interval.straddle), round(interval.gross, -2)]
        self.rows.fromlist([*row, *map(round, by_nozzle)])
        del self.rows[: -KEPT_INTERVALS * (SHARED_COLUMNS + len(self.names))]
