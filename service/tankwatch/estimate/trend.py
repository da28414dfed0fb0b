"""The last weeks of a witness's spans, and the steady loss in them. The books and the nights each have their own.

For a span of h hours in which the tank holds a share v of its most,

    loss = level h v^p + baseline(t) h + warming + the witness's own errors

`level` is the leak of a full tank, and is found by levels.py. `baseline` is a harmless loss that stays near the usual
one. `warming` is whatever starts with a load and dies away: part is alike from load to load, and part is each load's
own. It is allowed far more where the thermometer could not be used.
"""

import math
from dataclasses import dataclass
from dataclasses import field as plain_field

import numpy as np
from msgspec import Struct, field
from scipy.optimize import isotonic_regression

from tankwatch import tuning
from tankwatch.estimate.day import Day
from tankwatch.estimate.errors import Errors, extra_variances, whitening
from tankwatch.estimate.evidence import UNKNOWN, Course, Evidence, Explained, Loss, Rate, Stretch
from tankwatch.estimate.levels import Scan, scan
from tankwatch.messages.units import DAY
from tankwatch.packing import Array, coarse

# END and LOAD are day numbers. A witness's own columns follow these.
SHARED_COLUMNS = 14
END, HOURS, LOSS, VOLUME, LOAD, UNSEEN, ODD_SWELLING, PUMP, QUICK, MIDDLE, SLOW, HELD, COST, EXTRA = range(14)
_FIRST = np.array((tuning.WANDER_LPH / 2, *[tuning.WARMING_SHARE] * 3)) ** 2
_UNSEEN = tuning.UNSEEN_WARMING_SHARE * np.array([[0.1], [0.4], [1.0]])
# Counted from a recent date, single precision holds a time to within a minute.
_EPOCH_DAYS = 20_000
_MOST_PASSES = 4


def day_number(time: float) -> float:
    return time / DAY - _EPOCH_DAYS


def usual_loss(density: float) -> float:
    """A tight tank's steady loss, which is mostly vapour."""
    return tuning.VAPOUR_LPH * (density < tuning.VOLATILE_BELOW_KG_M3)


def _middles(spans: Array) -> Array:
    return np.asarray(spans[END] - spans[HOURS] / 48)


def _fill(spans: Array) -> Array:
    return np.asarray((spans[VOLUME] / max(spans[VOLUME].max(), 1.0)).clip(0.01))


def by_head(spans: Array) -> Array:
    """The litres that each span loses through a hole that lets 1 L/h out of a full tank."""
    return np.asarray(spans[HOURS] * _fill(spans) ** tuning.HEAD_POWER)


@dataclass(slots=True)
class Fitted:
    """A trend's spans under its errors. The kernels are the witness's own, then a quick wander and the warmings."""

    spans: Array
    unit: Array
    errors: Errors
    baseline: Array
    sizes: Array
    new_hours: float = 0.0
    found: Scan = plain_field(init=False)
    precision: Array = plain_field(init=False)
    scaled: Array = plain_field(init=False)

    def part(self, kernels: slice) -> Array:
        """The litres of each span that these kernels account for."""
        return np.asarray(self.sizes[kernels] @ (self.errors.kernels[kernels] @ self.scaled))

    @property
    def wandered(self) -> Array:
        """The litres of each span that the harmless loss accounts for, beyond the usual one."""
        return np.asarray(self.baseline @ self.scaled + self.part(slice(-4, -3)))

    @property
    def scatter(self) -> float:
        """The litres by which the other spans usually fail to predict one."""
        return float(np.sort(self.precision.diagonal())[len(self.unit) // 2] ** -0.5)

    def inside(self, start: float, end: float) -> Array:
        middles = _middles(self.spans)
        return np.asarray((middles > day_number(start)) & (middles <= day_number(end)))

    def mean_rate(self, start: float, end: float) -> Rate:
        """Between two times, whatever it was outside them. A harmless loss counts, and its spread counts as error."""
        spans, inside = self.spans, self.inside(start, end)
        if (hours := float(spans[HOURS] @ inside)) < 2 * tuning.SHORTEST_DAY_H:
            return UNKNOWN
        whiten, leaked = whitening(self.errors.covariance(self.sizes), spans[EXTRA]), spans[HELD] * self.unit
        columns = whiten @ (np.array((inside, ~inside)) * spans[HOURS]).T
        cover = np.linalg.inv(columns.T @ columns + np.eye(2) * 1e-9)[0]
        rate = float(cover @ columns.T @ whiten @ (spans[LOSS] - leaked) + leaked @ inside / hours)
        # Fewer days than a month are scaled to what a whole one would give.
        days = min((spans[END, -1] - spans[END, 0] + 1) / tuning.MONTH_D, 1.0)
        unseen = tuning.MONTH_UNSEEN_LPH * float(spans[UNSEEN, inside].mean())
        lasting = tuning.MONTH_LASTING_SCATTER * self.scatter / 24
        return Rate(rate, math.hypot(math.sqrt(max(cover[0], 0.0) * days), tuning.MONTH_HARMLESS_LPH, unseen, lasting))

    def explain(self, inside: Array, usual_lph: float) -> Explained:
        vapour = self.wandered + usual_lph * self.spans[HOURS]
        leaked = self.spans[HELD] * self.unit
        # A lasting gain is neither, and stays unexplained.
        is_leak, is_small = self.spans[HELD] > tuning.SUSPECTED_LPH, np.abs(self.spans[HELD]) <= tuning.SUSPECTED_LPH
        return Explained(
            temperature=-float(self.part(slice(-3, None)) @ inside),
            vapour=-float((vapour + leaked * is_small) @ inside),
            leak=-float((leaked * is_leak) @ inside),
        )

    def course(self, first: int, began: float) -> Course:
        """The rates that never fall and best fit the spans since any earlier loss. They can be a step or a ramp."""
        spans, weights = self.spans, self.precision.diagonal()
        calm = int(np.flatnonzero(spans[HELD, :first] > tuning.SUSPECTED_LPH).max(initial=-1)) + 1
        levels = (spans[HELD] + (self.wandered + self.scaled / weights) / self.unit)[calm:]
        levels = isotonic_regression(levels, weights=(weights * self.unit**2)[calm:]).x
        if first > calm:
            levels = (levels - np.median(levels[: first - calm])).clip(0)
        levels[first - calm :] = levels[first - calm :].clip(1e-6)
        return Course(began, _middles(spans)[calm:], levels / levels[first - calm :].mean())

    def rise_along(self, course: Course) -> Rate:
        """Generalised least squares for a loss of that shape, so an error that could hide it counts as error."""
        spans, middles = self.spans, _middles(self.spans)
        if not (is_since := middles >= course.began).any():
            return UNKNOWN
        # The witnesses may date one loss a few days apart, and the end of a short gain is no rise.
        earlier = spans[HELD, ~is_since & (spans[END] > course.began - tuning.ONSETS_DIFFER_D)]
        before = max(earlier.min(), min(np.median(earlier), 0.0)) if len(earlier) else 0.0
        losses = spans[LOSS] - np.where(is_since, before, spans[HELD]) * self.unit
        shape = np.interp(middles, course.days, course.shares, left=0.0) * self.unit
        weights, share = self.precision @ shape, float(self.unit @ is_since / (spans[HOURS] @ is_since))
        information = float(weights @ shape) + 1e-12
        return Rate(share * float(weights @ losses) / information, share / math.sqrt(information))


class Trend(Struct):
    """`table` has one array a column. LOSS is beyond the usual harmless one."""

    table: Array = field(default_factory=lambda: np.empty((0, 0), np.float32))
    sizes: Array | None = None
    # The level before the oldest span, and the day number at which its loss began.
    carried: float = 0.0
    began: float = 0.0
    # The spans since the last fit, and whether that found nothing to follow.
    unfitted: int = 0
    is_calm: bool = False

    def __len__(self) -> int:
        return int(self.table.shape[1])

    def append(self, day: Day, end: float, hours: float, loss: float, *more: float) -> None:
        """`more` is the volume, the load's time, the pump's hours, the three warmings, and the witness's columns."""
        volume, load, pump, quick, middle, slow, *own = more
        count, table = len(self), self.table
        shared = (day_number(end), hours, loss - usual_loss(day.last.raw.density) * hours, volume, day_number(load))
        thermal = (not day.last.has_fine_temperature, day.odd_swelling * hours, pump, quick, middle, slow)
        # It starts with the level and the doubt of those before it.
        held, extra = (table[HELD, -1], table[EXTRA, -2:].min()) if count else (self.carried, 0.0)
        span = np.array((*shared, *thermal, held, 0.0, extra, *own), np.float32)[:, None]
        # These only size errors, and take less room once rounded.
        span[UNSEEN : SLOW + 1] = coarse(span[UNSEEN : SLOW + 1], 7)
        span[SHARED_COLUMNS + 2 :] = coarse(span[SHARED_COLUMNS + 2 :], 7)
        if count == tuning.KEPT_SPANS:
            table = self._make_room()
        self.table = np.concatenate((table, span), axis=1) if count else span
        self.unfitted += 1

    def _make_room(self) -> Array:
        """While a loss lasts, the calm spans before it stay. Without them it would come to look like the usual."""
        table, kept = self.table, tuning.FAMILIAR_D
        is_loss = table[HELD] > tuning.SUSPECTED_LPH
        if not is_loss[0] and is_loss[kept] and is_loss[kept:].mean() > 0.75:
            table[COST, kept + 3] += table[COST, kept + 2]
            return np.delete(table, kept + 2, axis=1)
        if self.carried <= tuning.SUSPECTED_LPH:
            self.began = float(table[END, 0] - table[HOURS, 0] / 24)
        self.carried = float(table[HELD, 0])
        return table[:, 1:]

    @property
    def is_due(self) -> bool:
        """Fitting is costly, and a loss takes days to count. So a calm tank is fitted only every few days."""
        return self.unfitted >= (tuning.LEARNS_EVERY_D if self.is_calm else 1)

    def is_current(self, now: float) -> bool:
        return bool(len(self)) and day_number(now) - float(self.table[END, -1]) < tuning.UNJUDGED_SPARSE_D

    def hold(self, level: float, since: float) -> None:
        """Take up a loss that was announced before these spans were fitted."""
        first = int(self.table[END].searchsorted(day_number(since))) if len(self) else 0
        if not first:
            self.carried, self.began = level, day_number(since)
        if len(self):
            self.table[HELD, first:] = level

    def credit(self, time: float, litres: float) -> None:
        """Take litres that are accounted for off the loss of the span that holds that time, if there is one."""
        if len(self):
            after = self.table[END] - day_number(time)
            holds = (after > -1e-3) & (after < self.table[HOURS] / 24 - 1e-3)
            self.table[LOSS, holds] -= litres
            self.table[EXTRA, holds] = 0.0

    def fit(self, spans: Array, own: Errors, unit: Array | None = None) -> Fitted:
        """Find the levels and learn the errors. `spans` is the table in double precision.

        `unit` is the litres that a level of 1 takes from each span, for a loss that does not run as a hole's does.
        """
        fitted = self._prepare(spans, own)
        fitted.unit = fitted.unit if unit is None else unit
        days, unit = np.minimum(spans[HOURS] / 24, 2.0), fitted.unit
        for _ in range(_MOST_PASSES):
            held, covariance = spans[HELD].copy(), fitted.errors.covariance(fitted.sizes) + fitted.baseline
            # No hole is ideal, and a change may fall anywhere inside its first span.
            leaked, jumps = held * unit, (held - np.concatenate(((self.carried,), held[:-1]))) * unit
            whiten = whitening(covariance, spans[EXTRA] + (tuning.SHAPE_ERROR * leaked) ** 2 + jumps * jumps / 8)
            fitted.found = found = scan(whiten, spans[LOSS], unit, held, spans[COST], days, self.carried)
            self._take_up(spans, found)
            precision = fitted.precision = whiten.T @ whiten
            scaled = fitted.scaled = precision @ (spans[LOSS] - spans[HELD] * unit)
            variances = 1 / precision.diagonal()
            extra = extra_variances(scaled * variances, np.maximum(variances - spans[EXTRA], 1e-6 * variances))
            sizes = fitted.errors.learn(fitted.sizes, precision, scaled, int(np.count_nonzero(extra > variances / 2)))
            moves = np.abs(extra - spans[EXTRA]) + ((spans[HELD] - held) * unit) ** 2
            is_settled = (moves < variances).all() and (sizes < 2 * fitted.sizes).all()
            spans[EXTRA] = extra
            if is_settled:
                break
            fitted.sizes = sizes
        fitted.new_hours = float(spans[HOURS, len(self) - self.unfitted :].sum())
        if self.unfitted:
            self.sizes, self.table[HELD : EXTRA + 1] = sizes.astype(np.float32), spans[HELD : EXTRA + 1]
            self.is_calm = len(self) > tuning.FAMILIAR_D and found.chance_of_loss < tuning.CALM_CHANCE
            self.unfitted = 0
        return fitted

    def _prepare(self, spans: Array, own: Errors) -> Fitted:
        hours, count = spans[HOURS], len(own.first)
        by_hours, fading = hours[:, None] * hours, np.exp(np.abs(spans[END, :, None] - spans[END]) / -tuning.WANDER_D)
        alike = (np.abs(spans[LOAD, :, None] - spans[LOAD]) < 0.01) + np.sqrt(np.sqrt(fading))
        warmings = spans[QUICK : SLOW + 1]
        kernels = np.empty((count + 4, len(hours), len(hours)))
        kernels[:count] = own.kernels
        quick = fading * fading
        quick *= quick
        np.multiply(by_hours, quick * quick, out=kernels[count])
        np.multiply(warmings[:, :, None] * warmings[:, None], alike, out=kernels[count + 1 :])
        if spans[UNSEEN].any():
            unseen = warmings * spans[UNSEEN] * _UNSEEN
            own.fixed[:] += unseen.T @ unseen * alike
        errors = Errors(own.fixed, kernels, np.concatenate((own.first, _FIRST)))
        unit, ullage = by_head(spans), tuning.ULLAGE_LPH * ((fill := _fill(spans)).mean() - fill)
        baseline = by_hours * (tuning.BASELINE_LPH**2 + tuning.WANDER_LPH**2 * fading + ullage[:, None] * ullage)
        return Fitted(spans, unit, errors, baseline, errors.first if self.sizes is None else self.sizes.astype(float))

    def _take_up(self, spans: Array, found: Scan) -> None:
        first, held, costs = found.first, spans[HELD], spans[COST]
        held[first:], costs[first:], costs[first] = found.level, 0.0, found.cost
        # A level that is over within days was an error. Left out of the levels, it teaches how large those can be.
        previous = first - 1
        while previous > 0 and held[previous - 1] == held[previous]:
            previous -= 1
        if previous > 0 and spans[HOURS, previous:first].sum() < tuning.SHORTEST_LEVEL_H:
            held[previous:first], costs[previous:first] = held[previous - 1], 0.0

    def testify(self, fitted: Fitted, now: float) -> Evidence:
        spans, found, unit, today = fitted.spans, fitted.found, fitted.unit, day_number(now)
        hours, variance = spans[HOURS], 1 / fitted.precision[-1, -1]
        newest = (fitted.scaled[-1] * variance + spans[HELD, -1] * unit[-1]) / hours[-1]
        evidence = Evidence(
            chance_of_loss=found.chance_of_loss,
            chance_of_leak=found.chance_of_leak,
            newest=Stretch(fitted.new_hours, float(newest), math.sqrt(variance) / hours[-1], float(spans[VOLUME, -1])),
            is_enough=len(self) >= tuning.LEARNING_D,
            rise_along=fitted.rise_along,
            rate_between=fitted.mean_rate,
        )
        if found.chance_of_loss > 0.5 and found.level > 0:
            self._describe_loss(evidence, fitted, today)
        return evidence

    def first_of_loss(self, fitted: Fitted) -> int:
        """A loss began after the last level that was at rest, or so much larger that it was another loss."""
        held = fitted.spans[HELD, : fitted.found.first]
        quiet = np.flatnonzero((held <= tuning.SUSPECTED_LPH) | (held > tuning.WORSENED_FACTOR * fitted.found.level))
        return int(quiet[-1]) + 1 if len(quiet) else 0

    def _describe_loss(self, evidence: Evidence, fitted: Fitted, today: float) -> None:
        spans, found, first = fitted.spans, fitted.found, self.first_of_loss(fitted)
        hours, leaked = spans[HOURS], spans[HELD] * fitted.unit
        # What each span seemed to lose, once the errors that are understood are taken out.
        apparent = leaked + fitted.part(slice(-4, -3)) + fitted.scaled / fitted.precision.diagonal()
        unbegun = (1 - min(max(apparent[first] / max(leaked[first], 1e-9), 0.0), 1.0)) * bool(first)
        seen = float(hours[first:].sum() - unbegun * hours[first])
        rate = float(leaked[first:].sum() / hours[first:].sum())
        is_older = not first and self.carried > tuning.SUSPECTED_LPH
        began = self.began if is_older else float(spans[END, first] - (1 - unbegun) * hours[first] / 24)
        margin = 2 * math.hypot(found.error, tuning.SHAPE_ERROR * rate)
        high = max(rate, found.level) + margin
        evidence.loss = Loss(rate, max(rate - margin, 0.0), high, 24 * (today - began), rate * seen)
        evidence.course = fitted.course(first, began)
        evidence.hours_seen, evidence.pump_hours = seen, float(spans[PUMP, first:].sum())
        # Until the tank has been seen at rest for a while, nobody knows what its errors can do.
        evidence.untried = max(1 - first / tuning.FAMILIAR_D, 0.0)
        evidence.imitable = float(spans[ODD_SWELLING, first:].sum()) + evidence.untried * tuning.UNTRIED_L
