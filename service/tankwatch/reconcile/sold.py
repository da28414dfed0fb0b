"""A run of single sales, and what their times say of the pump."""

import math

from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.messages.units import HOUR
from tankwatch.packing import Floats, doubles, singles


class Sold(Struct, gc=False, array_like=True):
    """Parallel arrays, in the order in which the sales ended. A duration is 0 where a sale has no start time."""

    times: Floats = field(default_factory=doubles)
    volumes: Floats = field(default_factory=singles)
    durations: Floats = field(default_factory=singles)

    def timing(self, start: float) -> tuple[float, float]:
        """The most that the sales may have drawn before `start`, and the hours for which any nozzle was open."""
        times, volumes, durations = self.times, self.volumes, self.durations
        earliest, pumped, straddle = math.inf, 0.0, 0.0
        # Newest first, so that sales that overlap count once.
        for at in range(len(times) - 1, -1, -1):
            ended, volume = times[at], volumes[at]
            began = ended - (durations[at] or volume / tuning.PUMP_L_PER_S + 2 * tuning.HANG_UP_S)
            if began < earliest:
                pumped += (ended if ended < earliest else earliest) - began
                earliest = began
            if ended - start < tuning.LONGEST_SALE_S:
                early = volume - (ended - start - tuning.HANG_UP_S) * tuning.SLOW_PUMP_L_PER_S
                if early > 0:
                    straddle += early
        return straddle, pumped / HOUR

    def extend(self, more: "Sold") -> None:
        self.times.extend(more.times)
        self.volumes.fromlist(more.volumes.tolist())
        self.durations.extend(more.durations)

    def between(self, first: int, last: int | None = None) -> "Sold":
        return Sold(self.times[first:last], self.volumes[first:last], self.durations[first:last])
