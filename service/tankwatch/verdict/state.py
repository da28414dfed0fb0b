"""A tank's leak state.

A ruling of loss brings a charge, of a steady loss or of a sudden one, and the state is that of the graver. A charge is
dropped only on evidence that could have shown the loss: some clean days, two of which had the fuel as high as where the
loss was last seen. A level below the hole, a frozen gauge and silence clear nothing.
"""

from typing import Literal

from msgspec import Struct

from tankwatch import tuning
from tankwatch.messages.events import LeakState
from tankwatch.verdict.table import Ruling

Kind = Literal["steady", "sudden"]


class Published(Struct, gc=False):
    """A tank's last alert, as read back from the topic when its checkpoint is gone."""

    state: LeakState
    sequence: int
    detected_at: float
    rate: float
    onset: float | None
    reason: str = "leak_rate"


class Charge(Struct, gc=False):
    """The case against a tank, for one kind of loss."""

    is_leak: bool
    rate: float
    # The lowest volume at which the loss has been seen.
    volume: float
    clean_hours: float = 0.0
    retests: int = 0
    last_volume: float = 0.0
    # The nights have seen it, so they can see it end. The books can tell only that a long loss has become smaller.
    is_nightly: bool = False

    @staticmethod
    def lowest_seen(volume: float, hours: float, rate: float) -> float:
        """A loss that stops dead was repaired, so the level may be lower by what one more stretch of it took."""
        return volume * (1 - tuning.SAME_LEVEL_SHARE) - rate * min(hours, 24.0)

    def follow(self, ruling: Ruling) -> bool:
        """Return whether the charge can be dropped."""
        newest, chance = ruling.evidence.newest, ruling.chance
        if (by_nights := ruling.chance_by_nights) is not None:
            self.is_nightly = self.is_nightly or by_nights > tuning.SUSPECTED_CHANCE
            chance = by_nights if self.is_nightly and ruling.state == "tight" else chance
        if not newest.hours:
            return False
        volume, has_refilled = newest.volume, newest.volume > self.last_volume + tuning.SMALLEST_LOAD_L
        has_refilled, self.last_volume = has_refilled and self.last_volume > 0, volume
        # The end of a large loss is plain, even while the witnesses cannot yet rule out a small one.
        is_likely = chance >= min(tuning.CALM_CHANCE * max(self.rate / tuning.LEAKING_LPH / 2, 1.0), 0.5)
        if is_seen := newest.rate >= self.rate / 2 and (is_likely or newest.rate > tuning.LARGE_LPH):
            self.volume = min(self.volume, self.lowest_seen(volume, newest.hours, min(newest.rate, self.rate)))
        # A loss that has only slowed is not over, but it says nothing of how low the hole is.
        if is_seen or newest.rate - tuning.GATE_SIGMAS * newest.error > tuning.LEAKING_LPH:
            self.clean_hours, self.retests = 0.0, 0
            return False
        self.clean_hours += newest.hours
        if volume >= self.volume:
            self.retests += 1
        elif has_refilled and volume >= tuning.REFILLED_SHARE * self.volume:
            self.retests += 2
        # The smaller the loss, the longer an error can hide it.
        is_long = self.clean_hours >= max(
            tuning.SHORTEST_LEVEL_H, tuning.OUTGROWN_L[1] / max(self.rate, tuning.SUSPECTED_LPH)
        )
        return not is_likely and self.retests >= 2 and is_long


class Verdict(Struct):
    """The state as announced, and the charges behind it."""

    state: LeakState = "learning"
    since: float | None = None
    sequence: int = 0
    rate: float = 0.0
    onset: float | None = None
    # Set during a rebuild. Until event time passes it, whatever the tank decides has been announced before.
    published: Published | None = None
    # That of the last alert.
    reason: str = "leak_rate"
    charges: dict[Kind, Charge] = {}
    # The fastest that subscribers have been led to expect of this leak.
    told_rate: float = 0.0

    @property
    def announced(self) -> "Verdict":
        """What subscribers were last told. During a rebuild, the tank's own state is behind that."""
        last = self.published
        if last is None:
            return self
        return Verdict(
            state=last.state,
            since=last.detected_at,
            sequence=last.sequence,
            rate=last.rate,
            onset=last.onset,
            reason=last.reason,
        )

    def weigh(self, kind: Kind, ruling: Ruling) -> LeakState:
        """Return the state that the tank should now be in."""
        charges, evidence, is_leak = self.charges, ruling.evidence, ruling.state == "leaking"
        charge, newest, rate = charges.get(kind), evidence.newest, evidence.loss.rate
        if ruling.state != "tight" and (charge is None or is_leak > charge.is_leak):
            charges[kind] = Charge(is_leak, rate, Charge.lowest_seen(newest.volume, newest.hours, rate))
        elif charge and charge.follow(ruling):
            del charges[kind]
        if charges:
            is_leak = self.state == "leaking" or any(charge.is_leak for charge in charges.values())
            return "leaking" if is_leak else "suspected"
        return "learning" if self.state == "learning" and not evidence.is_enough else "tight"

    def worsened_rate(self, ruling: Ruling) -> float | None:
        """The new rate, if a leak now runs much faster than was announced. A burst has a notice of its own."""
        if self.state != "leaking" or ruling.state != "leaking" or ruling.reason not in ("leak_rate", "large_loss"):
            return None
        newest = ruling.evidence.newest
        rate = min(newest.rate, ruling.evidence.loss.high)
        if rate - 3 * newest.error < tuning.WORSENED_FACTOR * (self.told_rate + tuning.LEAKING_LPH):
            return None
        self.told_rate = rate
        return rate
