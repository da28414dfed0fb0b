"""Finds the clock offset, the period and the unit that best line a till's sales up with a gauge's falls.

With S(t) the litres sold up to time t by the till's clock, each total being spread evenly over its period,

    misfit(ahead) = mean over intervals of | r - mean(r) |,    r = fall - scale * (S(end + ahead) - S(start + ahead))

Taking out the mean of r makes the search blind to a steady loss.
"""

from typing import NamedTuple

import numpy as np

from tankwatch import tuning
from tankwatch.messages.units import IMPERIAL_GALLON, MINUTE, US_GALLON
from tankwatch.packing import Array

_SCALES = (US_GALLON, IMPERIAL_GALLON, 1 / US_GALLON, 1 / IMPERIAL_GALLON)
_COARSE_GRID = 5 * MINUTE
_FINE_GRID = np.arange(-_COARSE_GRID, _COARSE_GRID + 1, 20.0)
_MOST_TRIALS = 60_000


class Alignment(NamedTuple):
    ahead: float
    """Seconds by which the till's clock is ahead of the gauge's."""
    scale: float
    """Units of stock for each unit of sales."""


class Falls(NamedTuple):
    """Intervals with no delivery."""

    starts: Array
    ends: Array
    litres: Array


def period_of(times: Array) -> float:
    """The seconds that each sale covers if the sales are totals on a timetable, or else 0."""
    gaps = np.diff(np.unique(times))
    if len(gaps) < tuning.FEWEST_TOTALS:
        return 0.0
    usual = float(np.median(gaps))
    # Totals come a whole number of periods apart, or at the same times each day as shifts do.
    on_time = np.abs(gaps / usual - np.maximum((gaps / usual).round(), 1)) < tuning.TIMETABLE_TOLERANCE
    stamps_a_day = len(np.unique((times % 86400 / (30 * MINUTE)).round()))
    by_shift = len(gaps) >= 3 * stamps_a_day and stamps_a_day <= tuning.MOST_SHIFTS
    is_regular = usual >= tuning.SHORTEST_TOTAL_S and (on_time.mean() > tuning.TIMETABLE_SHARE or by_shift)
    return round(usual / MINUTE) * MINUTE if is_regular else 0.0


def cumulative(times: Array, volumes: Array, period: float) -> tuple[Array, Array]:
    """The corners of S(t)."""
    if not period:
        # A sale is stamped when it ends. On average its fuel went half-way through.
        middles = times - volumes / tuning.PUMP_L_PER_S / 2
        times, volumes = np.sort(middles), volumes[middles.argsort()]
    stamps, first = np.unique(times, return_index=True)
    after = np.add.reduceat(volumes, first).cumsum()
    gaps = np.diff(stamps, prepend=-np.inf)
    covers = np.where(gaps < tuning.LONGEST_SHIFT * period, gaps, period) if period else np.minimum(gaps, 1e-3)
    before = np.concatenate(([0.0], after[:-1]))
    return np.column_stack((stamps - covers, stamps)).ravel(), np.column_stack((before, after)).ravel()


def align(
    falls: Falls, corners: tuple[Array, Array], reach: float, current: Alignment, fixed: Alignment, is_blurred: bool
) -> Alignment:
    """Keep `current` unless another is clearly better. A part of `fixed` that is not NaN is not searched.

    `is_blurred` says that the totals are too long to follow the level, so that only their sum can show their unit.
    """
    # A spike must not decide the matter. Its limit comes from the intervals with trade, which may be few.
    trading = np.sort(falls.litres[falls.litres >= min(tuning.SMALLEST_SALE_L, falls.litres.max())])
    litres = falls.litres.clip(0, 2 * trading[len(trading) * 9 // 10] + 1)

    def sold(aheads: Array) -> Array:
        return np.asarray(
            np.interp(falls.ends + aheads[:, None], *corners) - np.interp(falls.starts + aheads[:, None], *corners)
        )

    def misfits(aheads: Array, scale: float) -> Array:
        residuals = litres - scale * sold(aheads)
        return np.asarray(np.abs(residuals - residuals.mean(axis=1, keepdims=True)).mean(axis=1))

    def best_ahead(scale: float) -> tuple[float, float]:
        if not np.isnan(fixed.ahead):
            return float(misfits(np.array([fixed.ahead]), scale)[0]), fixed.ahead
        spacing = _COARSE_GRID * max(1, round(2 * reach / _COARSE_GRID * len(litres) / _MOST_TRIALS))
        coarse = np.arange(-(reach // spacing), reach // spacing + 1) * spacing
        fine = coarse[misfits(coarse, scale).argmin()] + _FINE_GRID * spacing / _COARSE_GRID
        found = misfits(fine, scale)
        return float(found.min()), float(fine[found.argmin()])

    now, unshifted = misfits(np.array([current.ahead, 0.0]), current.scale).tolist()
    scatter = float(np.abs(litres - litres.mean()).mean())
    if now < tuning.NEARLY_ALIGNED_MISFIT * scatter:
        reach = min(reach, abs(current.ahead) + 2 * _COARSE_GRID)
    scales = {current.scale}
    if np.isnan(fixed.scale):
        ratio = litres.sum() / max(float(sold(np.array([current.ahead])).sum()), 1e-9)
        scales |= {scale for scale in (1.0, *_SCALES) if 1 / tuning.UNIT_RANGE < ratio / scale < tuning.UNIT_RANGE}
    (least, ahead), scale = min((best_ahead(scale), scale) for scale in sorted(scales))
    # Among hundreds of offsets, one fits a few intervals well by chance.
    needed = tuning.BETTER_ALIGNMENT * (1 - tuning.FEWEST_FALLS / (len(litres) + tuning.FEWEST_FALLS))
    explains = least < tuning.ALIGNED_MISFIT * scatter
    if scale != current.scale and not explains:
        ratio = litres.sum() / max(float(sold(np.array([current.ahead])).sum()), 1e-9)
        return Alignment(
            current.ahead, scale if is_blurred and abs(ratio / scale - 1) < tuning.DISPUTED_SHARE else current.scale
        )
    if scale == current.scale and not (explains and least < needed * now):
        return current
    is_in_step = abs(ahead) < _sale_seconds(corners) or (scale == current.scale and least > needed * unshifted)
    return Alignment(0.0 if is_in_step and np.isnan(fixed.ahead) else ahead, scale)


def _sale_seconds(corners: tuple[Array, Array]) -> float:
    """How long the usual litre's sale takes. Pumps differ in speed, so a smaller offset says nothing of a clock."""
    seconds, volumes = (np.diff(values)[::2] for values in corners)
    is_totals = seconds.max() > 1
    return MINUTE if is_totals else float(volumes @ volumes / max(volumes.sum(), 1.0)) / tuning.PUMP_L_PER_S
