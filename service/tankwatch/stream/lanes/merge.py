"""Orders one lane's three partitions by event time. No I/O.

The merge works in rounds. A round has an end offset for each partition, all asked of the broker at one moment, and
merges what lies below them as if the topics ended there. So an empty queue is passed over only on the broker's
word that nothing older was waiting in it: a paused or lagging partition is never taken for an idle one.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from operator import sub
from typing import Generic, TypeVar

from tankwatch.messages.units import DAY

T = TypeVar("T")

# How many later records must be in view before one is released, so that a wrong timestamp can be recognised.
LOOKAHEAD = 200


class Queue(Generic[T]):
    """Holds (time, offset, size, payload)."""

    __slots__ = ("bytes", "end", "fetched", "items", "last_time", "later", "released", "setbacks")

    def __init__(self, offset: int) -> None:
        self.items: deque[tuple[float, int, int, T]] = deque()
        self.later: deque[tuple[float, int, int, T]] = deque()
        self.released = self.fetched = self.end = offset
        self.bytes = 0
        self.last_time = 0.0
        # (offset, time) of queued records far older than the one before them, oldest time first.
        self.setbacks: deque[tuple[int, float]] = deque()

    def __len__(self) -> int:
        return len(self.items) + len(self.later)

    def push(self, time: float, offset: int, size: int, payload: T) -> None:
        if offset < self.fetched:
            return
        if time < self.last_time - DAY:
            while self.setbacks and self.setbacks[-1][1] >= time:
                self.setbacks.pop()
            self.setbacks.append((offset, time))
        self.last_time, self.fetched = time, offset + 1
        self.bytes += size
        (self.items if offset < self.end else self.later).append((time, offset, size, payload))

    def extend(self, times: list[float], offsets: list[int], sizes: list[int], payloads: Iterable[T]) -> None:
        items = zip(times, offsets, sizes, payloads, strict=True)
        if offsets[0] < self.fetched or offsets[-1] >= self.end or _goes_far_back([self.last_time, *times]):
            for item in items:
                self.push(*item)
            return
        self.items.extend(items)
        self.last_time, self.fetched = times[-1], offsets[-1] + 1
        self.bytes += sum(sizes)

    def reached(self, offset: int) -> None:
        """The consumer found no more records below `offset`. Transaction markers and compaction leave such gaps."""
        self.fetched = max(self.fetched, offset)

    def holds_one_as_old_as(self, time: float) -> bool:
        while self.setbacks and self.setbacks[0][0] < self.released:
            self.setbacks.popleft()
        return bool(self.setbacks) and self.setbacks[0][1] <= time and self.setbacks[0][0] < self.end


def _goes_far_back(times: list[float]) -> bool:
    return max(map(sub, times, times[1:])) > DAY  # type: ignore[no-any-return]


class LaneMerge(Generic[T]):
    def __init__(self, offsets: Sequence[int]) -> None:
        self.queues = [Queue[T](offset) for offset in offsets]

    @property
    def offsets(self) -> list[int]:
        """Where to resume."""
        return [queue.released for queue in self.queues]

    @property
    def round_is_over(self) -> bool:
        return all(not queue.items and queue.fetched >= queue.end for queue in self.queues)

    @property
    def needs_round(self) -> bool:
        return self.round_is_over and any(queue.fetched > queue.end for queue in self.queues)

    def start_round(self, ends: Sequence[int]) -> None:
        for queue, end in zip(self.queues, ends, strict=True):
            queue.end = max(end, queue.released)
            while queue.later and queue.later[0][1] < end:
                queue.items.append(queue.later.popleft())

    def release(self, limit: int) -> list[T]:
        queues = self.queues
        # What must stay in each queue: nothing once the whole round has been fetched.
        floors = [-1 if queue.fetched >= queue.end else LOOKAHEAD for queue in queues]
        released: list[T] = []
        if all(len(queue.items) > floor for queue, floor in zip(queues, floors, strict=True)):
            heads = [queue.items[0][0] if queue.items else math.inf for queue in queues]
            out_of_order = any(queue.setbacks for queue in queues)
            while len(released) < limit and (oldest := min(heads)) < math.inf:
                index = heads.index(oldest)
                if out_of_order:
                    index = self._past_wrong_heads(heads, index)
                queue, floor = queues[index], floors[index]
                items = queue.items
                until = -math.inf if out_of_order else min(heads[index - 1], heads[index - 2])
                for _taken in range(min(limit - len(released), len(items) - max(floor, 0))):
                    _, offset, size, payload = items.popleft()
                    queue.bytes -= size
                    released.append(payload)
                    head = items[0][0] if items else math.inf
                    if head > until:
                        break
                queue.released, heads[index] = offset + 1, head
                if len(items) <= floor:
                    break
        for queue in queues:
            if not queue.items:
                queue.released = max(queue.released, min(queue.fetched, queue.end))
        return released

    def _past_wrong_heads(self, heads: list[float], oldest: int) -> int:
        """A head far in the future, with older records behind it, goes first or it would hold them all back."""
        horizon = heads[oldest] + DAY
        for index, queue in enumerate(self.queues):
            if queue.holds_one_as_old_as(horizon) and horizon < heads[index] < math.inf:
                return index
        return oldest
