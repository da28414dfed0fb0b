"""The share of each sale that the gauge fails to show: chart error by level, plus meter bias over time."""

import numpy as np
from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.packing import Array

_BINS = 48
# Bins widen with the square root of the volume, so any tank spans a useful number of them.
_ROOT_LITRES_PER_BIN = 7.0


def _bins(volumes: Array) -> Array:
    return np.minimum(np.sqrt(np.maximum(volumes, 0)) / _ROOT_LITRES_PER_BIN, _BINS - 1).astype(np.intp)


class Chart(Struct):
    """error(v) = (the mean error of past sales near volume v) + bias."""

    # For each bin: litres sold, and their weighted sums of the tank's volume and of the error.
    sums: Array = field(default_factory=lambda: np.zeros((3, _BINS), np.float32))
    bias: float = 0.0
    """How far recent sales have moved from the learnt chart. Positive: the meters count more than leaves."""
    # The last day's own figure for the bias, and how much that moves from day to day.
    latest: float = 0.0
    jitter: float = tuning.CHART_KNOWN_ERROR

    def predict(self, volumes: Array) -> tuple[Array, Array]:
        """The error at each volume as a share of sales, and its uncertainty."""
        known = self.sums[0] >= tuning.CHART_KNOWN_AFTER_L
        if not np.count_nonzero(known):
            return np.zeros(len(volumes)), np.full(len(volumes), tuning.CHART_UNKNOWN_ERROR)
        sold, volume, error = self.sums.compress(known, axis=1)
        uncertainty = np.where(known[_bins(volumes)], tuning.CHART_KNOWN_ERROR, tuning.CHART_UNKNOWN_ERROR)
        return np.interp(volumes, volume / sold, error / sold) + self.bias, uncertainty

    def learn(self, volumes: Array, sales: Array, errors: Array, predicted: Array) -> None:
        bins = _bins(volumes)
        sold = self.sums[0, bins]
        settled = sold >= 4 * tuning.CHART_KNOWN_AFTER_L
        if (litres := float(sales @ settled)) > 0:
            surprise = float((errors - predicted * sales) @ settled) / litres
            surprise = max(-tuning.METER_ERROR, min(tuning.METER_ERROR, surprise))
            self.jitter += (abs(self.bias + surprise - self.latest) - self.jitter) / tuning.MONTH_D
            self.latest = self.bias + surprise
            self.bias += surprise * min(litres / (litres + tuning.BIAS_MEMORY_L), 1 / tuning.LEARNING_D)
        # A full bin stops learning. If it went on, a slow drift of the meters would become the chart.
        open_sales = sales * (sold < tuning.CHART_MEMORY_L)
        if not np.count_nonzero(open_sales):
            return
        added = (open_sales, open_sales * volumes, (errors - self.bias * sales) * (open_sales > 0))
        self.sums += np.array([np.bincount(bins, weights, _BINS) for weights in added], np.float32)
