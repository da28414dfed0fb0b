"""Which steady losses, starting when, best explain a run of spans.

A tank's loss is a level that stays put for a while and then changes. The levels so far are `held`. Each hypothesis
keeps them up to some span s and has one new level r from there on. With W the whitening of the spans' errors, a the
litres that a level of 1 takes from each span from s on, and y the losses less the levels before s,

    score = (W a)·(W y),    information = |W a|²

and a prior N(m, d²) on r multiplies the likelihood exp(-|W y|² / 2) by

    exp((d² score² + 2 m score - m² information) / (2 (1 + d² information))) / sqrt(1 + d² information)

The prior is a mixture: no loss, a harmless shift, leaks of every size, and gains. Each earlier change keeps the cost
that it had when it was taken up, so a hypothesis that does away with one gets that back.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tankwatch import tuning
from tankwatch.packing import Array

_LEAKS = tuning.LEAKING_LPH * 2.0 ** np.array([0, 1, 2, 3.5, 5, 7, 9, 11])
_SIZES = np.concatenate((_LEAKS, -_LEAKS[1::2]))
# The first two components are the level staying at or returning to rest, and a harmless shift.
_MEANS = np.concatenate(([0.0, 0.0], _SIZES))[:, None]
_VARIANCES = np.concatenate(([1e-3, tuning.SHIFT_LPH], tuning.LEAK_SIZE_SPREAD * _SIZES))[:, None] ** 2
_SIZE_ODDS = np.minimum(2 * tuning.LEAKING_LPH / np.abs(_SIZES), 1.0) + tuning.ANY_SIZE_ODDS
_SIZE_ODDS *= np.where(_SIZES > 0, 1.0, tuning.GAIN_ODDS) / _SIZE_ODDS[: len(_LEAKS)].sum()


def _log_chances(rest: float, shift: float, leak: float) -> Array:
    return np.log(np.concatenate(([rest, shift], leak * _SIZE_ODDS)))[:, None]


_FROM_REST = _log_chances(tuning.SHIFT_A_DAY, tuning.SHIFT_A_DAY, tuning.LEAK_CHANGE_A_DAY)
_FROM_LEAK = _log_chances(tuning.LEAK_CHANGE_A_DAY, tuning.LEAK_CHANGE_A_DAY / 2, tuning.SHIFT_A_DAY)
_AT_FIRST = _log_chances(1.0, tuning.SHIFT_A_DAY, tuning.LEAKING_FROM_START)[:, 0]
_THRESHOLDS = np.array([tuning.SUSPECTED_LPH, tuning.LEAKING_LPH])[:, None, None]


class Scan(NamedTuple):
    chance_of_loss: float
    chance_of_leak: float
    first: int
    """The span at which the likeliest last level begins,"""
    level: float
    error: float
    cost: float
    """and the log of the odds against such a change."""


def _from_each_span(columns: Array) -> Array:
    return columns[:, ::-1].cumsum(axis=1)[:, ::-1]


def scan(whiten: Array, losses: Array, unit: Array, held: Array, costs: Array, days: Array, carried: float) -> Scan:
    """`unit` is the litres that a level of 1 takes from each span, and `carried` the level before the first."""
    shapes = _from_each_span(whiten * unit)
    residuals = (whiten @ (losses - held * unit))[:, None] + _from_each_span(whiten * (held * unit))
    scores, information = np.einsum("ij,ij->j", shapes, residuals), np.einsum("ij,ij->j", shapes, shapes) + 1e-12
    before = np.concatenate(((carried,), held[:-1]))
    priors = np.where(before > tuning.SUSPECTED_LPH, _FROM_LEAK, _FROM_REST) + np.log(days)
    priors[:, 0] = _AT_FIRST
    means, variances = _MEANS.repeat(len(held), 1), _VARIANCES.repeat(len(held), 1)
    if carried:
        means[0, 0], variances[0, 0] = carried, variances[0, 0] + (tuning.SHAPE_ERROR * carried) ** 2
        priors[1, 0] = np.log(tuning.LEAK_CHANGE_A_DAY)
    widening = 1 + variances * information
    levels = (means + variances * scores) / widening
    # This is the factor above, over the likelihood at the best r. Written so, large losses keep their precision.
    best = scores / information
    factors = priors - ((best - means) ** 2 * information / widening + np.log(widening)) / 2
    residuals -= shapes * best
    odds = factors + (costs.cumsum() - costs - np.einsum("ij,ij->j", residuals, residuals) / 2)
    odds = np.exp(np.maximum(odds - odds.max(), -100))
    odds /= odds.sum()
    above = odds * ndtr((levels - _THRESHOLDS) * np.sqrt(widening / variances))
    of_loss, of_leak = above.sum(axis=(1, 2)).tolist()
    # A loss's chance is spread over many possible starts, so they are not set one by one against "no change".
    odds = above[0] if of_loss > 0.5 else odds - above[0]
    first = int(odds.sum(axis=0).argmax())
    level = float(odds[:, first] @ levels[:, first] / odds[:, first].sum())
    cost = float(np.logaddexp.reduce(factors[:, first]) + (best[first] - level) ** 2 * information[first] / 2)
    return Scan(min(of_loss, 1.0), min(of_leak, 1.0), first, level, float(information[first] ** -0.5), min(cost, 0.0))
