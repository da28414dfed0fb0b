"""Kafka clients, configured so that the delivery guarantees hold."""

from collections.abc import Callable
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from tankwatch.errors import TankwatchError, UsageError
from tankwatch.settings.service import KafkaSettings
from tankwatch.stream.logs import client_logger

Client = TypeVar("Client")

REQUEST_TIMEOUT = 5.0


class Unavailable(TankwatchError):
    """Kafka or Redis cannot be used just now. The worker waits; other commands stop."""


def _build(
    kind: Callable[..., Client], kafka: KafkaSettings, defaults: dict[str, Any], fixed: dict[str, Any] | None = None
) -> Client:
    given = {name: value.get_secret_value() for name, value in kafka.properties.items()}
    common = {
        "bootstrap.servers": kafka.bootstrap_servers,
        "client.id": "tankwatch",
        "log_level": 3,
        "reconnect.backoff.max.ms": 2000,
    }
    try:
        return kind(common | defaults | given | (fixed or {}) | {"logger": client_logger})
    except KafkaException as error:
        raise UsageError(f"kafka settings: {error.args[0].str()}") from None


def is_fatal(error: KafkaError) -> bool:
    """A fatal error that is polled has a code of its own, and `fatal()` is false for it."""
    return error.fatal() or error.code() == KafkaError._FATAL


def admin_client(kafka: KafkaSettings, creates_topics: bool = False) -> AdminClient:
    """Asking about a topic by name can make the broker create it, with the wrong partitions and retention."""
    return _build(AdminClient, kafka, {}, {"allow.auto.create.topics": creates_topics})


def producer(kafka: KafkaSettings, timeout: float, creates_topics: bool, batch_bytes: int | None = None) -> Producer:
    defaults = {
        "compression.type": "lz4",
        "linger.ms": 5,
        "message.timeout.ms": int(timeout * 1000),
        "queue.buffering.max.messages": 0,
    }
    fixed: dict[str, Any] = {"enable.idempotence": True, "partitioner": "murmur2_random"}
    fixed["allow.auto.create.topics"] = creates_topics
    fixed |= {"batch.size": batch_bytes} if batch_bytes else {}
    return _build(Producer, kafka, defaults, fixed)


def group_member(kafka: KafkaSettings) -> Consumer:
    defaults = {
        "session.timeout.ms": kafka.session_timeout_ms,
        "heartbeat.interval.ms": min(kafka.session_timeout_ms // 3, 1000),
        "max.poll.interval.ms": max(kafka.session_timeout_ms, 300_000),
    }
    # Only the range assignor keeps partition p of all three topics on one member.
    fixed = {
        "group.id": kafka.group_id,
        "group.protocol": "classic",
        "partition.assignment.strategy": "range",
        "enable.auto.commit": False,
    }
    return _build(Consumer, kafka, defaults, fixed)


def reader(kafka: KafkaSettings) -> Consumer:
    """Never joins the group: it is given partitions and offsets outright."""
    defaults = {
        "fetch.wait.max.ms": 100,
        "fetch.queue.backoff.ms": 10,
        "queued.min.messages": 30_000,
        "max.partition.fetch.bytes": 256 * 1024,
    }
    fixed = {
        "group.id": kafka.group_id,
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "error",
        "isolation.level": "read_committed",
    }
    return _build(Consumer, kafka, defaults, fixed)
