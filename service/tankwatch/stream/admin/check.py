"""Tests a deployment's broker, topics and store, and says how to fix what it finds."""

import time
from collections.abc import Iterator

from confluent_kafka.admin import NewTopic

from tankwatch.errors import TankwatchError
from tankwatch.settings.service import Settings
from tankwatch.stream.admin.durability import (
    INPUT_RETENTION_MS,
    Finding,
    redis_findings,
    retention_findings,
    topics_to_keep,
)
from tankwatch.stream.admin.sampling import sample_inputs
from tankwatch.stream.kafka.clients import REQUEST_TIMEOUT, Unavailable
from tankwatch.stream.kafka.cluster import Cluster
from tankwatch.stream.redis.checkpoint import stored_lanes
from tankwatch.stream.redis.store import Store


def check(settings: Settings, create_with_partitions: int | None) -> Iterator[Finding]:
    yield Finding("Settings", "ok", "valid")
    counts: dict[str, int] = {}
    try:
        yield from _check_kafka(settings, create_with_partitions, counts)
    except Unavailable as error:
        fix = "Check kafka.bootstrap_servers, the TLS and SASL settings in kafka.properties, and this user's rights."
        yield Finding("Kafka", "error", str(error), fix)
    try:
        yield from _check_redis(settings, counts.get(settings.kafka.topics.inventory))
    except Unavailable as error:
        yield Finding(
            "Redis", "error", str(error), "Check redis.url, redis.cluster and redis.sentinels, and this user's rights."
        )
    except TankwatchError as error:
        yield Finding("Checkpoints", "error", str(error))


def _partition_counts(cluster: Cluster, names: list[str]) -> dict[str, int]:
    # Asking for a topic by name could make the broker create it, with the wrong settings.
    with cluster.asking():
        metadata = cluster.admin.list_topics(timeout=REQUEST_TIMEOUT)
    cluster.has_controller = metadata.controller_id in metadata.brokers
    return {name: len(metadata.topics[name].partitions) for name in names if name in metadata.topics}


def _check_kafka(settings: Settings, create_with_partitions: int | None, counts: dict[str, int]) -> Iterator[Finding]:
    cluster, topics = Cluster(settings.kafka), settings.kafka.topics
    counts |= _partition_counts(cluster, topics.names)
    yield Finding("Kafka", "ok", f"reached at {settings.kafka.bootstrap_servers}")
    missing = [name for name in topics.names if name not in counts]
    if missing and create_with_partitions:
        existing = [counts[name] for name in topics.inputs.values() if name in counts]
        _create(settings, cluster, missing, max(existing, default=create_with_partitions))
        counts |= _partition_counts(cluster, topics.names)
    for name in topics.names:
        if name in counts:
            yield Finding(f"Topic {name}", "ok", f"{'created with ' * (name in missing)}{counts[name]} partitions")
        else:
            yield Finding(f"Topic {name}", "error", "it does not exist", "Run `tankwatch check --create-topics`.")
    input_counts = {counts[name] for name in topics.inputs.values() if name in counts}
    if len(input_counts) > 1:
        fix = f"Raise all three to {max(input_counts)} partitions."
        yield Finding("Partition counts", "error", "the input topics differ", fix)
    missing_rights = cluster.missing_rights(list(counts))
    for right in missing_rights:
        yield Finding("Rights", "error", f"this user lacks {right}", f"Grant {right}.")
    if not missing_rights and len(input_counts) == 1 and counts.keys() >= set(topics.inputs.values()):
        yield from sample_inputs(settings, cluster)
    yield from retention_findings(
        {name: kept for name, kept in topics_to_keep(settings).items() if name in counts}, cluster
    )


def _create(settings: Settings, cluster: Cluster, names: list[str], partitions: int) -> None:
    if cluster.has_controller:
        for_ever = topics_to_keep(settings)
        wanted = [
            NewTopic(
                name, partitions, -1, config={"retention.ms": str(-1 if for_ever.get(name) else INPUT_RETENTION_MS)}
            )
            for name in names
        ]
        with cluster.asking():
            for answer in cluster.admin.create_topics(wanted, request_timeout=6 * REQUEST_TIMEOUT).values():
                answer.result()
    else:
        for name in names:
            cluster.partition_count(name)
    deadline = time.monotonic() + REQUEST_TIMEOUT
    while not _can_be_read(cluster, names) and time.monotonic() < deadline:
        time.sleep(0.1)


def _can_be_read(cluster: Cluster, names: list[str]) -> bool:
    """A new topic is listed a moment before its partitions have leaders."""
    counts = _partition_counts(cluster, names)
    try:
        cluster.end_offsets((name, number) for name, count in counts.items() for number in range(count))
    except Unavailable:
        return False
    return len(counts) == len(names)


def _check_redis(settings: Settings, partitions: int | None) -> Iterator[Finding]:
    store = Store(settings)
    with store.connected() as client:
        client.eval("return redis.call('HDEL', KEYS[1], 'nothing')", 1, store.lane_key(0))  # A replica refuses.
    yield Finding("Redis", "ok", f"reached at {store.address}")
    yield from redis_findings(store)
    positions = [position for _, position in stored_lanes(store)]
    if None in positions:
        yield Finding("Checkpoints", "warning", "a lane's position is corrupt", "Start a worker: it rebuilds the lane.")
    elif partitions and any(position and position.partitions != partitions for position in positions):
        detail = f"they were written for another partition count than {partitions}"
        yield Finding("Checkpoints", "error", detail, "Stop every worker and run `tankwatch repartition`.")
    else:
        yield Finding("Checkpoints", "ok", f"{len(positions)} lanes stored")
