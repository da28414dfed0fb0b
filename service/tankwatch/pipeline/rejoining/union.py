"""Joins a site's files with what the topics still hold, for each tank and feed, so that nothing counts twice."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from tankwatch import tuning
from tankwatch.messages.records import Adjustment, Delivery, Reading, Record, Sale
from tankwatch.messages.units import DAY, HOUR
from tankwatch.reconcile.interval import GAP

# The share of the live sales that the files must also have, for the two to be in one form.
_SAME_FORM = 0.8
_TURNS: dict[type, int] = {Sale: 0, Delivery: 1, Reading: 2}


class Union(NamedTuple):
    records: list[Record]
    """In order of time."""
    added: list[Record]
    """Those of the files that the topics lack."""
    holes: list[tuple[float, float, str]]
    """When a tank's sales are in neither source."""


def in_turn(records: Sequence[Record]) -> list[Record]:
    return sorted(records, key=lambda record: (record.time, _TURNS.get(type(record), 3)))


def unite(files: Sequence[Record], read: Sequence[Record], unread: Sequence[Record]) -> Union:
    """`unread` are on the topics for a worker to come to, so the files must neither repeat them nor run past them."""
    if unread:
        horizon = max(min(record.time for record in unread), max((record.time for record in read), default=0.0))
        files = [record for record in files if record.time <= horizon]
    by_feed: dict[tuple[type, str | None], tuple[list[Record], list[Record]]] = defaultdict(lambda: ([], []))
    for side, records in enumerate((files, [*read, *unread])):
        for record in in_turn(records):
            by_feed[type(record), record.tank][side].append(record)
    added: list[Record] = []
    outranked: set[int] = set()
    for (kind, _), (own, live) in by_feed.items():
        new = _unmatched_tickets(own, live) if kind is Delivery else _unmatched(own, live)
        if kind is Sale and not _is_same_form(own, live, new):
            # Totals cannot be matched with single sales, so the files stand wherever they have no long pause.
            times = [record.time for record in own]
            waits_from = min((record.time for record in unread if type(record) is Sale), default=float("inf"))
            new = [record for record in own if record.time < waits_from]
            outranked |= {id(record) for record in live if _is_covered(record.time, times)}
        added += new
    records = in_turn([*added, *(record for record in read if id(record) not in outranked)])
    return Union(records, added, sorted(_holes(records, files, read)))


def _content(record: Record) -> tuple[object, ...]:
    """Exports and gateways number their sales differently, and round their times and litres differently."""
    if isinstance(record, Sale):
        return round(record.time), round(record.volume, 1), record.change
    return (record.id, record.volume) if isinstance(record, Adjustment) else (round(record.time),)


def _unmatched(own: list[Record], live: list[Record]) -> list[Record]:
    known, new = Counter(map(_content, live)), []
    for record in own:
        known[content := _content(record)] -= 1
        if known[content] < 0:
            new.append(record)
    return new


def _unmatched_tickets(own: list[Record], live: list[Record]) -> list[Record]:
    """The office and the gateway may stamp one load hours apart, or give only its date."""
    tickets, new = [record for record in live if isinstance(record, Delivery)], []
    for record in (record for record in own if isinstance(record, Delivery)):
        reach = DAY if record.day_ends else tuning.LONGEST_DELIVERY_H * HOUR
        for at, other in enumerate(tickets):
            is_alike = abs(other.volume - record.volume) <= tuning.METER_ERROR * abs(record.volume)
            if is_alike and other.change == record.change and abs(other.time - record.time) <= reach:
                del tickets[at]
                break
        else:
            new.append(record)
    return list(new)


def _is_same_form(own: list[Record], live: list[Record], new: list[Record]) -> bool:
    times = [record.time for record in own]
    shared = sum(isinstance(one, Sale) and one.volume != 0 and _is_covered(one.time, times) for one in live)
    # A few live sales may simply be in a hole of the files.
    return shared < tuning.FEWEST_FALLS or len(own) - len(new) >= (1 - _SAME_FORM) * shared


def _is_covered(time: float, times: list[float]) -> bool:
    at = bisect_left(times, time)
    return 0 < at < len(times) and times[at] - times[at - 1] <= tuning.LONGEST_SHIFT * DAY


def _holes(
    records: list[Record], files: Sequence[Record], read: Sequence[Record]
) -> Iterator[tuple[float, float, str]]:
    """Where the level falls while the sales change source, have ended, or pause with the readings."""
    sales = [record for record in records if isinstance(record, Sale)]
    in_files, is_live = ({round(one.time) for one in source if type(one) is Sale} for source in (files, read))
    side = [(round(sale.time) in in_files, round(sale.time) in is_live) for sale in sales]
    seams = {at for at in range(1, len(sales)) if {side[at - 1], side[at]} == {(True, False), (False, True)}}
    times = [0.0, *(sale.time for sale in sales), float("inf")]
    readings: dict[str, list[Reading]] = defaultdict(list)
    for record in records:
        if isinstance(record, Reading) and record.volume:
            readings[record.tank].append(record)
    for tank, own in readings.items() if sales else ():
        stamps = [reading.time for reading in own]
        for at, (start, end) in enumerate(pairwise(times)):
            is_seam = at in seams or (at == 0) or (at == len(sales) and not side[-1][1])
            if not (is_seam or end - start > GAP):
                continue
            around = own[max(bisect_right(stamps, start) - 1, 0) : bisect_left(stamps, end) + 1]
            pauses = [later.time - earlier.time for earlier, later in pairwise(around)]
            if not pauses or not (is_seam or max(pauses) > max(GAP, 2 * (stamps[-1] - stamps[0]) / len(stamps))):
                continue
            between = sales[bisect_right(times, around[0].time) - 1 : bisect_right(times, around[-1].time) - 1]
            fell = sum(max((earlier.volume or 0) - (later.volume or 0), 0) for earlier, later in pairwise(around))
            if fell - sum(sale.volume for sale in between if sale.tank == tank) > tuning.SALES_UNDER_WAY_L:
                yield max(start, around[0].time), min(end, around[-1].time), tank
