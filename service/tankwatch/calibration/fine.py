"""A fine chart from all of a tank's intervals."""

from collections.abc import Sequence

import numpy as np

from tankwatch import tuning
from tankwatch.calibration.fit import Falls, Fit, Loads, fit_chart
from tankwatch.survey.surveyed import Surveyed

_MOST_PIECES = 60
_FALLS_A_PIECE = 4


def chart_from(intervals: Sequence[Surveyed]) -> tuple[Fit, int] | None:
    """The fit, and how many ticketed loads are in it. None if too few intervals have usable sales."""
    usable = [seen.trusted and not (seen.frozen or seen.thawed or seen.raw.blind) for seen in intervals]
    columns = [
        (s.raw.gross, s.raw.factor, s.change, s.sales, s.hours, s.raw.delivered, s.raw.straddle) for s in intervals
    ]
    gross, factor, change, sales, hours, delivered, straddle = np.array(columns).reshape(-1, 7).T
    change, sales, delivered = change / factor, sales / factor, delivered / factor
    is_load = np.array([seen.is_load for seen in intervals], bool) | (delivered > 0)
    # The intervals beside a load hold its ends.
    is_load = np.convolve(is_load, np.ones(3), "same")[: len(is_load)] > 0 if is_load.any() else is_load
    is_new_run = np.diff(is_load, prepend=~is_load[:1])
    # A reading at which a sale may have been under way is passed over.
    firsts = np.flatnonzero(is_new_run | (~is_load & (straddle == 0)))
    if len(firsts) < 2 * _FALLS_A_PIECE:
        return None
    opening, is_load = (gross - change + sales)[firsts], is_load[firsts]
    change, sales, hours, delivered = (np.add.reduceat(column, firsts) for column in (change, sales, hours, delivered))
    kept = np.logical_and.reduceat(usable, firsts) & ~is_load
    ticketed = (
        is_load & (delivered > tuning.SMALLEST_LOAD_L) & (np.abs(change - delivered) < tuning.ALIKE_SHARE * delivered)
    )
    if (pieces := min(int(np.count_nonzero(sales[kept])) // _FALLS_A_PIECE, _MOST_PIECES)) < 2:
        return None
    falls = Falls(opening[kept], -change[kept], sales[kept], hours[kept], np.zeros((0, np.count_nonzero(kept))))
    loads = Loads(opening[ticketed], change[ticketed], delivered[ticketed])
    return fit_chart(falls, loads, pieces, tuning.LARGE_LPH), int(ticketed.sum())
