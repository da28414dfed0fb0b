"""The chart, the meters and the tickets, fitted together.

By the meters' measure, the true volume is the shown one plus e(shown), where e is made of straight pieces. For a fall
from v0 to v1 over h hours with s litres sold, and for a load that raises the level from v0 to v1,

    v0 - v1 + e(v0) - e(v1) = s + rate h
    v1 - v0 + e(v1) - e(v0) = (1 + meter) ticket

The falls give e. Within a cycle the meters and the chart's slope look alike, but over whole cycles the chart cancels,
so the loads give `meter`, and the chart is scaled to match. With no tickets the meters are the standard. Rows and bends
that miss widely count for less, so a short load, a theft, a dent or a jump spoils nothing else.
"""

from typing import NamedTuple

import numpy as np

from tankwatch import tuning
from tankwatch.packing import Array

_PASSES = 8
_FAIR_SIGMAS = 1.5
_LEAST_SCALE = 0.01


class Falls(NamedTuple):
    opening: Array
    loss: Array
    sales: Array
    hours: Array
    eras: Array
    """One row for each time at which the meters may have changed: whether the fall came before it."""


class Loads(NamedTuple):
    opening: Array
    rise: Array
    ticket: Array


class Fit(NamedTuple):
    knots: Array
    errors: Array
    """True less shown litres at each knot. Only differences are measured, so the mean slope is run back to empty."""
    deviations: Array
    meters: Array
    """The share by which the meters count too much: now, and then the change at each era."""
    meter_deviation: float
    load_scatter: float
    """As a share of the ticket."""


def _crossed(knots: Array, opening: Array, closing: Array) -> Array:
    """The signed litres of each piece that lie between two levels. The outer pieces run on for ever."""
    low, high = np.append(-np.inf, knots[1:-1]), np.append(knots[1:-1], np.inf)
    return np.asarray(closing[:, None].clip(low, high) - opening[:, None].clip(low, high))


def _scale(misses: Array, least: float) -> float:
    return max(1.48 * float(np.median(np.abs(misses))), least) if len(misses) else least


def fit_chart(falls: Falls, loads: Loads, pieces: int, any_rate_lph: float) -> Fit:
    closing = falls.opening - falls.sales - falls.loss
    levels = np.sort(np.concatenate((falls.opening, closing)))
    spikes = len(levels) // 200
    knots = np.linspace(levels[spikes], max(levels[-1 - spikes], levels[spikes] + 1), pieces + 1)
    rows = np.hstack((_crossed(knots, closing, falls.opening), np.vstack((falls.eras * falls.sales, -falls.hours)).T))
    priors = np.array([*[1.0] * pieces, *[tuning.LEGAL_METER_ERROR / 2] * len(falls.eras), any_rate_lph]) ** -2.0
    sizes = np.sqrt(falls.sales.clip(0) + tuning.STEP_PIECE_L)
    found, cover = _regress(rows / sizes[:, None], -falls.loss / sizes, pieces, np.diag(priors))
    slopes, topped = found[:pieces], loads.opening + loads.rise
    ratios = (loads.rise + _crossed(knots, loads.opening, topped) @ slopes) / loads.ticket - 1
    meter, deviation, scatter = _meter_from(ratios)
    shapes = _crossed(knots, knots[:1].repeat(pieces + 1), knots) + knots[0] / pieces
    variances = np.einsum("ij,jk,ik->i", shapes, cover[:pieces, :pieces], shapes).clip(0) + (deviation * knots) ** 2
    errors = (knots + shapes @ slopes) / (1 + meter) - knots
    return Fit(knots, errors, np.sqrt(variances), np.append(meter, found[pieces:-1]), deviation, scatter)


def _regress(rows: Array, targets: Array, pieces: int, priors: Array) -> tuple[Array, Array]:
    """Huber's regression, in which each bend between two pieces is one more row that should be nothing."""
    count, bends = len(rows), np.diff(np.eye(pieces, rows.shape[1]), axis=0)
    rows, targets = np.vstack((rows, bends)), np.pad(targets, (0, len(bends)))
    misses, scales = np.zeros(len(rows)), np.full(len(rows), tuning.CHART_BEND / pieces)
    scales[:count] = _scale(targets[:count], _LEAST_SCALE) / 4
    for _ in range(_PASSES):
        weights = 1 / scales**2 / np.maximum(np.abs(misses) / scales / _FAIR_SIGMAS, 1.0)
        cover = np.linalg.inv(rows.T * weights @ rows + priors)
        found = cover @ (rows.T @ (weights * targets))
        misses = targets - rows @ found
        scales[:count] = _scale(misses[:count], _LEAST_SCALE)
    return found, cover


def _meter_from(ratios: Array) -> tuple[float, float, float]:
    """The meters' error by the loads, its deviation, and the scatter of the loads."""
    if not len(ratios):
        return 0.0, tuning.LEGAL_METER_ERROR, 1.0
    middle = float(np.median(ratios))
    scatter = _scale(ratios - middle, tuning.TICKET_ERROR)
    fair = ratios[np.abs(ratios - middle) <= tuning.OUTLIER_SIGMAS * scatter]
    # A few loads cannot show how widely they scatter.
    return float(fair.mean()), (scatter + tuning.LEGAL_METER_ERROR / len(fair)) / len(fair) ** 0.5, scatter
