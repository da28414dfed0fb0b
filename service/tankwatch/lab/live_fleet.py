"""A simulated fleet moved to the present, for feeding a real broker."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import START, Scenario
from tankwatch.lab.truth import Truth
from tankwatch.messages.records import Delivery, Sale, Telemetry
from tankwatch.messages.units import DAY, MINUTE


def fleet_ending_at(scenario: Scenario, end: float) -> tuple[list[Telemetry], list[Truth]]:
    shift = (end - START - scenario.days * DAY - 5 * MINUTE) // 1800 * 1800
    sites = [simulate_site(scenario, index) for index in range(scenario.sites)]
    records = sorted((record for site in sites for record in site.records()), key=attrgetter("time"))
    for record in records:
        record.time += shift
        if isinstance(record, Sale | Delivery) and record.started is not None:
            record.started += shift
    truths = [truth for site in sites for truth in site.truths]
    return records, [replace(t, start=t.start and t.start + shift, stop=t.stop and t.stop + shift) for t in truths]


def in_real_time(records: list[Telemetry]) -> Iterator[list[Telemetry]]:
    """The past at once, then each minute's records as it ends."""
    now = time.time()
    for due, batch in groupby(
        records, key=lambda record: now if record.time <= now else -(-record.time // MINUTE) * MINUTE
    ):
        time.sleep(max(due - time.time(), 0))
        yield list(batch)
