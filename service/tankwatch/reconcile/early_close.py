"""When the level alone settles that fuel is being lost, so that intervals need not wait for a silent sales feed."""

from bisect import bisect_left, bisect_right
from itertools import pairwise

from tankwatch import tuning
from tankwatch.messages.units import HOUR
from tankwatch.reconcile.interval import HALF_HOUR
from tankwatch.reconcile.ledger import Ledger, Level


def settled_until(ledger: Ledger, step: float, most_trade_lph: float) -> float:
    """The time up to which no sale can be outstanding, or 0.

    That is so when the newest intervals all fell by the same amount, or one fell by more than the pumps could deliver,
    and every earlier one is accounted for by the sales that have come.
    """
    ends = _interval_ends(ledger.levels)
    hours = [(later.time - earlier.time) / HOUR for earlier, later in pairwise(ends)]
    falls = [earlier.gross - later.gross for earlier, later in pairwise(ends)]
    most = max(tuning.UNKNOWN_TRADE_LPH, tuning.TRADE_PEAK_FACTOR * most_trade_lph)
    is_huge = [fall > most * span for fall, span in zip(falls, hours, strict=True)]
    newest = [
        fall / span
        for fall, span in zip(falls[-tuning.PATTERN_INTERVALS :], hours[-tuning.PATTERN_INTERVALS :], strict=True)
    ]
    slack = tuning.FLAT_L + step
    is_steady = (
        len(newest) == tuning.PATTERN_INTERVALS
        and min(newest) > tuning.LARGE_LPH
        and max(newest) - min(newest)
        < slack / min(hours[-tuning.PATTERN_INTERVALS :]) + tuning.EVEN_SHARE * min(newest)
    )
    if not (is_steady or any(is_huge)):
        return 0.0
    rate = max(newest) if is_steady else 0.0
    book = ledger.sales
    taken = len(book.times) - len(book.volumes)
    for index, (earlier, later) in enumerate(pairwise(ends)):
        first, last = (bisect_right(book.times, level.time, taken) - taken for level in (earlier, later))
        sold = sum(book.volumes[first:last])
        is_beside_huge = any(is_huge[max(index - 1, 0) : index + 2])
        if (
            falls[index] - sold
            > rate * hours[index] * (1 + tuning.EVEN_SHARE) + slack + tuning.CHART_UNKNOWN_ERROR * sold
            and not is_beside_huge
        ):
            return 0.0
        if falls[index] < -slack:
            return 0.0
    return ends[-1].time


def _interval_ends(levels: list[Level]) -> list[Level]:
    ends = [levels[0]]
    while (at := bisect_left(levels, (ends[-1].time // HALF_HOUR + 1) * HALF_HOUR, key=lambda level: level.time)) < len(
        levels
    ):
        ends.append(levels[at])
    return ends
