"""Checked input, in metric units, as the pipeline takes it from Kafka and from files alike."""

from enum import IntEnum
from typing import Literal

from msgspec import Struct

from tankwatch.messages.units import Units

Feed = Literal["inventory", "sales", "deliveries"]
FEEDS: tuple[Feed, ...] = ("inventory", "sales", "deliveries")

MAX_ID_LENGTH = 128
MAX_VOLUME_L = 1e7
# Totalisers count far past any tank's size.
MAX_METERED_L = 1e12
# 1980. Anything earlier is a clock that was never set.
EARLIEST_TIME = 315_532_800.0
# The id of every delivery taken from a console, which repeats its last ten at each poll.
CONSOLE_TICKET_ID = "i202"


AdjustmentKind = Literal["transfer", "test", "uplift", "gauge", "theft"]


class Change(IntEnum):
    """What a sale or a ticket does to those with the same id and time."""

    ADD = 0
    REPLACE = 1
    WITHDRAW = 2


class Reading(Struct, gc=False, array_like=True, tag=0):
    time: float
    site: str
    tank: str
    volume: float | None
    temperature: float | None = None
    height: float | None = None
    water: float | None = None
    product: str | None = None
    filling: bool = False

    def convert_from(self, units: Units) -> None:
        self.volume, self.temperature = units.volume(self.volume), units.temperature(self.temperature)
        self.height, self.water = units.height(self.height), units.height(self.water)


class Sale(Struct, gc=False, array_like=True, tag=1):
    time: float
    site: str
    tank: str | None
    volume: float
    id: str | None = None
    nozzle: str | None = None
    grade: str | None = None
    started: float | None = None
    pump: str | None = None
    change: Change = Change.ADD
    previous: float | None = None
    """The litres that a correction replaces, if it says."""


class Delivery(Struct, gc=False, array_like=True, tag=2):
    time: float
    site: str
    tank: str
    volume: float
    id: str | None = None
    started: float | None = None
    temperature: float | None = None
    change: Change = Change.ADD
    day_ends: float | None = None
    """Set for a ticket that bears only a date. `time` is then the start of that day."""


class Reset(Struct, gc=False, array_like=True, tag=3):
    time: float
    site: str
    tank: str
    reason: str
    remove: bool = False


class Adjustment(Struct, gc=False, array_like=True, tag=4):
    time: float
    """When it was entered."""
    site: str
    tank: str
    volume: float
    """Negative is out of the tank."""
    id: str
    at: float
    kind: AdjustmentKind
    reason: str


Telemetry = Reading | Sale | Delivery | Adjustment
Record = Telemetry | Reset
