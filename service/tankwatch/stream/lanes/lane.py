"""Partition p of the three input topics, with the sites that live in it."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from confluent_kafka import Message

from tankwatch.errors import Rejected
from tankwatch.messages.events import Alert, Event
from tankwatch.messages.records import Reading, Record
from tankwatch.packing import pack
from tankwatch.pipeline.site import Site
from tankwatch.pipeline.tank import Output
from tankwatch.settings.service import Settings
from tankwatch.stream import metrics
from tankwatch.stream.kafka.cluster import Cluster
from tankwatch.stream.kafka.last_alerts import outgoing
from tankwatch.stream.kafka.sender import Outgoing, Sender
from tankwatch.stream.lanes.merge import LaneMerge
from tankwatch.stream.lanes.variance import VarianceOutput
from tankwatch.stream.logs import log
from tankwatch.stream.metrics import Metrics
from tankwatch.stream.redis import checkpoint
from tankwatch.stream.redis.checkpoint import Position
from tankwatch.stream.redis.splits import REMEDY, tank_unit
from tankwatch.stream.redis.store import Claim, Store

Fetched = tuple[int, Sequence[Record | Rejected], Message]
"""Which of the three topics, what the record decoded to, and the record."""

URGENT_NOTICES = ("level_falling", "sudden_loss", "leak_worsened")
_FULL_OUTBOX_RECORDS = 2000
_FULL_OUTBOX_BYTES = 4 << 20


@dataclass(frozen=True, slots=True)
class Services:
    settings: Settings
    store: Store
    cluster: Cluster
    sender: Sender
    metrics: Metrics

    @classmethod
    def connect(cls, settings: Settings, counters: Metrics) -> "Services":
        return cls(
            settings, Store(settings), Cluster(settings.kafka), Sender(settings.kafka, creates_topics=False), counters
        )

    def incident(self, kind: str, message: str, **fields: object) -> None:
        self.metrics.count(metrics.INCIDENTS, kind)
        log.warning(kind, message=message, **fields)


class Lane:
    def __init__(self, number: int, services: Services, claim: Claim, position: Position) -> None:
        self.number, self.position = number, position
        self._services, self._settings, self._claim = services, services.settings, claim
        self._topics = list(self._settings.kafka.topics.inputs.values())
        self.merge = LaneMerge[Fetched](position.offsets)
        self.sites: dict[str, Site] = {}
        topic = self._settings.kafka.topics.variance
        self.output = VarianceOutput(topic, self._add_to_outbox) if topic else Output()
        self.outbox: list[Outgoing] = []
        self.unpublished = False
        """Whether the outbox is stored and waits for Kafka. Until it is out, the lane does nothing else."""
        self.changed: dict[str, Site] = {}
        self.paused_and_changed: dict[str, Site] = {}
        self.extra_fields: dict[bytes, bytes] = {}
        self.ends: Sequence[int] = position.offsets
        self.event_time = 0.0
        self.saved_at = self.moved_at = self.round_at = time.monotonic()
        self.tank_count, self.has_moved = 0, False
        self.new_sites: dict[str, float] = {}
        """Sites that the directory has not yet been told of, each with an event time."""
        self.first_tanks: dict[str, str | None] = {}
        """The tank of each new site's first record, which may be a heartbeat."""
        self.newest_site_at = -math.inf
        """When the first site since the last checkpoint was added."""
        self.paused: dict[str, float] = {}
        """Sites that are split over lanes, each with the event time of its latest record here since that was noted."""
        self.spread: dict[str, set[str | None]] = {}
        """Sites whose other tanks are in other lanes, each with the tanks that have been sighted here."""
        self.new_tanks: dict[str, float] = {}
        self._dead_letter_bytes = 0

    def add_site(self, name: str, stored: bytes | None = None) -> Site:
        site = self.sites[name] = Site(name, self._settings, self.output, stored)
        site.may_add_tank = self._take_tank_slot
        return site

    def _add_to_outbox(self, record: Outgoing) -> None:
        self.outbox.append(record)

    def _take_tank_slot(self) -> bool:
        if self.tank_count >= self._settings.worker.max_tanks_per_lane:
            return False
        self.tank_count += 1
        return True

    def _site(self, record: Record) -> Site:
        name = record.site
        site = self.sites.get(name)
        if name in self.spread:
            return self._spread_site(site or self.add_site(name), record)
        if name in self.paused:
            self.paused[name] = max(self.paused[name], record.time)
            if site is not None:
                site.pause(record)
                self.paused_and_changed[name] = site
            raise Rejected("site_split", f"the site's records are in several partitions. {REMEDY}")
        if site is None:
            if len(self.sites) >= self._settings.worker.max_tanks_per_lane:
                raise Rejected("limit", "the lane already has worker.max_tanks_per_lane sites")
            site = self.add_site(name)
            self.new_sites[name], self.first_tanks[name] = record.time, self._tank_of(record)
            if self.newest_site_at < self.saved_at:
                self.newest_site_at = time.monotonic()
        self.changed[name] = site
        return site

    def _tank_of(self, record: Record) -> str | None:
        return self._settings.site(record.site).group_of.get(record.tank or "", record.tank)

    def _spread_site(self, site: Site, record: Record) -> Site:
        """It stays out of `changed`, so that each of its records comes this way."""
        self.paused[site.id], self.paused_and_changed[site.id] = max(self.paused[site.id], record.time), site
        tank = self._tank_of(record)
        if tank not in self.spread[site.id]:
            self.spread[site.id].add(tank)
            self.new_tanks[tank_unit(site.id, tank)], self.newest_site_at = record.time, time.monotonic()
        return site

    def process(self, limit: int) -> int:
        """Handle up to `limit` records. Return how many."""
        released = self.merge.release(limit)
        handled, now, changed = [0, 0, 0], time.time(), self.changed
        for index, entries, message in released:
            handled[index] += 1
            for entry in entries:
                try:
                    if isinstance(entry, Rejected):
                        raise entry
                    site = changed.get(entry.site) or self._site(entry)
                    site.feed(entry)
                    if type(entry) is Reading:
                        site.heard(now)
                        self.event_time = entry.time
                except Rejected as rejection:
                    self._dead_letter(message, rejection)
                except Exception as error:
                    # A fault of ours on one record must not stop every other tank in the lane for good.
                    log.exception("internal_error", topic=message.topic(), lane=self.number, offset=message.offset())
                    self._dead_letter(message, Rejected("internal_error", repr(error)))
        if released:
            for topic, count in zip(self._topics, handled, strict=True):
                self._services.metrics.count(metrics.RECORDS, topic, count)
        if released or self.is_caught_up:
            self.moved_at, self.has_moved = time.monotonic(), True
        return len(released)

    def _dead_letter(self, message: Message, rejection: Rejected) -> None:
        headers = {
            "source_topic": message.topic(),
            "source_partition": message.partition(),
            "source_offset": message.offset(),
            "reason": f"{rejection.reason}: {rejection}"[:1000],
        }
        encoded = tuple((name, str(value).encode(errors="replace")) for name, value in headers.items())
        letter = Outgoing(self._settings.kafka.topics.dead_letters, message.key(), message.value(), encoded)
        if not self.outbox or self.outbox[-1] != letter:
            self.outbox.append(letter)
            self._dead_letter_bytes += letter.size
            self._services.metrics.count(metrics.REJECTED, rejection.reason)

    def lags(self) -> list[int]:
        return [
            max(end, queue.fetched) - queue.released for end, queue in zip(self.ends, self.merge.queues, strict=True)
        ]

    @property
    def is_caught_up(self) -> bool:
        return not any(self.lags())

    def check_silence(self) -> None:
        now, limit = time.time(), self._settings.worker.site_silence
        for name, site in self.sites.items():
            if (name not in self.paused or name in self.spread) and site.check_silence(now, limit):
                (self.paused_and_changed if name in self.spread else self.changed)[name] = site

    @property
    def is_dirty(self) -> bool:
        return bool(self.changed or self.paused_and_changed) or tuple(self.merge.offsets) != self.position.offsets

    @property
    def outbox_is_full(self) -> bool:
        waiting = len(self.outbox) + len(self.output.events)
        return waiting >= _FULL_OUTBOX_RECORDS or self._dead_letter_bytes >= _FULL_OUTBOX_BYTES

    @property
    def has_urgent_event(self) -> bool:
        return any(isinstance(event, Alert) or event.type in URGENT_NOTICES for event in self.output.events)

    def save(self) -> None:
        """Store the changed tanks, the offsets and the outbox together."""
        events = self.output.events.copy()
        self.output.events.clear()
        self.outbox += (
            outgoing(event, self._settings.kafka.topics, self.number, self.position.partitions) for event in events
        )
        first, second, third = self.merge.offsets
        self.position.offsets = (first, second, third)
        fields = self.extra_fields | {checkpoint.POSITION: pack(self.position)}
        if self.outbox:
            fields[checkpoint.OUTBOX] = pack(self.outbox)
        for site in (self.changed | self.paused_and_changed).values():
            fields.update(checkpoint.changed_fields(site))
        self._claim.write(fields)
        self.changed.clear()
        self.paused_and_changed.clear()
        self.extra_fields, self.unpublished, self.saved_at = {}, bool(self.outbox), time.monotonic()
        self._count(events)

    def publish(self) -> None:
        """A crash between the two steps repeats the events byte for byte."""
        if self.unpublished:
            self._services.sender.send(self.outbox)
            self.outbox, self.unpublished, self._dead_letter_bytes = [], False, 0
            self._claim.write({checkpoint.OUTBOX: b""})

    def _count(self, events: list[Event]) -> None:
        count, topics = self._services.metrics.count, self._settings.kafka.topics
        for event in events:
            if isinstance(event, Alert):
                count(metrics.ALERTS, event.state)
                log.info("alert", site_id=event.site_id, tank_id=event.tank_id, state=event.state, id=event.id)
            elif event.status != "ended":
                count(metrics.NOTICES, event.type)
        for metric, tally in ((metrics.LATE, self.output.late), (metrics.REPEATED, self.output.repeats)):
            for feed, amount in tally.items():
                count(metric, getattr(topics, feed), amount)
            tally.clear()
