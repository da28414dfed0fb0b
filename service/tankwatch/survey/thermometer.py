"""Whether a tank's temperature helps: it may be coarse, stuck, the air's, or already applied to the volume."""

import math

from msgspec import Struct

from tankwatch import tuning
from tankwatch.messages.units import HOUR
from tankwatch.reconcile.interval import GAP, RISE_L, Interval
from tankwatch.reconcile.thermal import expansion
from tankwatch.survey.surveyed import TemperatureUse

_DEGREES_F = 1.8
_ON_GRID = 0.02
_FREEDOM = 4


class Thermometer(Struct, gc=False):
    """Compares each day's quiet hours with the day before's.

    With x the swelling that the temperature implies and y the rise in volume, both in L/h, a gross volume has
    y = x plus a constant, and a net one has y constant. Each day adds to the log odds of a net volume

        (1 + n) / 2 [log(1 + (dy - dx)² / n s²) - log(1 + dy² / n s²)]

    as under Student's t with n degrees of freedom, where s is the error of dy that the gauge's own noise gives.
    """

    use: TemperatureUse = "gross"
    last: float | None = None
    last_at: float = 0.0
    has_changed: bool = False
    fine_for: int = 0
    # The smallest change lately, in °C. It creeps up, so that a new thermometer shows.
    finest: float = 0.0
    applies: bool = True
    is_wild: bool = False
    settled_at: float = 0.0
    hours: float = 0.0
    quiet_hours: float = 0.0
    swelling: float = 0.0
    rise: float = 0.0
    swing: float = 0.0
    # Of the quiet intervals: the sum of their squared rises, how many there are, and in how many unbroken runs.
    squares: float = 0.0
    quiet: int = 0
    runs: int = 0
    quiet_until: float = 0.0
    # x, y, and the variance of y.
    yesterday: tuple[float, float, float] | None = None
    net_log_odds: float = 0.0
    transfer: float = 0.0
    # The temperature that it has kept, for how long, and the longest that it has lately kept one while working.
    kept: float | None = None
    kept_hours: float = 0.0
    usual_kept_hours: float = 0.0
    has_failed: bool = False

    def is_alive(self, interval: Interval, change: float, trades: bool) -> bool:
        """Whether this interval's change of temperature can be believed. `change` is its variance if so."""
        hours, celsius, before = (interval.end - interval.start) / HOUR, interval.temperature, self.kept
        is_stuck = self.kept_hours > max(tuning.SHORTEST_DAY_H, 2 * self.usual_kept_hours) and trades
        if celsius == before or celsius is None or before is None:
            self.kept, self.kept_hours = celsius, self.kept_hours + hours
            # No load leaves the temperature just as it was.
            if is_stuck and self.has_changed and (interval.is_blank or change > tuning.SMALLEST_LOAD_L):
                self.has_failed = True
            return not (is_stuck or (interval.is_blank and trades))
        if not self.has_failed:
            self.usual_kept_hours = max(self.usual_kept_hours * (1 - hours / 24 / tuning.MONTH_D), self.kept_hours)
        was_failed, self.kept, self.kept_hours, self.has_failed = self.has_failed, celsius, 0.0, False
        # Fuel that really warms this fast swells as it does so.
        is_jump = abs(celsius - before) > tuning.AIR_SWING_C_PER_H * (hours + 0.5) and change < RISE_L + abs(
            interval.expansion or 0.0
        )
        return not (was_failed or (is_jump and abs(change + (interval.expansion or 0.0)) < abs(change)))

    def observe(self, interval: Interval, step: float, trades: bool) -> TemperatureUse:
        celsius, before = interval.temperature, self.last if interval.start == self.last_at else None
        self.last_at = interval.end
        if celsius is None:
            self.use = "none"
            return self.use
        self.last = celsius
        if before is not None and (move := abs(celsius - before)) > 1e-6:
            self.finest = min(move, self.finest * tuning.FINEST_CREEP) if self.has_changed else move
            self.has_changed = True
        if self.fine_for < tuning.GAUGE_MEMORY_INTERVALS // 2 and not _is_round(celsius):
            self.fine_for = tuning.GAUGE_MEMORY_INTERVALS
        elif self.fine_for:
            self.fine_for -= 1
        hours = (interval.end - interval.start) / HOUR
        if interval.gross_change > RISE_L + step or before is None or hours * HOUR > GAP:
            self._start_day()
            self.settled_at = interval.end + tuning.SLOSH_H * HOUR * (before is not None)
        elif interval.start >= self.settled_at:
            # The swelling is taken over every interval, so that a rounded temperature's steps average out.
            self.hours += hours
            self.swelling += interval.expansion or 0.0
            self.swing += abs(celsius - before)
            if abs(interval.gross_change) < tuning.QUIET_MOVE_L + step:
                self.quiet_hours += hours
                self.rise += interval.gross_change
                self.transfer += interval.transfer
                self.squares += interval.gross_change**2
                self.quiet += 1
                self.runs += interval.start != self.quiet_until
                self.quiet_until = interval.end
        if self.hours >= 24:
            self._end_day(step, self.step_litres(interval), expansion(interval.density) * interval.gross)
        if not self.fine_for if self.has_changed else trades:
            self.use = "coarse"
        else:
            self.use = "useless" if self.is_wild else "gross" if self.applies else "net"
        return self.use

    @property
    def is_proven(self) -> bool:
        """The volume has been seen to follow the temperature."""
        return self.net_log_odds < -tuning.NET_LOG_ODDS / 2

    def step_litres(self, interval: Interval) -> float:
        if self.finest < tuning.FINE_STEP_C:
            return 0.0
        return (
            min(self.finest, tuning.COARSE_STEP_C if self.fine_for else 1.0)
            * expansion(interval.density)
            * interval.gross
        )

    def _end_day(self, step: float, temperature_step: float, litres_per_degree: float) -> None:
        hours = self.hours
        if self.quiet >= tuning.PATTERN_INTERVALS - 1 and step < tuning.FINE_ENOUGH_STEP_L:
            # Along a run the readings' errors cancel, all but those at its two ends.
            noise = max(self.squares / self.quiet - (self.rise / self.quiet) ** 2, step**2 / 6) * max(self.runs, 1)
            today = (self.swelling / hours, self.rise / self.quiet_hours, noise / self.quiet_hours**2)
            # A tank above ground swings too, but then its volume follows.
            expected = self.swing * litres_per_degree * self.quiet_hours / hours
            self.is_wild = (
                self.swing / hours > tuning.AIR_SWING_C_PER_H and self.quiet_hours * tuning.QUIET_MOVE_L < expected
            )
            # Fuel that moves within a manifold changes the total by the difference between its tanks' charts.
            is_still = abs(self.transfer) * tuning.METER_ERROR < tuning.THERMAL_SIGNAL_LPH * self.quiet_hours
            # Under a large leak only the slowest falls count as quiet, and those are alike whatever the temperature.
            is_still = is_still and self.rise / self.quiet > -tuning.QUIET_MOVE_L / 2
            if is_still and self.yesterday is not None:
                signal = tuning.THERMAL_SIGNAL_LPH + temperature_step / hours + step / self.quiet_hours
                swelling, rise, variance = self.yesterday
                self._compare(today[0] - swelling, today[1] - rise, today[2] + variance, signal)
            self.yesterday = today if is_still else None
        self._start_day()

    def _start_day(self) -> None:
        self.hours = self.quiet_hours = self.swelling = self.rise = self.swing = self.transfer = self.squares = 0.0
        self.quiet = self.runs = 0

    def _compare(self, more_swelling: float, more_rise: float, variance: float, signal: float) -> None:
        # A day on which the temperature hardly moved fits both, and its thermometer's noise would favour a net volume.
        if abs(more_swelling) < signal:
            return
        scale = _FREEDOM * (variance + (signal / 2) ** 2 + (tuning.SWELLING_ERROR * more_swelling) ** 2)
        as_gross, as_net = (math.log1p(miss**2 / scale) for miss in (more_rise - more_swelling, more_rise))
        # The odds are bounded, so that a console that is set up anew is soon believed.
        most = 1.5 * tuning.NET_LOG_ODDS
        self.net_log_odds = min(max(self.net_log_odds + (1 + _FREEDOM) / 2 * (as_gross - as_net), -most), most)
        self.applies = self.net_log_odds < (tuning.NET_LOG_ODDS if self.applies else 0.0)


def _is_round(celsius: float) -> bool:
    """Half a degree Celsius, or a whole one Fahrenheit."""
    return abs(math.remainder(celsius, 0.5)) < _ON_GRID / 4 or abs(math.remainder(celsius * _DEGREES_F, 1)) < _ON_GRID
