"""Small hand-made histories, and what the pipeline makes of them."""

import json
import math
from functools import cache
from operator import attrgetter

import msgspec
import numpy as np

from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import START, Scenario
from tankwatch.messages.events import Alert
from tankwatch.messages.records import Reading, Sale
from tankwatch.messages.units import DAY, HOUR, rfc3339
from tankwatch.pipeline.driver import run_sites
from tankwatch.pipeline.site import Site
from tankwatch.pipeline.storage.stored import unpack_tank
from tankwatch.pipeline.tank import Output
from tankwatch.settings.pipeline import PipelineSettings
from tests.support.stack import alert_order


class Seen(Output):
    def __init__(self):
        super().__init__()
        self.intervals, self.rejected = [], []

    def interval(self, tank, interval, sample):
        self.intervals.append(interval)

    @property
    def alerts(self):
        return [event for event in self.events if isinstance(event, Alert)]

    @property
    def states(self):
        return [alert.state for alert in self.alerts]

    def notices(self, kind=None):
        notices = (event for event in self.events if not isinstance(event, Alert))
        return [notice for notice in notices if (notice.type == kind if kind else notice.status)]

    @property
    def total(self):
        return math.fsum(interval.variance for interval in self.intervals)


def run(records, **settings):
    seen = Seen()
    seen.sites = run_sites(records, PipelineSettings(**settings), seen, lambda _, why: seen.rejected.append(why.reason))
    return seen


def in_order(*groups):
    return sorted((record for group in groups for record in group), key=attrgetter("time"))


def at(hours):
    return START + hours * HOUR


def hours_of(event):
    return (event.detected_at.timestamp() - START) / HOUR


def idle_tank(hours, leak_lph=0.0, leak=(0, math.inf), noise=0.15, step=0.0, heartbeats=True, seed=0, site="S"):
    """Half-hourly readings of a tank that sells nothing."""
    clock = np.arange(0, hours + 0.1, 0.5)
    volumes = (
        20_000 - leak_lph * (clock.clip(*leak) - leak[0]) + np.random.default_rng(seed).normal(0, noise, len(clock))
    )
    volumes = (volumes / step).round() * step if step else volumes.round(3)
    readings = [
        Reading(at(hour), site, "1", volume, 15.0)
        for hour, volume in zip(clock.tolist(), volumes.tolist(), strict=True)
    ]
    return in_order([Sale(reading.time, site, "1", 0.0) for reading in readings if heartbeats], readings)


class Restorable:
    """A site that can be swapped for what its snapshots hold, as a checkpoint does."""

    def __init__(self, name, settings, output):
        self.site, self.output, self.stored = Site(name, settings, output), output, {}

    def save(self):
        for name, parts in self.site.snapshot_changed_tanks():
            kept = {part: value for part, value in parts._asdict().items() if value is not None}
            self.stored[name] = self.stored.get(name, parts)._replace(**kept)

    def restore(self, settings):
        self.save()
        self.site = Site(self.site.id, settings, self.output, self.site.snapshot())
        for name, parts in self.stored.items():
            self.site.restore_tank(name, unpack_tank(parts))


# Small enough for the built-in broker, with slow and large leaks that start and end.
FLEET = Scenario(seed=11, days=24, tanks_per_group=3, groups_gph=(0.4, 3.0, 0.0, 0.6), leak_days=(8.7, 16))


@cache
def fleet():
    return in_order(*(simulate_site(FLEET, index).records() for index in range(FLEET.sites)))


def replayed_alerts(records, **settings):
    return sorted((json.loads(alert.model_dump_json()) for alert in run(records, **settings).alerts), key=alert_order)


@cache
def fleet_alerts():
    """What `replay` says. None is near the end, where a worker would still be waiting."""
    alerts = replayed_alerts(fleet())
    assert len(alerts) >= 12
    assert alerts[-1]["detected_at"] < rfc3339(START + FLEET.days * DAY - 4 * HOUR)
    return alerts


def changed(record, **fields):
    return msgspec.structs.replace(record, **fields)
