"""Moves each site's state to the lane that its key hashes to after partitions were added."""

from collections import defaultdict

from confluent_kafka import murmur2

from tankwatch.errors import TankwatchError
from tankwatch.packing import pack
from tankwatch.settings.service import Settings
from tankwatch.stream.kafka.cluster import Cluster
from tankwatch.stream.redis import checkpoint
from tankwatch.stream.redis.checkpoint import Position
from tankwatch.stream.redis.splits import Directory
from tankwatch.stream.redis.store import Store


def repartition(settings: Settings, allow_unread: bool) -> tuple[int, int]:
    """Return the sites moved and the partition count. If it is cut short, running it again finishes the job."""
    store, cluster = Store(settings), Cluster(settings.kafka)
    inputs, topics = cluster.inputs(), list(settings.kafka.topics.inputs.values())
    count = inputs.partitions
    positions = {lane: position for lane, position in checkpoint.stored_lanes(store) if position}
    old = {lane: position for lane, position in positions.items() if position.partitions != count}
    if not old:
        return 0, count
    if any(position.partitions > count for position in old.values()):
        raise TankwatchError("the topics have fewer partitions than the checkpoints; partitions can only be added")
    ends = cluster.end_offsets((topic, lane) for lane in old for topic in topics)
    unread = sum(
        ends[topic, lane] - offset for lane in old for topic, offset in zip(topics, old[lane].offsets, strict=True)
    )
    if unread > 0 and not allow_unread:
        raise TankwatchError(
            f"{unread} records in the old partitions are unread. Those written before partitions were added would "
            "not follow their site; give --allow-unread to accept that"
        )
    claims = {lane: store.claim(lane) for lane in range(count)}
    moved: dict[str, int] = {}
    for lane in range(count):
        if lane not in positions and lane >= min(position.partitions for position in old.values()):
            claims[lane].write({checkpoint.POSITION: pack(Position((0, 0, 0), inputs.topic_ids, count))})
    # Lane 0 goes last: while it has the old count, no worker starts.
    for lane, position in sorted(old.items(), reverse=True):
        leaving: dict[int, dict[bytes, bytes]] = defaultdict(dict)
        stored, gone = store.read(lane), {}
        homes = Directory(store).homes(list(checkpoint.sort_into_sites(stored)))
        for name, value in stored.items():
            site = checkpoint.site_of(name)
            if site is not None and homes.get(site, lane) != lane:
                gone[name] = b""  # The site's state is in another lane, and this is an old copy.
            elif site is not None and (target := murmur2(site.encode(), count)) != lane:
                leaving[target][name] = value
                moved[site] = target
        for target, fields in leaving.items():
            claims[target].write(fields)
        if moved:
            with store.connected() as client:
                client.hset(store.directory_key, mapping=moved)
        position.partitions = count
        gone |= {name: b"" for fields in leaving.values() for name in fields}
        claims[lane].write(gone | {checkpoint.POSITION: pack(position)})
    return len(moved), count
