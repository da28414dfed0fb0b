"""What the survey hands on: an interval put right, and a description of the tank's data."""

from typing import Literal, NamedTuple

from msgspec import Struct

from tankwatch.messages.units import MINUTE
from tankwatch.reconcile.interval import HALF_HOUR, Interval

TemperatureUse = Literal["gross", "net", "coarse", "useless", "none"]
SalesUse = Literal["match", "mismatch", "missing"]


class Stated(NamedTuple):
    """What the settings say of a tank's data. None is left for the survey to learn."""

    has_sales_feed: bool = True
    till_ahead: float | None = None
    sales_period: float | None = None
    sales_scale: float | None = None
    stock_scale: float | None = None
    temperature: TemperatureUse | None = None
    volume_step: float | None = None


class Profile(Struct, frozen=True, gc=False):
    """What a tank's data is like. Times are in seconds, and scales are litres for each unit sent."""

    reading_period: float = HALF_HOUR
    step_l: float = 0.0
    temperature: TemperatureUse = "gross"
    sales: SalesUse = "match"
    sales_period: float = 0.0
    """0 for single sales."""
    till_ahead: float = 0.0
    sales_scale: float = 1.0
    stock_scale: float = 1.0

    def as_fields(self) -> dict[str, object]:
        return {
            "reading_period_minutes": round(self.reading_period / MINUTE),
            "volume_step_l": self.step_l,
            "temperature": self.temperature,
            "sales": self.sales,
            "sales_period_minutes": round(self.sales_period / MINUTE),
            "till_ahead_minutes": round(self.till_ahead / MINUTE),
            "sales_scale": self.sales_scale,
            "stock_scale": self.stock_scale,
        }


class Surveyed(Struct, gc=False):
    """An interval with its sales, units and temperature put right, and how far it can be believed."""

    raw: Interval
    """As published. Its stock is in litres."""
    hours: float
    sales: float
    change: float
    """The change of stock plus sales, before tickets. Negative is missing."""
    expansion: float
    """The litres of thermal swelling that were taken out of `change`."""
    has_fine_temperature: bool = True
    temperature_step: float = 0.0
    """The litres that one step of a rounded temperature is worth."""
    step: float = 0.0
    """What is left of the gauge's step once the height has been used."""
    filling: bool = False
    is_load: bool = False
    """The rise is large enough to be a delivery. A smaller one may be an error that will go again."""
    flag_is_stuck: bool = False
    frozen: bool = False
    """The closing reading only repeats an earlier one."""
    thawed: bool = False
    """The opening reading did, so the interval makes up for those before it."""
    trusted: bool = False
    """The sales explain the fall in level, over the spans that they cover."""
    timed: bool = False
    """They also do so within this one interval."""
    is_disputed: bool = False
    """Sales are reported, but they do not follow the level."""
    is_unmetered: bool = False
    """The tank has no usable sales as a rule, so its trade shows only in its level."""
    unreported: float = 0.0
    """Litres that have left like sales since the feed last reported one. 0 while the feed is alive."""
    sparse: bool = False
    """The gauge is read too seldom for a night's rate."""
    lag_hours: float = 0.0
    """How long the sales may take to catch up with the level."""
    unplaced: float = 0.0
    """The likely error, in litres, of the sales counted up to the closing reading."""
    usual_fall: float = 0.0
    mean_fall: float = 0.0
    """What trade takes in so long, at this hour and over the whole day."""
    most_fall: float = 0.0
    """The most that trade could take from the tank in this interval."""
    closing_time: float = 0.0
    """The seconds into the UTC day at which its quietest hours end."""
    realigned: bool = False
    """The till has just been found to be on another clock or period than was thought."""
    fresh: bool = False
    """The units have changed, so what was learnt under the old ones no longer holds."""
