"""Tanks that are judged as one, and their intervals summed."""

import math
from array import array
from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import replace

from tankwatch.plumbing.recent import SLOTS, slot_of
from tankwatch.plumbing.sharing import Cause
from tankwatch.reconcile.interval import Interval
from tankwatch.reconcile.sold import Sold

_FLOWS = ("variance", "sales", "delivered", "unmetered", "gross_change", "pump_hours")


class Link(Struct):
    """It covers the intervals that end after `since` and by `until`."""

    cause: Cause
    since: float
    waiting: dict[str, list[Interval]]
    """Each member's intervals that the others have not yet reached."""
    until: float = math.inf
    leader: str | None = None
    """The member that is judged for them all, once they have all reached `since`."""

    def add(self, member: str, interval: Interval) -> None:
        waiting = self.waiting[member]
        waiting.append(interval)
        if len(waiting) > SLOTS:
            waiting[:2] = [_in_turn(waiting[:2])]

    def sums(self) -> Iterator[Interval]:
        """Each ends in a half hour in which every member has a reading."""
        queues = list(self.waiting.values())
        while all(queues):
            slots = [[slot_of(one.end) for one in queue if one.end <= self.until] for queue in queues]
            if not (shared := set(slots[0]).intersection(*slots[1:])):
                return
            parts = []
            for queue, own in zip(queues, slots, strict=True):
                count = own.index(min(shared)) + 1
                parts.append(_in_turn(queue[:count]))
                del queue[:count]
            yield _together(parts)

    @property
    def is_over(self) -> bool:
        """Every member has passed its end, or one has been silent for days."""
        queues = self.waiting.values()
        has_passed = all(queue and queue[-1].end > self.until for queue in queues)
        return has_passed or (self.until < math.inf and max(map(len, queues)) >= SLOTS // 2)


def _in_turn(parts: list[Interval]) -> Interval:
    """One tank's consecutive intervals as one."""
    if len(parts) == 1:
        return parts[0]
    return replace(_summed(parts, parts[-1], _FLOWS), start=parts[0].start, straddle=parts[0].straddle)


def _together(parts: list[Interval]) -> Interval:
    """Several tanks' intervals as one."""
    whole, first = _summed(parts, parts[0], (*_FLOWS, "volume", "gross", "straddle", "stray")), parts[0]
    whole.height, whole.is_blank = None, any(part.is_blank for part in parts)
    whole.water = max((part.water for part in parts if part.water is not None), default=None)
    if measured := [(part.temperature, part.gross + 1) for part in parts if part.temperature is not None]:
        whole.temperature = sum(t * v for t, v in measured) / sum(v for _, v in measured)
    before = max(whole.gross - whole.gross_change, 1.0)
    whole.transfer = first.gross * before / max(whole.gross, 1.0) - (first.gross - first.gross_change)
    return whole


def _summed(parts: list[Interval], like: Interval, names: tuple[str, ...]) -> Interval:
    whole = replace(like, **{name: math.fsum(getattr(part, name) for part in parts) for name in names})
    whole.flagged, whole.blind = any(part.flagged for part in parts), any(part.blind for part in parts)
    swellings = [part.expansion for part in parts if part.expansion is not None]
    whole.expansion = math.fsum(swellings) if swellings else None
    solds = [part.sold for part in parts if part.sold]
    if sales := sorted(sale for sold in solds for sale in zip(sold.times, sold.volumes, sold.durations, strict=True)):
        times, volumes, durations = zip(*sales, strict=True)
        whole.sold = Sold(array("d", times), array("d", volumes), array("f", durations))
    return whole
