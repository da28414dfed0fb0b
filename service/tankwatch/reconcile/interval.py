"""The stretch between two gauge readings, reconciled."""

from typing import Literal

from msgspec import Struct

from tankwatch.messages.units import HOUR, MINUTE
from tankwatch.reconcile.sold import Sold

HALF_HOUR = 30 * MINUTE
# A level that climbs this far is being filled.
RISE_L = 50.0
GAP = 2 * HOUR

Kind = Literal["idle", "transaction", "delivery", "gap", "correction", "adjustment"]


class Interval(Struct, gc=False, omit_defaults=True):
    """Volumes are litres at 15 °C unless called gross. Levels are those at the end."""

    start: float
    end: float
    kind: Kind
    variance: float
    sales: float = 0.0
    delivered: float = 0.0
    # The variance before tickets. Leak state is built on this, so it cannot depend on one.
    unmetered: float = 0.0
    volume: float = 0.0
    gross: float = 0.0
    gross_change: float = 0.0
    # The gauge says that a delivery is under way.
    flagged: bool = False
    temperature: float | None = None
    # The reading had no temperature, so this is the last known one.
    is_blank: bool = False
    # Litres at 15 °C for each gross litre.
    factor: float = 1.0
    height: float | None = None
    water: float | None = None
    # The litres by which the measured change of temperature swelled the stock. None without a thermometer.
    expansion: float | None = None
    density: float = 0.0
    # Sales are known to be missing or misplaced here.
    blind: bool = False
    # How far a reading inside the interval strayed from the two at its ends.
    stray: float = 0.0
    # In a manifold, the change in its first tank beyond that tank's share of the group's change.
    transfer: float = 0.0
    # Litres that may already have been dispensed, but not yet reported, at the opening reading.
    straddle: float = 0.0
    # How long at least one nozzle was open.
    pump_hours: float = 0.0
    sold: Sold | None = None
