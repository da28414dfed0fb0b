"""The checks that each tank runs, with their state."""

from msgspec import Struct, field

from tankwatch.checks.clock import ClockShift
from tankwatch.checks.deliveries import Deliveries
from tankwatch.checks.delivery_flag import StuckDeliveryFlag
from tankwatch.checks.finding import Check
from tankwatch.checks.meters import MeterDrift
from tankwatch.checks.sales_feed import DeadSalesFeed
from tankwatch.checks.spikes import Spikes
from tankwatch.checks.stuck_float import StuckFloat
from tankwatch.checks.thermometer import FailedThermometer
from tankwatch.checks.water import Water

DAILY: tuple[Check, ...] = (ClockShift(), MeterDrift(), FailedThermometer())
# These have nothing to say of an interval whose sales are trusted and that has no flag, unless to end a condition.
OF_UNUSUAL_INTERVALS: tuple[Check, ...] = (DeadSalesFeed(), StuckDeliveryFlag())


class Checks(Struct):
    water: Water = field(default_factory=Water)
    deliveries: Deliveries = field(default_factory=Deliveries)
    spikes: Spikes = field(default_factory=Spikes)
    stuck_float: StuckFloat = field(default_factory=StuckFloat)

    def of_each_interval(self) -> tuple[Check, ...]:
        return (self.water, self.deliveries, self.spikes, self.stuck_float)
