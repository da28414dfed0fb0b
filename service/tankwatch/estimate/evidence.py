"""What a witness reports. Rates are losses, in L/h."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from msgspec import Struct

from tankwatch.estimate.day import Day
from tankwatch.packing import Array
from tankwatch.survey.surveyed import Surveyed

Form = Literal["steady", "with sales", "sudden"]


class Loss(NamedTuple):
    """A loss's size, supposing that there is one."""

    rate: float
    low: float
    high: float
    age_hours: float
    lost: float


NO_LOSS = Loss(rate=0.0, low=0.0, high=0.0, age_hours=0.0, lost=0.0)


class Rate(NamedTuple):
    """A mean rate of loss beyond the usual harmless one, and its standard error."""

    rate: float
    error: float


UNKNOWN = Rate(0.0, math.inf)


class Course(NamedTuple):
    """How a loss grew: its rate at each time, as a share of its mean since it began. Times are day numbers."""

    began: float
    days: Array
    shares: Array


class Explained(Struct, gc=False, array_like=True):
    """Litres of variance, by cause. Negative is missing."""

    meter: float = 0.0
    chart: float = 0.0
    temperature: float = 0.0
    vapour: float = 0.0
    leak: float = 0.0


class Stretch(NamedTuple):
    """The newest data behind some evidence: its length, its own rate, and how much the tank held in it."""

    hours: float
    rate: float
    error: float
    volume: float


@dataclass(slots=True, kw_only=True)
class Evidence:
    chance_of_loss: float
    """That fuel is going missing."""
    chance_of_leak: float
    """That the loss is large enough to send someone to the site."""
    newest: Stretch
    loss: Loss = NO_LOSS
    course: Course | None = None
    form: Form = "steady"
    """What the loss looks most like."""
    hours_seen: float = 0.0
    """For how long the loss has been measured."""
    imitable: float = 0.0
    """The litres that this tank's errors could imitate in that time."""
    untried: float = 0.0
    """From 1, for a loss that is as old as the data, to 0, for one with weeks of calm before it."""
    pump_hours: float = 0.0
    is_enough: bool = False
    """The witness has seen enough of the tank to call it tight."""
    rise_along: Callable[[Course], Rate] = lambda course: UNKNOWN
    """The mean rate that it finds for a loss which grew in that way."""
    pumping_since: Callable[[float], Rate] = lambda hours_ago: UNKNOWN
    """By how much the loss in each hour that a pump runs has risen since so many hours ago."""
    change_age_hours: float = math.inf
    """How long ago MOCPD found a rise in the loss."""
    rate_between: Callable[[float, float], Rate] = lambda start, end: UNKNOWN
    explain: Callable[[float, float], Explained] = lambda start, end: Explained()


class DailyWitness(Protocol):
    """Each is given the same days, and knows of no other. The steps give the same evidence by the interval."""

    def enter(self, day: Day) -> bool:
        """Return whether it has reason to testify today."""
        ...

    def testify(self, last: Surveyed) -> Evidence | None: ...
