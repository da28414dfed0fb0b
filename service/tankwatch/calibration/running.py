"""A tank's calibration as the service keeps it: its last loads, and a coarse fit to those and to its books."""

import numpy as np
from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.calibration.fit import Falls, Loads, fit_chart
from tankwatch.estimate import books, trend
from tankwatch.packing import Array, Floats, singles

_PIECES = 10
_KEPT_LOADS = 24
# The meters may have changed so many days ago.
_ERAS_D = np.array([[10.0], [20.0], [30.0], [45.0]])


class Calibration(Struct):
    # Three values a load: the level before it, the rise, and its ticket.
    loads: Floats = field(default_factory=singles)
    is_stale: bool = False
    # The shown volumes, and true less shown at each.
    chart: Array = field(default_factory=lambda: np.zeros((2, 0), np.float32))
    meter: float = 0.0
    """The share by which the meters now count too much,"""
    meter_deviation: float = 1.0
    month_meter: float = 0.0
    """and the same over the last month."""
    load_scatter: float = 1.0
    sales_a_day: float = 0.0

    @property
    def is_known(self) -> bool:
        return len(self.loads) >= 3 * tuning.PATTERN_INTERVALS and bool(self.chart.size)

    def add_load(self, opening: float, rise: float, ticket: float) -> None:
        self.loads.extend((round(opening), round(rise), round(ticket)))
        del self.loads[: -3 * _KEPT_LOADS]
        self.is_stale = True

    def correction(self, opening: float, closing: float) -> float:
        """The true change of stock between two shown volumes, less the shown change."""
        if not self.chart.size:
            return 0.0
        knots, errors = self.chart.astype(float)
        levels = np.array((opening, closing))
        beyond = (levels - levels.clip(knots[0], knots[-1])) * (errors[-1] - errors[0]) / (knots[-1] - knots[0])
        return float(np.diff(np.interp(levels, knots, errors) + beyond)[0])

    def refit(self, spans: Array, since_day: float) -> None:
        """`spans` are the books'. The month's figure is for those that end after that day number."""
        self.is_stale = False
        if spans.shape[1] < tuning.LEARNING_D or not spans[books.SALES].any():
            return
        spans = spans.astype(float)
        ends, hours, sales = spans[trend.END], spans[trend.HOURS], spans[books.SALES]
        leaked = (
            spans[trend.HELD]
            * hours
            * (spans[trend.VOLUME] / max(spans[trend.VOLUME].max(), 1)).clip(0) ** tuning.HEAD_POWER
        )
        falls = Falls(spans[books.OPENING], spans[trend.LOSS] - leaked, sales, hours, ends < ends[-1] - _ERAS_D)
        fit = fit_chart(falls, Loads(*np.array(self.loads, float).reshape(-1, 3).T), _PIECES, tuning.SHIFT_LPH)
        self.chart, self.load_scatter = np.array((fit.knots, fit.errors), np.float32), fit.load_scatter
        self.meter, self.meter_deviation = float(fit.meters[0]), float(fit.meter_deviation)
        weights = sales * (ends > since_day) + 1e-9
        self.month_meter = self.meter + float(fit.meters[1:] @ falls.eras @ weights / weights.sum())
        self.sales_a_day = 24 * float(sales.sum() / hours.sum())
