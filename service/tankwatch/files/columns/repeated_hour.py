"""Places rows stamped, with no zone, in the hour that repeats when clocks go back."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from tankwatch.files.options import ReadLog
from tankwatch.messages.records import Delivery, Reading, Telemetry
from tankwatch.messages.units import DAY
from tankwatch.settings.pipeline import PipelineSettings


class Undecided(NamedTuple):
    record: Telemetry
    """Stamped with the earlier of its two possible times."""
    later: float
    source: str
    direction: int
    """1 if its file runs forward in time, -1 if backward, 0 if neither."""


def settle(rows: list[Undecided], settings: PipelineSettings, log: ReadLog) -> Iterator[Telemetry]:
    """Where a tank's rows step back once, those after the step are in the second hour.

    Where that cannot be told for a tank's readings or its sales, its readings in that hour are left out. The two
    hours then fall in one interval, whose variance is right whichever hour each sale belongs to.
    """
    runs: dict[tuple[str, int, str | None, str, type], list[Undecided]] = defaultdict(list)
    for row in rows:
        record = row.record
        runs[record.site, int(row.later // DAY), record.tank, row.source, type(record)].append(row)
    unsure = set()
    for (site, day, tank, _, kind), run in runs.items():
        if not _split(run[:: run[0].direction or 1]) and kind is not Delivery:
            layout = settings.site(site)
            unsure.add((site, day, None if layout.manifolds or layout.grades else tank))
    left_out = 0
    for (site, day, tank, _, kind), run in runs.items():
        if kind is Reading and unsure & {(site, day, tank), (site, day, None)}:
            left_out += len(run)
        else:
            yield from (row.record for row in run)
    if left_out:
        log.tell(f"{left_out} readings were left out: they fall in the hour that repeats when clocks go back.")


def _split(run: list[Undecided]) -> bool:
    steps_back = [
        index
        for index, (before, after) in enumerate(pairwise(row.record for row in run), start=1)
        if after.time < before.time or (after.time == before.time and isinstance(after, Reading))
    ]
    if len(steps_back) != 1 or not run[0].direction:
        return False
    for row in run[steps_back[0] :]:
        row.record.time = row.later
    return True
