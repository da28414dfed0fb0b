"""Finds the intervals with no sale from the level alone, for tanks whose sales cannot be used interval by interval.

Sales come in uneven amounts and a leak does not. So the intervals with no sale form a tight cluster at the bottom of a
day's falls, and that cluster sits at the rate of the leak.
"""

import numpy as np

from tankwatch import tuning
from tankwatch.packing import Array


def find_idle(falls: Array, hours: Array, usable: Array, step: float) -> Array | None:
    """Which intervals are in the cluster, if there is one that trade could not have made."""
    rates, size = falls / hours, tuning.PATTERN_INTERVALS
    ordered = np.sort(rates[usable])
    if len(ordered) < size or step > tuning.FINE_ENOUGH_STEP_L:
        return None
    slack = (tuning.SMALLEST_SALE_L / 2 + step) / float(np.sort(hours)[len(hours) // 2])
    tight = np.flatnonzero(ordered[size - 1 :] - ordered[: len(ordered) - size + 1] <= slack)
    if not len(tight):
        return None
    first = int(tight[0])
    rate = float(np.median(ordered[first:][ordered[first:] <= ordered[first] + 2 * slack]))
    idle = usable & (np.abs(rates - rate) <= slack)
    # A cluster the size of sales must be a large one, with nothing but a spike below it.
    if rate > slack and (np.count_nonzero(ordered < rate / 2) > 1 or np.count_nonzero(idle) < 1.5 * size):
        return None
    return np.asarray(idle)
