"""Finds tanks whose level follows the sales that are booked to another tank."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

import numpy as np

from tankwatch import tuning
from tankwatch.pipeline.tank import Tank
from tankwatch.reconcile.interval import RISE_L, Interval

_KEPT_INTERVALS = 700


class CrossedSales:
    """Keeps each tank's latest intervals: when they began and ended, the fall in level, and the sales."""

    def __init__(self) -> None:
        self._rows: dict[Tank, deque[tuple[float, float, float, float]]] = defaultdict(
            lambda: deque(maxlen=_KEPT_INTERVALS)
        )

    def observe(self, tank: Tank, interval: Interval) -> None:
        if interval.end > interval.start:
            self._rows[tank].append((interval.start, interval.end, -interval.gross_change, interval.sales))

    def find(self, tanks: Iterable[Tank]) -> Iterator[tuple[str, str, str]]:
        """For one site's tanks: the site, a tank, and the tank that its sales are booked to."""
        tables = {tank: np.array(self._rows[tank]).T for tank in tanks if len(self._rows[tank]) > tuning.FEWEST_FALLS}
        for tank, (starts, ends, falls, _) in tables.items():
            profile, usable = tank.live.last_profile, falls > -RISE_L
            is_matched = profile is None or (profile.sales == "match" and not tank.live.judged_with)
            if is_matched or not np.count_nonzero(usable):
                continue
            misfits = {}
            for other, (_, other_ends, _, sales) in tables.items():
                sold = np.interp(ends, other_ends, sales.cumsum()) - np.interp(starts, other_ends, sales.cumsum())
                misfits[other.id] = float(np.abs(falls - sold)[usable].mean())
            best = min(misfits, key=misfits.__getitem__)
            if misfits[best] < misfits[tank.id] / 2:
                yield tank.site, tank.id, best
