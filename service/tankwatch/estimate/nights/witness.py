"""The nights: a rate a day from the idle intervals, the trend of those rates, and MOCPD.

They see a leak in the tank whatever the meters do. Anything that follows the hour or the last sales can fool them.
Vapour and a slow gauge both trail the sales, so each tank learns how much of its loss does.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.estimate import day as rows_of
from tankwatch.estimate.day import Day
from tankwatch.estimate.errors import Errors
from tankwatch.estimate.evidence import UNKNOWN, Evidence, Explained, Rate
from tankwatch.estimate.nights.change_points import ChangePoint, ChangePoints, Leftovers
from tankwatch.estimate.nights.chart import Chart
from tankwatch.estimate.nights.fit import Fit, Noise, fit_day
from tankwatch.estimate.nights.floor import find_idle
from tankwatch.estimate.trend import END, HOURS, LOSS, SHARED_COLUMNS, Fitted, Trend, day_number, usual_loss
from tankwatch.messages.units import HOUR
from tankwatch.mocpd.algorithm import Memory
from tankwatch.mocpd.parameters import Parameters
from tankwatch.packing import Array, coarse
from tankwatch.survey.surveyed import Surveyed

# The variance of the day's own fit, the litres that trailed its sales, and its evidence for a loss while pumping.
VARIANCE, TRAILED, PUMP_SCORE, PUMP_INFORMATION, COLUMNS = range(SHARED_COLUMNS, SHARED_COLUMNS + 5)
_FIRST = np.array((tuning.WANDER_LPH / 2, 0.3)) ** 2
_TRAILING_H = np.array(tuning.TRAILING_H)[:, None]
_LEFT_OUT_L2 = 1e7


class Nights(Struct):
    """What the nights have learnt of a tank."""

    trend: Trend = field(default_factory=Trend)
    chart: Chart = field(default_factory=Chart)
    noise: Noise = field(default_factory=Noise)
    # For each time scale: the share of the trailing sales that is lost, and what is known of it.
    trailing: Array = field(default_factory=lambda: np.zeros(len(_TRAILING_H)))
    information: Array = field(default_factory=lambda: np.zeros((len(_TRAILING_H),) * 2))
    # When MOCPD last found a rise in the loss.
    rose_at: float = -math.inf

    def measure(self, day: Day) -> Leftovers | None:
        """Add the day's rate to the trend, if it has one."""
        rows, last = day.rows, day.last
        hours, losses, sales, volumes = rows[: rows_of.VOLUME + 1]
        since = rows[rows_of.SINCE_LOAD]
        usable = (since > 0) & (rows[rows_of.GAUGE] == rows_of.LIVE)
        usable[:-1] &= (since[1:] > 0) | last.sparse
        step, doubts, is_timed = math.hypot(last.step, last.temperature_step), day.doubts, not rows[rows_of.TILL].any()
        trailed = day.trailing[:, 1:] * -np.expm1(hours / -_TRAILING_H)
        if not is_timed:
            losses, sales, doubts = losses + sales, 0 * sales, 0 * doubts
            usable = find_idle(losses, hours, usable, last.step)
        if usable is None or np.count_nonzero(usable) < 3:
            return None
        middles = volumes + sales / 2
        chart, uncertainty = self.chart.predict(middles)
        place = (middles - middles.mean()) / max(float(volumes.max()), 1.0)
        slope = uncertainty * sales * place * 2
        settling, transfer = tuning.WARMING_SHARE * day.warming[0], tuning.METER_ERROR * rows[rows_of.TRANSFER]
        # Buried fuel warms at one pace all day, so the rest of the correction may be the thermometer's error.
        swelling = rows[rows_of.SWELLING] * usable
        swelling -= hours * (swelling.sum() / (hours @ usable))
        causes = np.array((tuning.METER_ERROR * sales, slope, slope * place * 4, settling, transfer, swelling / 2))
        known = (doubts * doubts + step * step / 12, _LEFT_OUT_L2 * ~usable + (uncertainty * sales / 8) ** 2)
        # A slow gauge only puts a sale's litres off, where vapour adds to them.
        lately, trailed[0] = day.trailing[0] * is_timed, day.trailing[0, :-1] - day.trailing[0, 1:]
        vapour = self.trailing @ trailed
        fit = fit_day((losses + chart * sales - vapour) * usable, hours, sales, lately, causes, known, self.noise)
        self._learn_trailing(trailed, fit)
        if is_timed and sales.any():
            errors = chart * sales - fit.causes[:3] @ causes[:3] - fit.residuals
            self.chart.learn(middles, sales * usable, errors * usable, chart)
        total, pump, end = float(hours.sum()), rows[rows_of.PUMP] * is_timed, float(day.ends[-1])
        own = (
            fit.variance,
            self.trailing[1] * trailed[1].sum(),
            pump @ fit.scaled / fit.misfit,
            pump @ fit.precision @ pump / fit.misfit,
        )
        volume = min(max(float(fit.weights @ (hours * volumes)), volumes.min()), volumes.max())
        shared = (volume, end - HOUR * since[-1], pump.sum(), *(day.warming @ fit.weights * total))
        self.trend.append(day, end, total, fit.rate * total, *shared, *own)
        quietest = np.flatnonzero(usable)
        quietest = np.sort(quietest[sales[quietest].argsort(kind="stable")[: tuning.SPREAD_SAMPLES_A_DAY]])
        # MOCPD takes litres of variance for each half hour. Errors from sales would drown those of the idle intervals.
        noise = fit.residuals * (sales == 0)
        return Leftovers(day.ends - HOUR * hours, coarse(-(fit.rate + noise / hours) / 2, 7), fit.residuals[quietest])

    def _learn_trailing(self, trailed: Array, fit: Fit) -> None:
        """One step of a Kalman filter that forgets, so that it follows the seasons."""
        prior, forgotten = np.array(tuning.TRAILING_SHARES) ** -2.0, 1 / tuning.KEPT_SPANS
        self.information = self.information * (1 - forgotten) + trailed @ fit.precision @ trailed.T / fit.misfit
        pull = trailed @ fit.scaled / fit.misfit
        self.trailing = self.trailing + np.linalg.solve(self.information + np.diag(prior), pull)

    def newest(self) -> tuple[float, float]:
        """The last day's own rate and its error."""
        span = self.trend.table[:, -1].tolist()
        return span[LOSS] / span[HOURS], math.hypot(math.sqrt(span[VARIANCE]), tuning.WANDER_LPH)

    def fit(self) -> Fitted:
        spans = self.trend.table.astype(float)
        count, squares = len(self.trend), spans[HOURS] ** 2
        kernels = np.zeros((2, count, count))
        kernels[0].flat[:: count + 1], kernels[1].flat[:: count + 1] = squares, squares * spans[VARIANCE]
        return self.trend.fit(spans, Errors(kernels[1].copy(), kernels, _FIRST))


@dataclass(slots=True)
class NightsWitness:
    """MOCPD's state is stored apart from the rest, so this puts them together. `found` is the last day's changes."""

    nights: Nights
    points: ChangePoints
    parameters: Parameters | None
    memory: Memory
    found: tuple[ChangePoint, ...] = ()

    def enter(self, day: Day) -> bool:
        nights, self.found = self.nights, ()
        if (leftovers := nights.measure(day)) is None:
            return True
        if self.parameters and not day.last.sparse:
            self.found = tuple(self.points.observe_day(self.parameters, self.memory, leftovers, day.now))
        for change in self.found:
            if change.spread_ratio is None:
                nights.rose_at = day.now if change.shift_lph > 0 else -math.inf
        rates = nights.trend.table[LOSS, -tuning.FAMILIAR_D :] / nights.trend.table[HOURS, -tuning.FAMILIAR_D :]
        return nights.trend.is_due or bool(rates[-1] > np.sort(rates)[len(rates) // 2] + tuning.SUSPECTED_LPH)

    def testify(self, last: Surveyed) -> Evidence | None:
        nights, now = self.nights, last.raw.end
        if not nights.trend.is_current(now):
            return None
        fitted = nights.fit()
        evidence = nights.trend.testify(fitted, now)
        evidence.change_age_hours = (now - nights.rose_at) / HOUR
        evidence.pumping_since = partial(_pumping_since, fitted.spans, day_number(now))
        evidence.explain = partial(_explain, fitted, usual_loss(last.raw.density))
        return evidence


def _explain(fitted: Fitted, usual_lph: float, start: float, end: float) -> Explained:
    """Vapour that trails the sales is in proportion to them, so the books take it for the meters' error."""
    inside = fitted.inside(start, end)
    explained = fitted.explain(inside, usual_lph)
    explained.meter = float(fitted.spans[TRAILED] @ inside)
    explained.vapour -= explained.meter
    return explained


def _pumping_since(spans: Array, today: float, hours_ago: float) -> Rate:
    """A leak in the pipe takes a share of the time that the pump runs, and a meter's error takes a share of the litres.

    They part where sales overlap or vary in length. The error comes from how far the days differ among themselves.
    """
    information, is_after = spans[PUMP_INFORMATION] + 1e-9, spans[END] > today - hours_ago / 24
    sides = np.array((~is_after, is_after))
    if sides.sum(axis=1).min() < tuning.LEARNING_D:
        return UNKNOWN
    weights = sides @ information
    means = sides @ spans[PUMP_SCORE] / weights
    scatter = float(np.mean((spans[PUMP_SCORE] / information - means @ sides) ** 2 * information))
    return Rate(float(means[1] - means[0]), math.sqrt(max(scatter, 1.0) * (1 / weights).sum()))
