"""Where a month's variance went. Every litre is in exactly one part, and negative is missing."""

import math
import operator

from msgspec import Struct, field
from msgspec.structs import astuple

from tankwatch import tuning
from tankwatch.estimate.evidence import Explained
from tankwatch.messages.units import HOUR
from tankwatch.reconcile.interval import GAP
from tankwatch.survey.surveyed import Surveyed

_MOST_LOADS = 200


class Balance(Struct, gc=False, array_like=True, frozen=True):
    variance_l: float
    meter_l: float
    chart_l: float
    delivery_l: float
    temperature_l: float
    vapour_l: float
    leak_l: float
    sudden_l: float
    unexplained_l: float


class Accounts(Struct):
    """The running totals from which a balance is drawn."""

    variance: float = 0.0
    sales: float = 0.0
    delivery: float = 0.0
    sudden: float = 0.0
    # What the survey's corrections took out, and the trade of a tank that has no usable sales.
    meter: float = 0.0
    temperature: float = 0.0
    fitted: Explained = field(default_factory=Explained)
    # What had been fitted when the witnesses were last made to start afresh.
    earlier: Explained = field(default_factory=Explained)
    # With no usable sales, the fitted litres were first counted as trade.
    out_of_trade: float = 0.0
    # The variance, in L², of sales that may have been counted on the wrong side of a delivery.
    doubt: float = 0.0
    # Since the witnesses last started: the sales, the first and last volumes, and those at each end of each load.
    metered: float = 0.0
    opening: float | None = None
    closing: float = 0.0
    loads: list[tuple[float, float]] = []
    chart_in_loads: float = 0.0
    rise: float = 0.0

    def book(self, seen: Surveyed) -> None:
        raw = seen.raw
        if seen.realigned or seen.fresh:
            # What could not be explained so far came from what the survey has only now put right.
            self.meter += self.balance().unexplained_l
        self.variance += raw.variance
        self.metered += seen.sales
        before, self.closing = raw.volume - seen.change + seen.sales, raw.volume
        if self.opening is None:
            self.opening = before
        self.sales += seen.sales if seen.trusted or seen.filling else seen.sales - seen.change
        by_temperature = raw.unmetered - raw.sales - seen.change + seen.sales
        self.temperature += by_temperature
        self.meter += raw.variance + raw.delivered - seen.change - by_temperature
        self.delivery -= raw.delivered
        if seen.is_load or (seen.filling and raw.delivered):
            # The interval before may have held the first minutes of the load.
            self.delivery += seen.change + self.rise
            self.loads.append((round(before - self.rise), round(before + seen.change)))
            del self.loads[:-_MOST_LOADS]
            self.doubt += 2 * seen.unplaced**2 + seen.thawed * seen.usual_fall**2
            # Across a gap in the readings, what a ticket has over the rise may have gone in any way at all.
            if raw.delivered and seen.hours * HOUR > GAP and not seen.sparse:
                self.delivery -= min(seen.change - (1 - tuning.CHART_UNKNOWN_ERROR) * raw.delivered, 0.0)
        elif seen.is_unmetered:
            self.meter += seen.change
        self.rise = seen.change * (seen.filling and not (seen.is_load or raw.delivered or seen.is_unmetered))

    def explain(self, parts: Explained, is_unmetered: bool) -> None:
        """`parts` are of the whole month so far, as far as the witnesses remember it."""
        parts = Explained(*map(operator.add, astuple(parts), astuple(self.earlier)))
        self.fitted, self.out_of_trade = parts, is_unmetered * math.fsum(astuple(parts))
        # Unseen warming has the shape of other errors too, so it is given only litres that need explaining.
        balance = self.balance()
        needed = balance.unexplained_l + balance.leak_l - parts.leak + parts.temperature
        parts.temperature = sorted((0.0, parts.temperature, needed))[1]

    def settle(self) -> None:
        """The witnesses are starting afresh, so what they have explained so far is kept as it is."""
        self.earlier, self.delivery = self.fitted, self.delivery + self.chart_in_loads
        self.metered, self.opening, self.loads, self.chart_in_loads = 0.0, None, [], 0.0

    def lose_suddenly(self, litres: float, seen: Surveyed) -> None:
        self.sudden -= litres
        if seen.is_unmetered:
            self.meter += litres

    def correct(self, sales: float, delivered: float) -> None:
        """A record came late."""
        self.variance += sales - delivered
        self.delivery -= delivered

    def balance(self) -> Balance:
        fitted = self.fitted
        parts = {
            "meter_l": self.meter + fitted.meter - self.out_of_trade,
            "chart_l": fitted.chart,
            "delivery_l": self.delivery + self.chart_in_loads,
            "temperature_l": self.temperature + fitted.temperature,
            "vapour_l": fitted.vapour,
            "sudden_l": self.sudden,
        }
        # Two witnesses may both have counted the first hours of a rupture.
        parts["leak_l"] = (
            min(max(fitted.leak, self.variance - sum(parts.values())), 0.0) if self.sudden else fitted.leak
        )
        parts = {name: round(litres, 1) + 0.0 for name, litres in parts.items()}
        variance = round(self.variance, 1) + 0.0
        return Balance(variance_l=variance, unexplained_l=round(variance - sum(parts.values()), 1) + 0.0, **parts)
