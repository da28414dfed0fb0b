"""Puts a till's sales into the gauge's intervals, whatever its clock, its period and its unit."""

import math
from bisect import bisect_left, bisect_right

import numpy as np
from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.messages.units import DAY, HOUR
from tankwatch.packing import Floats, doubles
from tankwatch.reconcile.interval import GAP, HALF_HOUR, RISE_L, Interval
from tankwatch.reconcile.sold import Sold
from tankwatch.survey.alignment import Alignment, Falls, align, cumulative, period_of
from tankwatch.survey.surveyed import Stated

_SHARE_OF_A_DAY = HALF_HOUR / DAY


class Till(Struct):
    """Keeps recent sales only while it examines or corrects them, so an ordinary tank stores nothing here."""

    ahead: float = 0.0
    period: float = 0.0
    scale: float = 1.0
    kept: Sold = field(default_factory=Sold)
    has_start_times: bool = False
    # An examination: when it began, when it is next tried, and the start, end and fall of each interval.
    examined_from: float = 0.0
    next_try: float = 0.0
    falls: Floats = field(default_factory=doubles)
    next_examination: float = 0.0
    is_examined: bool = False
    # Recent mean error of an interval's sales, as a share of them, and its lowest since the last examination.
    misfit: float = 0.0
    settled_misfit: float = math.inf

    def take(self, interval: Interval, stated: Stated, reading_period: float, needed_from: float) -> None:
        """Note an interval's sales, as they were stamped. Intervals from `needed_from` are still to be put right."""
        if not self.examined_from and interval.end >= self.next_examination and interval.sales:
            self.examined_from, self.next_try = interval.start, interval.start + DAY
        if interval.sold:
            self.has_start_times = interval.sold.durations[0] > 0
            if self.examined_from or self.ahead or self.period:
                self.kept.extend(interval.sold)
        if self.examined_from:
            seconds = interval.end - interval.start
            if interval.gross_change < RISE_L and not interval.blind and seconds < 2 * reading_period:
                self.falls.extend((interval.start, interval.end, -interval.gross_change))
            if interval.end >= self.next_try:
                self._examine(interval.end, stated, reading_period)
        elif self.kept.times and self.kept.times[0] < (oldest := needed_from + self.ahead - 2 * self.period) - DAY / 4:
            self.kept = self.kept.between(bisect_left(self.kept.times, oldest))

    def obey(self, stated: Stated) -> None:
        if stated.till_ahead is not None:
            self.ahead = stated.till_ahead
        if stated.sales_period is not None:
            self.period = stated.sales_period
        if stated.sales_scale or stated.stock_scale:
            self.scale = (stated.sales_scale or 1.0) / (stated.stock_scale or 1.0)

    @property
    def wait(self) -> float:
        """How far past an interval's end its last sale may be stamped."""
        return max(self.ahead + self.period * tuning.LONGEST_SHIFT, 0.0)

    def covers(self, end: float, now: float) -> bool:
        return now >= end + self.wait or (bool(self.kept.times) and self.kept.times[-1] >= end + self.ahead)

    def place(self, interval: Interval) -> tuple[float, float]:
        """The sales that belong in the interval, and the likely error of the count at its end. Sets its timing."""
        start, end = interval.start + self.ahead, interval.end + self.ahead
        sold = self.kept.between(bisect_right(self.kept.times, start), bisect_right(self.kept.times, end))
        interval.straddle, interval.pump_hours = (0.0, 0.0) if self.period else sold.timing(start)
        (before, _), (after, unplaced) = self._part_of_total(start), self._part_of_total(end)
        return sum(sold.volumes) - before + after, unplaced

    def _part_of_total(self, time: float) -> tuple[float, float]:
        """How much of the total that is open at `time` had been sold by then, and the error of that."""
        times = self.kept.times
        at = bisect_right(times, time)
        if not self.period or at == len(times):
            return 0.0, 0.0
        gap = times[at] - times[at - 1] if at else math.inf
        elapsed = 1 - (times[at] - time) / (gap if gap < tuning.LONGEST_SHIFT * self.period else self.period)
        if elapsed <= 0:
            return 0.0, 0.0
        total = sum(self.kept.volumes[at : bisect_right(times, times[at])])
        return total * elapsed, total * elapsed * (1 - elapsed)

    def check(self, now: float, sales: float, fall: float, agrees: bool) -> None:
        """Call the next examination early if the sales fit the level worse than they did."""
        error = abs(fall - sales) / (sales + fall + tuning.STEP_SMALL_L) if fall > 0 else 0.0
        self.misfit += (error - self.misfit) * _SHARE_OF_A_DAY
        if self.examined_from or now < self.next_try:
            return
        if self.settled_misfit > self.misfit:
            self.settled_misfit += (self.misfit - min(self.settled_misfit, 1.0)) * _SHARE_OF_A_DAY
        if not agrees or self.misfit > tuning.TILL_WORSE * self.settled_misfit + tuning.METER_ERROR:
            self.next_examination = now

    def _examine(self, now: float, stated: Stated, reading_period: float) -> None:
        """Try a short reach after a day, since most clocks are out by an hour or less. Then try every time zone."""
        age, times = now - self.examined_from, np.array(self.kept.times)
        self.next_try = now + DAY
        if stated.sales_period is None and len(times) > tuning.FEWEST_TOTALS:
            self.period = period_of(times)
        is_whole = age >= tuning.EXAMINATION_D * DAY
        reach = (
            (tuning.ZONE_REACH_H * HOUR + max(reading_period - DAY / 2, 0)) if is_whole else tuning.CLOCK_REACH_H * HOUR
        )
        table = np.array(self.falls).reshape(-1, 3)
        margin = reach + self.period
        table = table[(table[:, 0] >= self.examined_from + margin) & (table[:, 1] <= now - margin)]
        is_enough = len(table) >= tuning.FEWEST_FALLS and len(times) > tuning.FEWEST_TOTALS
        before = (self.ahead, self.scale)
        if is_enough:
            # Totals over a shift or a day say too little of when the fuel went for their clock to be found.
            is_blurred = self.period > max(GAP, tuning.LONGEST_SHIFT * reading_period)
            ahead = self.ahead if is_blurred or stated.till_ahead is not None else math.nan
            scale = self.scale if stated.sales_scale or stated.stock_scale or not is_whole else math.nan
            corners = cumulative(times, np.array(self.kept.volumes, float), self.period)
            self.ahead, self.scale = align(
                Falls(*table.T), corners, reach, Alignment(*before), Alignment(ahead, scale), is_blurred
            )
        has_moved = before != (self.ahead, self.scale)
        is_sure = is_enough and (is_whole or (has_moved and self.is_examined)) and len(times) > tuning.FEWEST_TOTALS + 2
        if is_sure or age > tuning.EXAMINED_EVERY_D * DAY or len(times) > tuning.MOST_EXAMINED_SALES:
            self._finish(now, has_moved)

    def _finish(self, now: float, has_moved: bool) -> None:
        self.examined_from, self.falls, self.is_examined = 0.0, doubles(), True
        self.next_try = now + (DAY / 2 if has_moved else DAY)
        self.next_examination = now + tuning.EXAMINED_EVERY_D * DAY
        self.settled_misfit = self.misfit
        if not (self.ahead or self.period):
            self.kept = Sold()
