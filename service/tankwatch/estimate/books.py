"""The books: one span a day, and one on each side of a load. They see any loss, at any hour.

To the trend's errors, a span that sells s litres and takes the volume from v0 to v1 adds

    meter(t) s + chart(v0) - chart(v0 - s) + e0 - e1 + scatter

`meter` is a share of sales, some percent out and wandering. `chart` is a sum of waves in the volume. Only the fall that
sales caused enters it, or a wrong enough chart could explain any leak. e0 and e1 are the errors of the two readings,
which neighbouring spans share. No ticket is used. A loss that is shown to go with the sales takes level s / mean(s / h)
from each span in place of a hole's share, or the meters' error would in time absorb it.
"""

from functools import partial

import numpy as np
from msgspec import Struct, field
from scipy.special import ndtri

from tankwatch import tuning
from tankwatch.estimate import day as rows_of
from tankwatch.estimate.day import Day
from tankwatch.estimate.errors import Errors
from tankwatch.estimate.evidence import Evidence, Explained
from tankwatch.estimate.trend import END, HELD, HOURS, LOSS, SHARED_COLUMNS, Fitted, Trend, by_head, usual_loss
from tankwatch.messages.units import HOUR
from tankwatch.packing import Array
from tankwatch.survey.surveyed import Surveyed

# A doubt is negative for a reading that was not taken at the day's quiet hour.
SALES, OPENING, OPENING_DOUBT, CLOSING_DOUBT, TRAILING = range(SHARED_COLUMNS, SHARED_COLUMNS + 5)
COLUMNS = TRAILING + len(tuning.TRAILING_H)
_FIRST = np.array(tuning.BOOK_ERRORS) ** 2
# Half-waves over the tank, for the chart's bow. Together they have a slope of about 1.
_WAVES = np.arange(1, 9) * np.pi * 0.8
_HEIGHTS = np.arange(1, 9) ** -1.5 / _WAVES


class Books(Struct):
    trend: Trend = field(default_factory=Trend)
    # The loss among the spans has been shown to go with the sales, and not with the hours.
    follows_sales: bool = False

    def enter(self, day: Day) -> bool:
        for first, after in _unbroken(day):
            self._enter(day, first, after)
        return self.trend.is_due

    def testify(self, last: Surveyed) -> Evidence | None:
        if not self.trend.is_current(last.raw.end):
            return None
        is_new, fitted = self.trend.unfitted, self._fit(last.step)
        evidence = self.trend.testify(fitted, last.raw.end)
        evidence.explain = partial(_explain, fitted, usual_loss(last.raw.density))
        if evidence.loss.rate:
            first = self.trend.first_of_loss(fitted)
            odds = _log_odds_of_steady(fitted, first)
            evidence.form = "steady" if odds > tuning.STEADY_LOG_ODDS else "with sales"
            if is_new and abs(odds) > tuning.STEADY_LOG_ODDS:
                self.follows_sales = odds < 0
            # With no calm days to compare, the meters may be out by the legal share, or by what the books gain.
            sold, lost = fitted.spans[[SALES, LOSS], first:].sum(axis=1).tolist()
            evidence.imitable += evidence.untried * max(tuning.LEGAL_METER_ERROR * sold, -lost)
            # Real books err the same way for days on end, by about as much as they scatter.
            evidence.imitable += tuning.LASTING_SCATTER * _own_scatter(fitted, first) * evidence.hours_seen / 24
        return evidence

    def _enter(self, day: Day, first: int, after: int) -> None:
        rows = day.rows[:, first:after]
        totals = rows.sum(axis=1).tolist()
        (hours, loss, sales), closing = totals[: rows_of.SALES + 1], float(rows[rows_of.VOLUME, -1])
        # Sales that the survey disputes may be another tank's. They are believed where they nearly add up.
        is_wrong = rows[rows_of.TILL].max() == rows_of.DISPUTED and abs(loss) > tuning.DISPUTED_SHARE * sales
        if hours < tuning.SLOSH_H or is_wrong:
            return
        end, opening = float(day.ends[after - 1]), closing + loss + sales
        doubts = [(day.doubts[at] + 1e-3) * (1 if at in (0, len(day.ends)) else -1) for at in (first, after)]
        load, warming = end - HOUR * rows[rows_of.SINCE_LOAD, -1], day.warming[:, first:after].sum(axis=1)
        own = (sales, opening, *doubts, *(day.trailing[:, after] - day.trailing[:, first]))
        self.trend.append(day, end, hours, loss, (opening + closing) / 2, load, totals[rows_of.PUMP], *warming, *own)

    def _fit(self, step: float) -> Fitted:
        spans = self.trend.table.astype(float)
        hours, sales, doubts = spans[HOURS], spans[SALES], spans[OPENING_DOUBT:TRAILING]
        count, by_sales = len(hours), sales[:, None] * sales
        joined = np.abs(spans[END, 1:] - hours[1:] / 24 - spans[END, :-1]) < 0.01
        highest = max(float(spans[OPENING].max()), 1.0)
        ends = np.cos((np.array((spans[OPENING], spans[OPENING] - sales)) / highest)[:, :, None] * _WAVES)
        waves = (ends[0] - ends[1]) * (_HEIGHTS * highest)
        kernels, fixed = np.zeros((len(_FIRST), count, count)), by_sales * tuning.METER_ERROR**2
        kernels[0].flat[:: count + 1] = hours / 24 * 0.5 + 0.5 * (sales / max(sales.mean(), 1.0)) ** 2
        _add_readings(kernels[1], np.ones((2, count)), joined)
        _add_readings(kernels[2], doubts, joined)
        _add_readings(kernels[3], 1.0 * (doubts < 0), joined)
        fixed += kernels[1] * (step * step / 12)
        # The meters wander as a random walk, which starts from the oldest span.
        age = (spans[END] - spans[END, 0]) / tuning.MONTH_D
        np.multiply(by_sales, np.minimum(age[:, None], age), out=kernels[4])
        kernels[5], kernels[7] = waves @ waves.T, spans[TRAILING:].T @ spans[TRAILING:]
        # Dents and jumps: two spans share the error of the levels that both passed through.
        top, bottom = spans[OPENING], spans[OPENING] - sales
        kernels[6] = (np.minimum(top[:, None], top) - np.maximum(bottom[:, None], bottom)).clip(0) / highest
        # A loss may come in pieces. That is no error of the books, so it must not teach them to doubt it.
        kernels[8].flat[:: count + 1] = spans[HELD].clip(0) ** 2 * 24 * hours
        self.follows_sales = self.follows_sales and bool(spans[HELD].max() > tuning.SUSPECTED_LPH and sales.any())
        unit = (sales + 1) * (hours.sum() / sales.sum()) if self.follows_sales else None
        return self.trend.fit(spans, Errors(fixed, kernels, _FIRST), unit)


def _own_scatter(fitted: Fitted, first: int) -> float:
    """The books' scatter apart from the loss since that span: what they showed before it, or by their gains since."""
    if first < tuning.LEARNING_D:
        return fitted.scatter
    misses = fitted.scaled / fitted.precision.diagonal()
    gains = (misses + fitted.spans[HELD] * fitted.unit)[first:].clip(max=0)
    shown = max(np.median(np.abs(misses[:first])) / ndtri(0.75), np.sqrt(2 * np.mean(gains**2)))
    return min(fitted.scatter, float(shown))


def _log_odds_of_steady(fitted: Fitted, first: int) -> float:
    """By how much the hours explain the loss since that span better than the sales do."""
    spans, is_since = fitted.spans, np.arange(len(fitted.unit)) >= first
    shapes = np.array((by_head(spans), spans[HOURS], spans[SALES] + 1e-9)) * is_since
    scaled = fitted.scaled + fitted.precision @ (spans[HELD] * fitted.unit * is_since)
    *steady, by_sales = (shapes @ scaled) ** 2 / (shapes @ fitted.precision * shapes).sum(axis=1) / 2
    return float(max(steady) - by_sales) if spans[SALES, first:].any() else np.inf


def _explain(fitted: Fitted, usual_lph: float, start: float, end: float) -> Explained:
    return fitted.explain(fitted.inside(start, end), usual_lph)


def _unbroken(day: Day) -> list[tuple[int, int]]:
    """The runs of intervals that have their sales, a live reading at each end, and no part of a load."""
    rows = day.rows
    since, gauge = rows[rows_of.SINCE_LOAD], rows[rows_of.GAUGE]
    is_out = (since < tuning.SLOSH_H / 2) | (rows[rows_of.TILL] == rows_of.UNKNOWN)
    if not (is_out.any() or gauge.any()):
        return [(0, len(since))]
    if not day.last.sparse:
        is_out[:-1] |= since[1:] == 0
    edges, runs = np.flatnonzero(np.diff(is_out, prepend=True, append=True)).tolist(), []
    for first, after in zip(edges[::2], edges[1::2], strict=True):
        if len(live := np.flatnonzero(gauge[first:after] == rows_of.LIVE)):
            runs.append((first + int(live[0]), first + int(live[-1]) + 1))
    return runs


def _add_readings(kernel: Array, errors: Array, joined: Array) -> None:
    opening, closing = errors
    stride = len(opening) + 1
    kernel.flat[::stride] = opening * opening + closing * closing
    kernel.flat[1::stride] = kernel.flat[stride - 1 :: stride] = -closing[:-1] * opening[1:] * joined
