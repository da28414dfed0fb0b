"""The one way in which a later record changes an earlier one, for sales and tickets alike.

Records of one tank that share an id and a time are one identity. A plain record adds a line to it, unless it repeats
one, so compartments and refunds count. A replacement stands for all of its lines, and a withdrawal for none. Each
outranks what is below it, whichever comes first, so the order of arrival does not matter.
"""

import math
from typing import NamedTuple

from tankwatch.messages.records import Change


class Outcome(NamedTuple):
    lines: list[float]
    """The litres that the identity now has."""
    rank: Change
    is_news: bool
    is_conflict: bool = False
    """It is a second line that could be a changed repeat."""


def _same(one: float, other: float) -> bool:
    """A line whose litres an earlier release did not keep is NaN, and the same as any."""
    return not abs(one - other) > 1e-3 + 1e-6 * abs(one)


def settle(lines: list[float], rank: Change, volume: float, change: Change) -> Outcome:
    if change < rank or any(map(math.isnan, lines)):
        return Outcome(lines, rank, is_news=False)
    if change == Change.ADD:
        is_news = not any(_same(line, volume) for line in lines)
        return Outcome(
            [*lines, volume] if is_news else lines, rank, is_news, is_news and any(line * volume > 0 for line in lines)
        )
    new = [volume] if change == Change.REPLACE else []
    return Outcome(new, change, change > rank or not _same(math.fsum(lines), math.fsum(new)))
