"""The worker's loop: open lanes, fetch, process, checkpoint, and wait out whatever fails."""

import gc
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import lt
from time import monotonic

from tankwatch.settings.service import Settings
from tankwatch.stream import census, metrics
from tankwatch.stream.admin.durability import durability_warnings
from tankwatch.stream.healing import Healer
from tankwatch.stream.http import serve
from tankwatch.stream.kafka.clients import Unavailable
from tankwatch.stream.kafka.membership import Membership
from tankwatch.stream.lanes.fetcher import Fetcher
from tankwatch.stream.lanes.lane import Lane, Services
from tankwatch.stream.lanes.takeover import must_reload_for_splits, open_lane, partitions_changed, register_new_sites
from tankwatch.stream.logs import log, mask_secrets
from tankwatch.stream.metrics import Metrics
from tankwatch.stream.redis.store import Fenced

_RETRY_AFTER = 1.0
_PROBE_EVERY = 3.0
_DESCRIBE_EVERY = 600.0
_UNHEALTHY_AFTER = 240.0
# Each slice is short enough that even a VAE trained for every record cannot outlast the group's patience.
_SLICE_RECORDS = 500
_SLICE_SECONDS = 0.25
# Regular checkpoints are spaced out so that they take at most this share of the time.
_CHECKPOINT_SHARE = 0.1
_LONGEST_SPACING = 120.0
_NEW_SITE_WAIT = 1.0
# Stands for the group among the lanes that may be stalled.
_GROUP = -1


class Worker:
    """One thread does everything, so the order of its steps, which the guarantees rest on, is kept in one file."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._topics = list(settings.kafka.topics.inputs.values())
        self.metrics = Metrics()
        self._services, self._fetcher = Services.connect(settings, self.metrics), Fetcher(settings)
        self._healer = Healer(settings.worker.stall_timeout)
        self._in_group_at = monotonic()
        self._group = Membership(settings.kafka, self._release_lanes)
        self._lanes: dict[int, Lane] = {}
        self._waiting_since: dict[int, float] = {}
        # The offsets of lanes that were fenced. One is claimed again only once the group confirms that it is ours.
        self._fenced: dict[int, tuple[int, ...]] = {}
        self._inputs: int | None = None
        """The input topics' partition count, once the broker has told it."""
        self._outages: dict[str, str] = {}
        self._not_before: dict[str, float] = {}
        self._alive_at = monotonic()
        self._not_ready: str | None = "starting"
        self._tank_gauges: metrics.Gauges = {}
        self.stop = threading.Event()

    def run(self, on_listening: Callable[[int], None] = lambda port: None) -> None:
        census.start_counters_at_zero(self.metrics, self._topics)
        probes = {"/healthz": self._unhealthy, "/readyz": lambda: self._not_ready or self._unhealthy()}
        with serve(self._settings.metrics, self.metrics.registry, probes) as port:
            log.info("started", metrics_port=port, group_id=self._settings.kafka.group_id)
            on_listening(port)
            try:
                busy = False
                while not self.stop.is_set():
                    busy = self._turn(busy)
            finally:
                self._not_ready = "stopping"
                self._release_lanes(still_ours=self.stop.is_set())
                self._group.leave()
                self._fetcher.close()
            log.info("stopped")

    def _unhealthy(self) -> str | None:
        return "the worker's loop is stuck" if monotonic() - self._alive_at > _UNHEALTHY_AFTER else None

    def _turn(self, busy: bool) -> bool:
        if monotonic() - self._alive_at > _RETRY_AFTER or self._outages:
            self._not_before["describe"] = 0.0
        self._alive_at = monotonic()
        self._group.poll()
        if self._is_due("probe", _PROBE_EVERY):
            with self._surviving("probe"):
                self._probe()
        self._open_next_lane()
        for number in self._fetcher.fetch(self._lanes, timeout=0 if busy else 0.05):
            self._reopen(self._lanes[number])
        if self._is_due("offsets"):
            with self._surviving("offsets"):
                self._start_rounds()
        # Until every lane is open, a site that is split between two of them could not be noticed in time.
        busy = (not self._waiting_since or bool(self._outages)) and self._process()
        for lane in self._lanes.values():
            if (lane.new_sites or lane.new_tanks) and self._is_due(f"lane {lane.number}"):
                with self._surviving(f"lane {lane.number}"):
                    register_new_sites(lane, self._services)
        self._checkpoint_lanes()
        self._heal()
        self._report()
        return busy or bool(self._waiting_since and not self._outages and self._inputs)

    def _is_due(self, task: str, then_wait: float = 0.0) -> bool:
        if monotonic() < self._not_before.get(task, 0.0):
            return False
        self._not_before[task] = monotonic() + then_wait
        return True

    @contextmanager
    def _surviving(self, task: str) -> Iterator[None]:
        """An outage fails /readyz, is logged once, and puts the task off for a moment."""
        try:
            yield
        except Unavailable as outage:
            if task not in self._outages:
                self._services.incident("outage", str(outage), task=task)
            self._outages[task] = mask_secrets(str(outage))
            self._not_before[task] = monotonic() + _RETRY_AFTER
        else:
            if self._outages.pop(task, None):
                log.info("recovered", task=task)

    def _probe(self) -> None:
        with self._services.store.connected() as client:
            client.ping()
        partitions, before = self._services.cluster.partitions(), self._inputs
        for topic in self._settings.kafka.topics.outputs:
            self._services.cluster.partition_count(topic)
        if before is None:
            for warning in durability_warnings(self._settings, self._services.store, self._services.cluster):
                log.warning("durability", message=warning)
            self._group.join()
        elif partitions != before:
            raise partitions_changed(before, partitions)
        self._inputs = partitions
        self._read_ends(list(self._lanes.values()))
        self._describe_topics()
        for lane in self._lanes.values():
            if lane.is_caught_up and not lane.unpublished:
                lane.check_silence()

    def _describe_topics(self) -> None:
        """The old offsets may exist again in a recreated topic, so only its id gives it away.

        The client keeps memory for each such question. So it is asked seldom, and whenever the worker may have missed
        something: after an outage or a pause, and when a topic's end has moved back.
        """
        if not self._is_due("describe", _DESCRIBE_EVERY):
            return
        if lacking := self._services.cluster.missing_rights(self._topics):
            raise Unavailable(f"this user lacks {', '.join(lacking)}")
        topic_ids = self._services.cluster.topic_ids()
        for lane in [lane for lane in self._lanes.values() if lane.position.topic_ids != topic_ids]:
            self._drop(lane)

    def _read_ends(self, lanes: list[Lane]) -> None:
        ends = self._services.cluster.end_offsets((topic, lane.number) for lane in lanes for topic in self._topics)
        for lane in lanes:
            before, lane.ends = lane.ends, [ends[topic, lane.number] for topic in self._topics]
            if any(map(lt, lane.ends, before)):
                self._not_before["describe"] = 0.0

    def _open_next_lane(self) -> None:
        missing = (self._group.lanes or set()) - self._lanes.keys()
        self._waiting_since = {number: self._waiting_since.get(number, monotonic()) for number in sorted(missing)}
        number = next((number for number in self._waiting_since if self._is_due(f"lane {number}")), None)
        if number is None:
            return
        with self._surviving(f"lane {number}"), self._healer.working():
            inputs = self._services.cluster.inputs()
            if number in self._fenced:
                self._group.commit(number, self._fenced[number], confirm=True)
            try:
                lane = open_lane(number, self._services, inputs)
            except Fenced:
                self._fenced.setdefault(number, (0, 0, 0))
                raise Unavailable(f"lane {number} was claimed by another worker while it loaded") from None
            self._fenced.pop(number, None)
            self._lanes[number] = lane
            del self._waiting_since[number]
            self._fetcher.start(lane)
            gc.freeze()  # Its tanks will live long, and need not be searched for cycles again and again.
            self._not_before["census"] = 0.0

    def _start_rounds(self) -> None:
        # A round that makes no progress may wait for offsets that a truncated log no longer has.
        now = monotonic()
        lanes = [
            lane
            for lane in self._lanes.values()
            if not lane.unpublished
            and (lane.merge.needs_round or now - max(lane.moved_at, lane.round_at) > 2 * _PROBE_EVERY)
        ]
        self._read_ends(lanes)
        if lanes:
            self._describe_topics()
        for lane in lanes:
            lane.merge.start_round(lane.ends)
            lane.round_at = now

    def _process(self) -> bool:
        """Return whether more may be ready at once."""
        busy, started = False, monotonic()
        for lane in sorted(self._lanes.values(), key=lambda lane: lane.moved_at):
            if monotonic() - started > _PROBE_EVERY:
                return True
            deadline = monotonic() + _SLICE_SECONDS / len(self._lanes)
            while not lane.unpublished and lane.process(_SLICE_RECORDS) == _SLICE_RECORDS:
                busy = True
                if monotonic() > deadline or lane.outbox_is_full:
                    break
        return busy

    def _checkpoint_lanes(self) -> None:
        started = monotonic()
        regular = self._is_due("checkpoint")
        for lane in list(self._lanes.values()):
            # An idle lane is written now and then too: that is how a wiped Redis comes to light.
            due = regular and (lane.is_dirty or started - lane.saved_at > _PROBE_EVERY)
            # Other workers get a moment to say that they have a new site's records too.
            if started - lane.newest_site_at < _NEW_SITE_WAIT and not (lane.unpublished or lane.outbox_is_full):
                continue
            if (due or lane.unpublished or self._is_urgent(lane)) and self._is_due(f"lane {lane.number}"):
                self._checkpoint(lane)
        if regular:
            # Time lost to an outage says nothing of what a checkpoint costs.
            spacing = 0 if self._outages else min((monotonic() - started) / _CHECKPOINT_SHARE, _LONGEST_SPACING)
            pause = max(self._settings.worker.checkpoint_interval, spacing)
            self._not_before["checkpoint"] = monotonic() + pause

    @staticmethod
    def _is_urgent(lane: Lane) -> bool:
        # In a backlog, alerts are already late, and a checkpoint for each would only make them later.
        return lane.outbox_is_full or (lane.has_urgent_event and sum(lane.lags()) < 20 * _SLICE_RECORDS)

    def _checkpoint(self, lane: Lane) -> None:
        started = monotonic()
        with self._surviving(f"lane {lane.number}"), self._healer.working():
            try:
                if not lane.unpublished:
                    if must_reload_for_splits(lane, self._services):
                        self._drop(lane)
                        return
                    lane.save()
                lane.publish()
            except Fenced:
                message = "another worker has the lane, or Redis lost writes; it reloads if it is still ours"
                self._services.incident("fenced", message, lane=lane.number)
                self._fenced[lane.number] = lane.position.offsets
                self._drop(lane)
                return
            except Unavailable:
                # After a failed write to Redis nobody knows what it holds, so the lane starts again from that.
                if not lane.unpublished:
                    self._drop(lane)
                raise
            self._group.commit(lane.number, lane.position.offsets)
            self.metrics.observe(metrics.CHECKPOINT_TIME, monotonic() - started)

    def _reopen(self, lane: Lane) -> None:
        self._checkpoint(lane)
        if lane.number in self._lanes:
            self._drop(lane)

    def _drop(self, lane: Lane) -> None:
        self._fetcher.stop(lane)
        del self._lanes[lane.number]
        self._not_before["census"] = self._not_before["collect"] = 0.0

    def _release_lanes(self, still_ours: bool) -> None:
        for lane in list(self._lanes.values()):
            # In an outage each attempt would run to its timeout, and the next owner redoes the work anyway.
            if still_ours and lane.is_dirty and not self._outages:
                self._reopen(lane)
            else:
                self._drop(lane)
        self._fenced.clear()
        self._outages = {task: cause for task, cause in self._outages.items() if not task.startswith("lane")}

    def _heal(self) -> None:
        """Whatever the cause, a lane that has work and does none gets new clients."""
        now, since = monotonic(), dict(self._waiting_since)
        if self._group.lanes is not None or self._inputs is None:
            self._in_group_at = now
            self._healer.note_progress(_GROUP)
        # A rebalance may wait a whole session for a member that has died.
        since[_GROUP] = self._in_group_at + 2 * self._settings.kafka.session_timeout_ms / 1000
        for number, lane in self._lanes.items():
            since[number] = lane.moved_at
            if lane.has_moved:
                self._healer.note_progress(number)
        if not self._healer.needs_new_clients(since, bool(self._outages)):
            return
        self._services.incident("stall", "work is waiting and none is being done, so the clients are replaced")
        self._release_lanes(still_ours=True)
        self._fetcher.close()
        self._services, self._fetcher = Services.connect(self._settings, self.metrics), Fetcher(self._settings)
        if self._group.lanes is None:
            self._group.leave()
            self._group, self._in_group_at = Membership(self._settings.kafka, self._release_lanes), monotonic()
            self._group.join()

    def _report(self) -> None:
        if self._is_due("collect", math.inf):
            gc.unfreeze()
            with self._healer.working():
                gc.collect()  # A dropped lane is a web of cycles, and may be large.
        self._not_ready = self._why_not_ready()
        started = monotonic()
        if self._is_due("census"):
            self._tank_gauges = census.tank_gauges(self._lanes.values(), self._settings.metrics.max_tank_series)
            self._not_before["census"] = started + max(1.0, 50 * (monotonic() - started))
        gauges = census.lane_gauges(self._lanes.values(), self._waiting_since, self._topics)
        self.metrics.gauges = gauges | self._tank_gauges | {metrics.READY: {(): self._not_ready is None}}

    def _why_not_ready(self) -> str | None:
        if self._outages:
            return next(iter(self._outages.values()))
        if self._group.lanes is None:
            return "waiting for the consumer group"
        if self._healer.is_healing:
            return "a lane has work and is doing none"
        if self._group.split_lanes:
            return f"lanes {sorted(self._group.split_lanes)} are split between members that read different topics"
        return "loading lanes" if self._group.lanes - self._lanes.keys() else None
