"""One day's loss at the times when nothing is sold, by generalised least squares.

For interval i, of h hours with s litres sold, between readings i and i + 1:

    loss[i] = rate h[i] + share(v[i]) s[i] + e[i] - e[i + 1] + own[i]

`share` is the meters' and the chart's error. It is found afresh each day, so neither can move the rate, and the idle
intervals decide it. e is a reading's error, which cancels along a run and is larger soon after sales. `own` is drift in
proportion to h and metering in proportion to s². With P the inverse covariance and a = P loss, a reading or an interval
with direction d stands out by d'a / sqrt(d'P d). The worst is left out, and so on until none stands out.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.estimate.errors import whitening
from tankwatch.packing import Array

_FIRST = np.array(tuning.NIGHT_ERRORS) ** 2
_ANY_RATE_LPH = 30.0


class Noise(Struct):
    """The variances of: a reading, a reading for each litre lately sold, an hour's drift, and a litre's metering."""

    sizes: Array = field(default_factory=_FIRST.copy)
    weights: Array = field(default_factory=lambda: np.ones(len(_FIRST)))

    def learn(self, shown: Array, expected: Array) -> None:
        """Move each toward its likeliest value, by the weight of the day's evidence."""
        shown = np.minimum(shown, tuning.MOST_GROWTH * expected)
        self.sizes = np.maximum(self.sizes * (self.weights + shown) / (self.weights + expected), _FIRST / 100)
        self.weights = np.minimum(self.weights + expected / 2, tuning.NOISE_MEMORY)


class Fit(NamedTuple):
    rate: float
    variance: float
    weights: Array
    """They turn any column of litres into a rate the same way."""
    precision: Array
    scaled: Array
    misfit: float
    """How many times the expected variance the day showed, and at least 1."""
    causes: Array
    """The size of each cause."""
    residuals: Array


def fit_day(
    losses: Array, hours: Array, sales: Array, lately: Array, causes: Array, known: tuple[Array, Array], noise: Noise
) -> Fit:
    """`causes` are columns whose sizes have a prior of N(0, 1). `lately` is the litres sold just before each reading.

    `known` holds the variances, beyond the usual, of each reading and each interval.
    """
    count, (reading, lag, drift, metering) = len(hours), noise.sizes.tolist()
    lags, squares = lately * lately, sales * sales
    readings, own = reading + lag * lags + known[0], drift * hours + metering * squares + known[1]
    rates = losses / hours
    guess = float(np.sort(rates)[count // 2])
    losses, columns = losses - guess * hours, np.concatenate((causes, (hours * (_ANY_RATE_LPH + abs(guess)))[None]))
    covariance = columns.T @ columns
    covariance.flat[1 :: count + 1] -= readings[1:-1]
    covariance.flat[count :: count + 1] -= readings[1:-1]
    whiten = whitening(covariance, own + readings[:-1] + readings[1:])
    precision = whiten.T @ whiten
    # One row for each interval, then one for each reading.
    directions = _directions(count)
    pulls, limit, left_out = directions @ precision, 0.0, 0
    while True:
        scaled, spread = pulls @ losses, np.einsum("ij,ij->i", pulls, directions)
        standing = scaled * scaled / np.maximum(spread, 1e-9)
        # On a day that is noisy throughout, nothing stands out.
        limit = limit or tuning.GATE_SIGMAS**2 * max(2 * float(np.sort(standing)[count]), 1.0)
        worst = int(standing.argmax())
        if standing[worst] < limit or left_out > count // 4:
            break
        pulls -= (directions @ pulls[worst])[:, None] * (pulls[worst] / spread[worst])
        left_out += 1
    shown = scaled * scaled
    parts = [
        (part[count:].sum(), part[count:] @ lags, part[:count] @ hours, part[:count] @ squares)
        for part in (shown, spread)
    ]
    shown, expected = np.array(parts) * noise.sizes
    noise.learn(shown, expected)
    precision, scaled, prior = pulls[:count], scaled[:count], (_ANY_RATE_LPH + abs(guess)) ** 2
    weights, misfit = prior * (hours @ precision), max(float((shown.sum() + 2) / (expected.sum() + 2)), 1.0)
    variance = max(prior * (1 - float(weights @ hours)), 1e-6) * misfit
    residuals = (directions[count:].T * (readings - known[0])) @ (directions[count:] @ scaled) + (
        own - known[1]
    ) * scaled
    rate = guess + float(weights @ losses)
    return Fit(
        rate,
        variance if math.isfinite(variance) else prior,
        weights,
        precision,
        scaled,
        misfit,
        causes @ scaled,
        residuals,
    )


@cache
def _directions(count: int) -> Array:
    return np.concatenate((np.eye(count), np.eye(count + 1, count) - np.eye(count + 1, count, -1)))
