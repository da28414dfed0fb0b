"""Two days by the half hour around a tank's latest alert or sudden loss. Only a tank that has had one stores any."""

import math

import numpy as np
from msgspec import Struct

from tankwatch import tuning
from tankwatch.estimate.evidence import Evidence
from tankwatch.messages.units import DAY
from tankwatch.packing import Array
from tankwatch.plumbing.recent import Recent
from tankwatch.reconcile.interval import HALF_HOUR, Interval

_SLOTS = 96


class Heard(Struct, gc=False, array_like=True):
    """What the books and the nights last saw, in L/h: a loss, 0 for none, or None where they could not tell."""

    books: float | None = None
    nights: float | None = None

    @classmethod
    def of(cls, *witnesses: Evidence | None) -> "Heard":
        return cls(*(None if one is None else round(float(one.loss.rate), 2) for one in witnesses))


class CloseUp(Struct):
    at: float
    """When the step went, or the alert was raised."""
    step_l: float
    even_lph: float
    heard: Heard
    ends_at: float = 0.0
    table: Array | None = None
    """The level, the sales and the variance of each half hour, in litres as observed. Loads have no variance."""

    def is_open(self, now: float) -> bool:
        return self.ends_at < self.at + DAY - HALF_HOUR and now < self.at + 2 * DAY

    def draw_from(self, recent: Recent, newest: Interval) -> None:
        """Levels are worked back from the newest one, as far as the last gap."""
        variances, sales = np.array(recent.values).reshape(-1, 2).T
        moves = variances - sales
        end = (recent.last_slot + 0.0) * HALF_HOUR
        levels = newest.gross - np.append(moves[:0:-1].cumsum()[::-1], 0.0)[: len(moves)]
        is_load = np.pad(np.nan_to_num(variances) > tuning.SMALLEST_LOAD_L, 1)
        beside = (is_load[:-2] | is_load[2:]) & (variances > 0)
        variances = np.where(is_load[1:-1] | beside, 0.0, np.nan_to_num(variances))
        later = max(math.floor((end - self.at - DAY) / HALF_HOUR), 0)
        table = np.array((levels, sales, variances), np.float32)[:, : len(moves) - later][:, -_SLOTS:]
        self.table, self.ends_at = table.round(), max(end - later * HALF_HOUR, 0.0)
