"""Gauges that report in steps: how big a step is."""

import math

from msgspec import Struct

from tankwatch import tuning
from tankwatch.messages.units import US_GALLON
from tankwatch.reconcile.interval import Interval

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
    # The greatest common divisor, in hundredths of a litre, of the latest moves; their count; the last verdict.
    divisor: int = 0
    divided: int = 0
    is_varied: bool = False
    lattice: float = 0.0
    step: float = 0.0
    """The volume's step in litres, or 0 for a gauge too fine to matter."""

    def observe(self, interval: Interval) -> None:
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
        if self.lattice or not self.still_for:
            self.step = self.lattice
            return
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

    def _divide(self, move: int) -> None:
        # A noiseless steady leak also moves by one amount, but never by twice that or by nothing.
        self.is_varied = self.is_varied or (self.divided > 0 and move != self.divisor)
        self.divisor, self.divided = math.gcd(self.divisor, move), self.divided + 1
        if self.divided == tuning.LATTICE_MOVES:
            step = self.divisor / _HUNDREDTHS
            if self.is_varied:
                self.lattice = step if tuning.FINE_STEP_L < step <= tuning.COARSEST_STEP_L else 0.0
            self.divisor, self.divided, self.is_varied = 0, 0, False
