"""Gives sites their history while workers run.

Each site is judged afresh from its files and from its records that Kafka still has, up to its lane's checkpoint. Then
the lane is claimed for a moment, and the tanks that have gained are replaced. The worker finds itself fenced, and
reloads. All that can be done before the claim is, so that it is over before the worker takes the lane back.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from confluent_kafka import murmur2

from tankwatch.errors import CorruptState, Rejected, TankwatchError
from tankwatch.messages.events import Event
from tankwatch.messages.records import Record, Telemetry
from tankwatch.packing import pack, unpack
from tankwatch.pipeline.rejoining.handover import FILLED, hand_over, judge_afresh
from tankwatch.pipeline.rejoining.union import in_turn, unite
from tankwatch.pipeline.site import Site
from tankwatch.pipeline.storage.state import TankState
from tankwatch.pipeline.storage.stored import unpack_site, unpack_tank
from tankwatch.pipeline.tank import Output
from tankwatch.settings.service import Settings
from tankwatch.stream.kafka.cluster import Cluster
from tankwatch.stream.kafka.decoding import TopicDecoder
from tankwatch.stream.kafka.last_alerts import LastAlerts, outgoing
from tankwatch.stream.kafka.sender import Outgoing
from tankwatch.stream.redis import checkpoint
from tankwatch.stream.redis.checkpoint import Position, StoredSite
from tankwatch.stream.redis.splits import REMEDY, Directory
from tankwatch.stream.redis.store import Fenced, Store

_ATTEMPTS = 5
# Sites are taken a batch at a time, which bounds the memory.
_BATCH_RECORDS, _BATCH_SITES = 1_000_000, 100


@dataclass(slots=True)
class Filled:
    """A site that has been judged afresh, and what would be written for it."""

    site: str
    added: Counter[str]
    """The records of the files that the topics lack, for each tank."""
    live_from: float
    fresh: dict[bytes, bytes] = field(default_factory=dict)
    past: list[Event] = field(default_factory=list)
    stored: StoredSite | None = None
    outcomes: dict[str, str] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    fields: dict[bytes, bytes] = field(default_factory=dict)


class Backfill:
    def __init__(self, settings: Settings, on_rejected: Callable[[Record, Rejected], None], is_dry: bool) -> None:
        self._settings, self._on_rejected, self._is_dry = settings, on_rejected, is_dry
        self._store, self._cluster = Store(settings), Cluster(settings.kafka)
        self._directory, self._inputs = Directory(self._store), self._cluster.inputs()

    def run(self, files: Callable[[], Iterable[Telemetry]]) -> Iterator[Filled]:
        """`files` is read once for each batch."""
        counts = Counter(record.site for record in files())
        if split := sorted(counts.keys() & self._directory.splits().keys()):
            raise TankwatchError(f"site {split[0]} is split over partitions, so nothing was changed. {REMEDY}")
        homes = self._directory.homes(list(counts))
        batches: dict[int, list[list[str]]] = defaultdict(lambda: [[]])
        for site in sorted(counts):
            own = batches[homes.get(site, murmur2(site.encode(), self._inputs.partitions))]
            if len(own[-1]) >= _BATCH_SITES or sum(counts[name] for name in own[-1]) >= _BATCH_RECORDS:
                own.append([])
            own[-1].append(site)
        for lane, sites in [(number, batch) for number in sorted(batches) for batch in batches[number]]:
            history: dict[str, list[Record]] = {site: [] for site in sites}
            for record in files():
                if record.site in history:
                    history[record.site].append(record)
            yield from self._fill(lane, history)

    def _fill(self, lane: int, history: dict[str, list[Record]]) -> list[Filled]:
        partitions = [(topic, lane) for topic in self._settings.kafka.topics.inputs.values()]
        firsts, ends = (
            [offsets[partition] for partition in partitions]
            for offsets in (self._cluster.first_offsets(partitions), self._cluster.end_offsets(partitions))
        )
        sites, read_until = checkpoint.sort_into_sites(self._store.read(lane)), self._position(lane, firsts).offsets
        read, unread = self._read(lane, firsts, read_until, history), self._read(lane, read_until, ends, history)
        results = [
            self._judge(name, history.pop(name), read.pop(name), unread[name], sites[name]) for name in list(history)
        ]
        for _ in range(_ATTEMPTS):
            read_until = self._catch_up(lane, results, read_until, firsts).offsets
            if self._is_dry or not any(result.fields for result in results):
                return results
            with suppress(Fenced):
                claim = self._store.claim(lane)
                position = self._catch_up(lane, results, read_until, firsts)
                read_until, waiting = position.offsets, self._store.read_fields(lane, [checkpoint.OUTBOX])[0]
                outbox, fields = (
                    unpack(waiting, list[Outgoing]) if waiting else [],
                    {checkpoint.POSITION: pack(position)},
                )
                for result in results:
                    fields |= result.fields
                    outbox += (
                        outgoing(one, self._settings.kafka.topics, lane, position.partitions) for one in result.events
                    )
                claim.write(fields | {checkpoint.OUTBOX: pack(outbox) if outbox else b""})
                self._directory.register({result.site: 0.0 for result in results if result.fields}, lane)
                return results
        raise TankwatchError(
            f"workers kept taking lane {lane} back, so site {results[0].site} and later ones are unchanged"
        )

    def _judge(
        self, name: str, files: list[Record], read: list[Record], unread: list[Record], stored: StoredSite
    ) -> Filled:
        union, output = unite(files, read, unread), Output()
        site, layout = Site(name, self._settings, output), self._settings.site(name)
        for record, rejection in judge_afresh(site, union, _open(name, stored)):
            self._on_rejected(record, rejection)
        live = [record.time for record in (*read, *unread)]
        # Whatever is sold between the end of the files and the next live reading is in neither.
        if max(live, default=0.0) <= max(record.time for record in files) or not read:
            site.expect_gap()
        added = Counter(layout.group_of.get(record.tank or "", record.tank or "") for record in union.added)
        # A sale that names a nozzle or a grade may be any tank's.
        added.update(dict.fromkeys(site.tanks, sum(count for key, count in added.items() if key not in site.tanks)))
        site.store_whole()
        return Filled(name, added, min(live, default=math.inf), dict(checkpoint.changed_fields(site)), output.events)

    def _catch_up(self, lane: int, results: list[Filled], read_until: Sequence[int], firsts: Sequence[int]) -> Position:
        """Bring each site up to the checkpoint, and work out afresh what to write for those that have changed."""
        position = self._position(lane, firsts)
        if any(now < before for now, before in zip(position.offsets, read_until, strict=True)):
            raise TankwatchError(f"the checkpoint of lane {lane} went back. Run the command again")
        newer = self._read(lane, read_until, position.offsets, [result.site for result in results])
        scanned = (
            None if all(result.stored for result in results) else checkpoint.sort_into_sites(self._store.read(lane))
        )
        for result in results:
            names = {*result.outcomes, *(record.tank for record in newer[result.site] if record.tank)}
            stored = (
                checkpoint.read_known(self._store, lane, result.site, names)
                if scanned is None
                else scanned[result.site]
            )
            if newer[result.site] or stored != result.stored:
                self._prepare(result, in_turn(newer[result.site]), stored)
        return position

    def _prepare(self, result: Filled, newer: list[Record], stored: StoredSite) -> None:
        fresh, output = checkpoint.sort_into_sites(result.fresh)[result.site], Output()
        site = Site(result.site, self._settings, output, fresh.state)
        for name, parts in fresh.tanks.items():
            site.restore_tank(name, unpack_tank(parts))
        for record in newer:
            with suppress(Rejected):
                site.feed(record)
        site.store_whole()
        result.fresh, result.stored = dict(checkpoint.changed_fields(site)), stored
        result.past += output.events
        output.events.clear()
        live_from = min([result.live_from, *(record.time for record in newer)], default=math.inf)
        result.live_from, before = live_from, _open(result.site, stored)
        result.outcomes, news = hand_over(site, result.past, before, result.added, live_from)
        filled = [name for name, outcome in result.outcomes.items() if outcome == FILLED]
        told = unpack_site(stored.state) if stored.state else None
        if told and told.sales_feed.time > site.state.sales_feed.time:
            site.state = told
        elif told:
            site.state.heard_at, site.state.conditions = told.heard_at, site.state.conditions | told.conditions
        site.store_whole()
        wanted = {
            checkpoint.site_field(site.id),
            *(key for name in filled for key in checkpoint.tank_fields(site.id, name)),
        }
        result.fields = {key: value for key, value in checkpoint.changed_fields(site) if filled and key in wanted}
        result.events = [*news, *output.events]

    def _position(self, lane: int, firsts: Sequence[int]) -> Position:
        stored = self._store.read_fields(lane, [checkpoint.POSITION])[0]
        if stored is None:
            alerts = LastAlerts(self._cluster, self._settings.kafka.topics.alerts)
            if any(alerts.of_lane(lane, self._inputs.partitions)):
                raise TankwatchError(f"lane {lane} has alerts but no checkpoint. Start a worker, to rebuild it first")
            return Position((firsts[0], firsts[1], firsts[2]), self._inputs.topic_ids, self._inputs.partitions)
        position = unpack(stored, Position)
        if position.partitions != self._inputs.partitions:
            raise TankwatchError("the checkpoints are for another partition count. Run `tankwatch repartition` first")
        return position

    def _read(
        self, lane: int, starts: Sequence[int], ends: Sequence[int], sites: Collection[str]
    ) -> dict[str, list[Record]]:
        found: dict[str, list[Record]] = {site: [] for site in sites}
        for (feed, topic), start, end in zip(self._settings.kafka.topics.inputs.items(), starts, ends, strict=True):
            decoder = TopicDecoder(feed, self._settings)
            if end > start:
                start = max(start, self._cluster.first_offsets([(topic, lane)])[topic, lane])
            for message in self._cluster.read(topic, {lane: (start, end)}):
                for entry in decoder.decode(message):
                    if not isinstance(entry, Rejected) and entry.site in found:
                        found[entry.site].append(entry)
        return found


def _open(site: str, stored: StoredSite) -> dict[str, TankState]:
    try:
        return {name: unpack_tank(parts) for name, parts in stored.tanks.items()}
    except CorruptState as error:
        raise TankwatchError(f"the stored state of site {site} is corrupt ({error}). Let a worker mend it") from None
