"""One tank's sales that no interval has taken yet, and the ids of those taken lately."""

import math
from array import array
from bisect import bisect_left, bisect_right
from zlib import crc32

from msgspec import Struct, field

from tankwatch.messages.records import Change
from tankwatch.packing import Floats, Integers, doubles, singles
from tankwatch.reconcile.corrections import Outcome, settle
from tankwatch.reconcile.interval import Interval
from tankwatch.reconcile.sold import Sold


class SalesBook(Struct):
    """Parallel arrays in time order. Sales already taken are kept only to spot repeats and changes."""

    times: Floats = field(default_factory=doubles)
    marks: Integers = field(default_factory=lambda: array("I"))
    volumes: Floats = field(default_factory=doubles)
    # In seconds, one for each volume. 0 where the sale has no start time.
    durations: Floats = field(default_factory=singles)
    # The litres of the newest sales that have been taken, for a record that repeats or changes one.
    taken_litres: Floats = field(default_factory=singles)
    # The identities that have been replaced or withdrawn: their time, their mark and which.
    changes: list[tuple[float, int, Change]] = []

    def append(
        self, time: float, volume: float, sale_id: str | None, duration: float, taken_until: float, most: int
    ) -> bool:
        """Take a sale that is the newest, if there is room. Return False for any other, which needs `add`."""
        times, volumes = self.times, self.volumes
        if time <= taken_until or (times and time <= times[-1]) or len(volumes) >= most:
            return False
        times.append(time)
        self.marks.append(0 if sale_id is None else crc32(sale_id.encode()) or 1)
        volumes.append(volume)
        self.durations.append(duration)
        return True

    def add(
        self, time: float, volume: float, sale_id: str | None, duration: float, taken_until: float, change: Change
    ) -> tuple[float, float, Outcome]:
        """Return the time of the sale that it concerns, the litres that it adds then, and what became of it."""
        # Only sales of one tank and instant are ever compared, so 32 bits of an id are ample. 0 is no id.
        mark = 0 if sale_id is None else crc32(sale_id.encode()) or 1
        if mark and change == Change.WITHDRAW:
            time = self._time_of_voided(time, mark, volume)
        places = [
            at
            for at in range(bisect_left(self.times, time), bisect_right(self.times, time))
            if self.marks[at] == mark != 0
        ]
        before = [litres for litres in map(self._litres, places) if litres]
        rank = max((rank for when, which, rank in self.changes if (when, which) == (time, mark)), default=Change.ADD)
        outcome = settle(before, rank, volume, change)
        if not outcome.is_news:
            return time, 0.0, outcome
        if change and mark:
            self.changes.append((time, mark, change))
            for at in places:
                self._set(at, 0.0)
        position, litres = bisect_right(self.times, time), volume * (change != Change.WITHDRAW)
        if time > taken_until:
            self.durations.insert(position - self._taken, duration)
            self.volumes.insert(position - self._taken, litres)
        elif (kept_at := position - self._taken + len(self.taken_litres)) >= 0:
            self.taken_litres.insert(kept_at, litres)
        self.times.insert(position, time)
        self.marks.insert(position, mark)
        return time, math.fsum(outcome.lines) - math.fsum(before), outcome

    def _time_of_voided(self, time: float, mark: int, volume: float) -> float:
        """A till may stamp a void when it was keyed, and not with the time of its sale."""
        for at in reversed(range(bisect_right(self.times, time))):
            if self.marks[at] == mark and (self.times[at] == time or abs(abs(volume) - self._litres(at)) < 0.01):
                return self.times[at]
        return time

    def _litres(self, at: int) -> float:
        at -= self._taken
        return self.volumes[at] if at >= 0 else self.taken_litres[at] if -at <= len(self.taken_litres) else math.nan

    def _set(self, at: int, litres: float) -> None:
        at -= self._taken
        (self.volumes if at >= 0 else self.taken_litres)[at] = litres

    @property
    def _taken(self) -> int:
        return len(self.times) - len(self.volumes)

    def skip(self, until: float) -> None:
        """Leave out the sales before a tank's first reading."""
        count = bisect_right(self.times, until, self._taken) - self._taken
        self.taken_litres.fromlist(self.volumes[:count].tolist())
        del self.volumes[:count], self.durations[:count]

    def take(self, interval: Interval) -> float:
        """Hand the interval its sales, and return their gross total."""
        index = len(self.times) - len(self.volumes)
        count = bisect_right(self.times, interval.end, index) - index
        if not count:
            return 0.0
        times, volumes, durations = self.times[index : index + count], self.volumes[:count], self.durations[:count]
        del self.volumes[:count], self.durations[:count]
        self.taken_litres.fromlist(volumes.tolist())
        interval.sold = Sold(times, volumes, durations)
        interval.straddle, interval.pump_hours = interval.sold.timing(interval.start)
        return math.fsum(volumes)  # fsum is exact, so the order of arrival cannot show

    def forget(self, before: float, keep_at_most: int) -> None:
        taken = self._taken
        count = max(min(bisect_left(self.times, before), taken), taken - keep_at_most)
        del self.times[:count], self.marks[:count], self.taken_litres[: max(len(self.taken_litres) - taken + count, 0)]
        self.changes = [change for change in self.changes if change[0] >= before][-keep_at_most:]

    def fold(self) -> float:
        """Merge the older half of the waiting sales into one, keeping their total. Return its time."""
        first, count = self._taken, len(self.volumes) // 2
        self.volumes[:count] = array("d", [math.fsum(self.volumes[:count])])
        del self.durations[: count - 1]
        del self.times[first : first + count - 1], self.marks[first : first + count - 1]
        return self.times[first]
