"""Gauges that report in steps: how big a step is, and whether the height tells more than the volume."""

import math

from msgspec import Struct

from tankwatch import tuning
from tankwatch.messages.units import US_GALLON
from tankwatch.reconcile.interval import RISE_L, Interval

_HUNDREDTHS = 100


class Resolution(Struct):
    """A gauge in steps shows itself by standing exactly still, or by moves that are all multiples of one amount."""

    # The smallest move, and whether the volume ever stood exactly still, in this week and the one before.
    smallest: float = tuning.MILLIMETRE_STEP_L
    smallest_before: float = tuning.MILLIMETRE_STEP_L
    still_for: int = 0
    usual_move: float = 0.0
    gallon_moves: int = 0
    count: int = 0
    height_votes: int = 0
    litres_per_mm: float = 0.0
    moved_l: float = 0.0
    moved_mm: float = 0.0
    # The greatest common divisor, in hundredths of a litre, of the latest moves; their count; the last verdict.
    divisor: int = 0
    divided: int = 0
    is_varied: bool = False
    lattice: float = 0.0
    step: float = 0.0
    """The volume's step in litres, or 0 for a gauge too fine to matter."""

    def observe(self, interval: Interval) -> float | None:
        """Return the interval's rounding error worked out from the height, if that is finer."""
        move = abs(interval.gross_change)
        if move < 1e-6:
            self.still_for, self.is_varied = 2 * tuning.GAUGE_MEMORY_INTERVALS, True
        else:
            self._divide(round(move * _HUNDREDTHS))
            if move < self.smallest:
                self.smallest = move
            # A tank that is leaking fast never stands still, but whole gallons give themselves away.
            self.gallon_moves = self.gallon_moves + 1 if -0.011 < math.remainder(move, US_GALLON) < 0.011 < move else 0
            if self.gallon_moves == 3:
                self.smallest, self.still_for = min(self.smallest, US_GALLON), 2 * tuning.GAUGE_MEMORY_INTERVALS
        self.count += 1
        if self.count % tuning.GAUGE_MEMORY_INTERVALS == 0 and self.smallest < tuning.MILLIMETRE_STEP_L:
            self.smallest_before, self.smallest = self.smallest, tuning.MILLIMETRE_STEP_L
        if self.lattice:
            self.step = self.lattice
            return self._from_height(interval, move) if interval.height is not None else None
        if not self.still_for:
            self.step = 0.0
            return None
        self.still_for -= 1
        step = min(self.smallest, self.smallest_before)
        if self.still_for == 2 * tuning.GAUGE_MEMORY_INTERVALS - 2 and not interval.sales:
            # The first move after standing still is usually one step. The smallest ever seen may be a glitch, or
            # come from a narrower part of the tank.
            usual = self.usual_move or step
            self.usual_move = min(max(move, usual / 1.2), usual * 1.2, 0.99 * tuning.MILLIMETRE_STEP_L)
        if self.gallon_moves < 3:
            step = min(max(step, self.usual_move), 5 * step)
        self.step = step if tuning.FINE_STEP_L < step < tuning.MILLIMETRE_STEP_L else 0.0
        return self._from_height(interval, move) if self.step and interval.height is not None else None

    def _divide(self, move: int) -> None:
        # A noiseless steady leak also moves by one amount, but never by twice that or by nothing.
        self.is_varied = self.is_varied or (self.divided > 0 and move != self.divisor)
        self.divisor, self.divided = math.gcd(self.divisor, move), self.divided + 1
        if self.divided == tuning.LATTICE_MOVES:
            step = self.divisor / _HUNDREDTHS
            if self.is_varied:
                self.lattice = step if tuning.FINE_STEP_L < step <= tuning.COARSEST_STEP_L else 0.0
            self.divisor, self.divided, self.is_varied = 0, 0, False

    def _from_height(self, interval: Interval, move: float) -> float | None:
        if (move < 1e-6) != (interval.height_change == 0):
            self.height_votes = max(-5, min(5, self.height_votes + (1 if interval.height_change else -1)))
        if interval.gross_change > RISE_L:
            self.litres_per_mm = self.moved_l = self.moved_mm = 0.0
            return None
        self.moved_l += interval.gross_change
        self.moved_mm += interval.height_change
        if abs(self.moved_l) >= tuning.STEPS_PER_SLOPE * self.step:
            self.litres_per_mm = max(self.moved_l / self.moved_mm, 0.0) if self.moved_mm else 0.0
            self.moved_l = self.moved_mm = 0.0
        if not self.height_is_finer or not self.litres_per_mm or move > 3 * self.step:
            return None
        rounding = self.litres_per_mm * interval.height_change - interval.gross_change
        return rounding if abs(rounding) <= 1.2 * self.step else None

    @property
    def height_is_finer(self) -> bool:
        return self.height_votes >= 3

    @property
    def coarseness(self) -> float:
        """The step that is left once the height has been used."""
        return 0.0 if self.height_is_finer and self.litres_per_mm else self.step
