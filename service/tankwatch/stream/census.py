"""Gauges, counted from the lanes as they stand."""

import heapq
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import get_args

from tankwatch.errors import Reason
from tankwatch.messages.events import ALERT_STATES, REGULATORY_RATE_LPH, LeakState
from tankwatch.pipeline.tank import Tank
from tankwatch.pipeline.telling.notifier import CONDITIONS
from tankwatch.stream import metrics
from tankwatch.stream.lanes.lane import URGENT_NOTICES, Lane
from tankwatch.stream.metrics import Gauges, Metrics
from tankwatch.verdict.fitness import REMEDIES

_STATES: tuple[str, ...] = get_args(LeakState)
# 0.2, 1 and 3 gal/h.
_BANDS = (REGULATORY_RATE_LPH, 3.8, 11.4)
_BAND_NAMES = ("up to 0.76", "up to 3.8", "up to 11.4", "more", "none")


def lane_gauges(lanes: Iterable[Lane], waiting_since: dict[int, float], topics: Sequence[str]) -> Gauges:
    now, wall = time.monotonic(), time.time()
    by_label = {(str(lane.number),): lane for lane in lanes}
    return {
        metrics.LANES: {("running",): len(by_label), ("waiting",): len(waiting_since)},
        metrics.LAG: {
            (*label, topic): lag
            for label, lane in by_label.items()
            for topic, lag in zip(topics, lane.lags(), strict=True)
        },
        metrics.EVENT_LAG: {label: wall - lane.event_time for label, lane in by_label.items() if lane.event_time},
        metrics.STALLED: {label: now - lane.moved_at for label, lane in by_label.items()}
        | {(str(number),): now - since for number, since in waiting_since.items()},
        metrics.BUFFERED: {label: sum(map(len, lane.merge.queues)) for label, lane in by_label.items()},
        metrics.CHECKPOINT_AGE: {label: now - lane.saved_at for label, lane in by_label.items()},
        metrics.OUTBOX: {label: len(lane.outbox) for label, lane in by_label.items()},
    }


def tank_gauges(lanes: Iterable[Lane], max_series: int) -> Gauges:
    """Every tank in alert has its own series. Others fill what is left of `max_series`."""
    states = Counter(dict.fromkeys(_STATES, 0))
    conditions = Counter(dict.fromkeys(CONDITIONS, 0))
    in_alert: list[Tank] = []
    others: list[Tank] = []
    collecting = 0
    bands, causes = Counter(dict.fromkeys(_BAND_NAMES, 0)), Counter(dict.fromkeys(REMEDIES, 0))
    for site in (site for lane in lanes for site in lane.sites.values()):
        if site.state.conditions:
            conditions.update(site.state.conditions.keys())
        for tank in site.tanks.values():
            if not tank.live.retired:
                state = tank.live.verdict.announced.state
                states[state] += 1
                fitness = tank.live.fitness
                bands[_BAND_NAMES[-1 if fitness.detectable is None else bisect_left(_BANDS, fitness.detectable)]] += 1
                if fitness.cause:
                    causes[fitness.cause] += 1
                collecting += tank.judge.memory.collecting
                (in_alert if state in ALERT_STATES else others).append(tank)
                if tank.live.conditions:
                    conditions.update(tank.live.conditions.keys())
    shown = in_alert + heapq.nsmallest(max_series - len(in_alert), others, key=lambda tank: (tank.site, tank.id))
    verdicts = {(tank.site, tank.id): tank.live.verdict.announced for tank in shown}
    return {
        metrics.TANKS: {(state,): count for state, count in states.items()},
        metrics.DETECTORS: {("collecting",): collecting, ("detecting",): states.total() - collecting},
        metrics.CONDITIONS: {(kind,): count for kind, count in conditions.items()},
        metrics.DETECTABLE: {(band,): count for band, count in bands.items()},
        metrics.LIMITED: {(cause,): count for cause, count in causes.items()},
        metrics.TANK_STATE: {labels: _STATES.index(verdict.state) for labels, verdict in verdicts.items()},
        metrics.TANK_RATE: {labels: verdict.rate for labels, verdict in verdicts.items()},
    }


def start_counters_at_zero(counters: Metrics, topics: Sequence[str]) -> None:
    """Prometheus cannot see the first increase of a series that did not exist before it."""
    for metric, labels in (
        (metrics.RECORDS, topics),
        (metrics.LATE, topics),
        (metrics.REPEATED, topics),
        (metrics.REJECTED, get_args(Reason)),
        (metrics.ALERTS, _STATES),
        (metrics.NOTICES, (*CONDITIONS, *URGENT_NOTICES, "change_point")),
        (metrics.INCIDENTS, metrics.INCIDENT_KINDS),
    ):
        for label in labels:
            counters.count(metric, label, 0)
