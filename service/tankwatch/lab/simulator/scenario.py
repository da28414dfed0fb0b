"""What to simulate."""

from dataclasses import dataclass
from enum import StrEnum

from tankwatch.lab.truth import PAPER_GROUPS_GPH

TANKS_PER_SITE = 4
START = 1_704_067_200.0  # 2024-01-01


class Fault(StrEnum):
    """Each is named after the notice that it should cause."""

    delivery_without_ticket = "delivery_without_ticket"
    short_delivery = "short_delivery"
    sales_feed_dead = "sales_feed_dead"
    spike = "spike"
    failed_poll = "failed_poll"
    stuck_float = "stuck_float"
    clock_shift = "clock_shift"
    water_ingress = "water_ingress"
    meter_drift = "meter_drift"
    gauge_silent = "gauge_silent"


class LeakShape(StrEnum):
    bottom = "bottom"
    from_start = "from-start"
    mid_wall = "mid-wall"
    growing = "growing"
    """From nothing to its full rate over 30 days."""
    line = "line"
    """Its rate is for each hour in which a pump runs."""
    past_meter = "past-meter"
    """A day's worth is drawn at once each evening."""
    unnamed = "unnamed"
    """At any hours, steady or in pieces. Its rate is the mean."""


class Unnamed(StrEnum):
    """A kind of bounded error, whose size, shape, start and end are drawn at random."""

    volume_by_clock = "volume-by-clock"
    volume_by_level = "volume-by-level"
    volume_by_level_steps = "volume-by-level-steps"
    volume_by_sales = "volume-by-sales"
    volume_by_load = "volume-by-load"
    temperature_by_clock = "temperature-by-clock"
    temperature_by_level = "temperature-by-level"
    temperature_by_sales = "temperature-by-sales"
    temperature_by_load = "temperature-by-load"
    lag = "lag"
    hysteresis = "hysteresis"
    noise = "noise"
    warped_sales = "warped-sales"
    trade = "trade"


# The defaults were chosen with these kinds in view, and with none of the others.
TUNED_ON = (
    Unnamed.volume_by_clock,
    Unnamed.volume_by_level_steps,
    Unnamed.volume_by_sales,
    Unnamed.volume_by_load,
    Unnamed.temperature_by_clock,
    Unnamed.lag,
    Unnamed.trade,
)
HELD_OUT = tuple(kind for kind in Unnamed if kind not in TUNED_ON)


class Habit(StrEnum):
    """One way in which a site differs from the ideal."""

    hourly_totals = "hourly-totals"
    totals_stamped_at_start = "totals-stamped-at-start"
    shift_totals = "shift-totals"
    daily_totals = "daily-totals"
    daily_books = "daily-books"
    daily_books_at_peak = "daily-books-at-peak"
    hourly_readings = "hourly-readings"
    four_hourly_readings = "four-hourly-readings"
    eight_hourly_readings = "eight-hourly-readings"
    stale_readings = "stale-readings"
    till_minutes_out = "till-minutes-out"
    till_in_another_zone = "till-in-another-zone"
    till_drifts = "till-drifts"
    daylight_saving = "daylight-saving"
    net_volume = "net-volume"
    tenth_degrees = "tenth-degrees"
    whole_degrees = "whole-degrees"
    no_temperature = "no-temperature"
    air_temperature = "air-temperature"
    whole_gallons = "whole-gallons"
    fifty_litre_steps = "fifty-litre-steps"
    sales_in_gallons = "sales-in-gallons"
    stock_in_gallons = "stock-in-gallons"
    swapped_nozzles = "swapped-nozzles"
    lost_sales = "lost-sales"
    no_sales = "no-sales"
    few_tickets = "few-tickets"
    sale_starts = "sale-starts"
    """Sales carry `started_at`."""
    rough_meters = "rough-meters"
    """Meters and charts are as far out as real ones, and the meters wander."""
    meter_step = "meter-step"
    """Halfway through, the meters begin to count 1.5% short."""
    heavy_vapour = "heavy-vapour"
    """Petrol tanks lose 0.15% of their sales as vapour, over the hours after each sale."""
    new_probe = "new-probe"
    """Halfway through, the gauge's noise triples."""
    truck_stop = "truck-stop"
    """30 sales a day of about 300 L, at all hours."""
    damped_gauge = "damped-gauge"
    """The console shows the mean of its last three readings."""
    stuck_thermometer = "stuck-thermometer"
    """From day 30 it keeps one value."""
    dead_thermometer = "dead-thermometer"
    """From day 35 it is blank."""
    chart_jump = "chart-jump"
    """The chart reads 400 L high above one level."""
    pump_offline = "pump-offline"
    """A quarter of the sales are missing for a week from day 30."""
    line_drains_back = "line-drains-back"
    """12 L seeps back from the pipe while the pumps rest, and goes again with the next sale."""
    blended_grade = "blended-grade"
    """15% of each second tank's sales are booked to the tank before it."""


@dataclass(frozen=True, slots=True)
class Theft:
    litres: float
    day: float
    """Days from the start, with the hour as a fraction."""
    nights: int = 1
    only: int | None = None
    """The number of the one tank that it is from, counted from 0 over the fleet."""


class Gauge(StrEnum):
    fine = "fine"
    litre = "litre"
    gallon = "gallon"
    millimetre = "millimetre"


@dataclass(frozen=True, slots=True)
class Scenario:
    seed: int = 0
    days: int = 300
    tanks_per_group: int = 16
    groups_gph: tuple[float, ...] = PAPER_GROUPS_GPH
    leak: LeakShape = LeakShape.bottom
    gauge: Gauge = Gauge.fine
    faults: tuple[Fault, ...] = ()
    """Each strikes every tank once."""
    glitches: bool = True
    """Occasional spikes, lost readings and lost tickets, as any real feed has."""
    never_idle: bool = False
    heartbeats: bool = False
    manifolds: bool = False
    """Each tank becomes a siphoned pair, such as 1a and 1b."""
    site_prefix: str = "S"
    habits: tuple[Habit, ...] = ()
    mixed: bool = False
    """Each site draws several habits of its own."""
    leak_days: tuple[float, float] | None = None
    """When every leak starts and stops. By default these are drawn as in the paper."""
    unrepaired: tuple[int, ...] = ()
    """The numbers of tanks whose leak never stops."""
    theft: Theft | None = None
    """From every tank that has no leak."""
    shift_scale: float = 1.0
    """Multiplies the harmless shifts of each tank's steady loss."""
    unnamed: tuple[Unnamed, ...] = ()
    """Each tank draws one or two of these."""

    def site_id(self, index: int) -> str:
        return f"{self.site_prefix}{index + 1:03}"

    @property
    def tanks(self) -> int:
        return self.tanks_per_group * len(self.groups_gph)

    @property
    def sites(self) -> int:
        return -(-self.tanks // TANKS_PER_SITE)
