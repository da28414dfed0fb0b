"""Writes to Kafka and confirms every record."""

from collections.abc import Iterable
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Message
from msgspec import Struct

from tankwatch.messages.codec import MAX_RECORD_BYTES
from tankwatch.settings.service import KafkaSettings
from tankwatch.stream.kafka.clients import Unavailable, producer

_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
_SMALL_BATCH_BYTES = 16 * 1024
_SHORTEST_CUT_BYTES = 256


class Outgoing(Struct, gc=False, array_like=True):
    topic: str
    key: bytes | None
    value: bytes | None
    headers: tuple[tuple[str, bytes], ...] = ()

    @property
    def size(self) -> int:
        return len(self.value or b"") + len(self.key or b"")


class Sender:
    def __init__(self, kafka: KafkaSettings, timeout: float = 10.0, creates_topics: bool = True) -> None:
        self._new_producer = partial(producer, kafka, timeout, creates_topics)
        self._producer, self._timeout = self._new_producer(), timeout
        self._batch_bytes: int | None = None
        self._address = kafka.bootstrap_servers

    def send(self, records: Iterable[Outgoing]) -> None:
        """Return once all are written. After Unavailable, any number of them may have been."""
        failures: list[tuple[Outgoing, KafkaError]] = []

        def report(record: Outgoing, error: KafkaError | None, _: Message | None) -> None:
            if error:
                failures.append((record, error))

        for record in records:
            try:
                self._producer.produce(
                    record.topic,
                    record.value,
                    record.key,
                    headers=list(record.headers),
                    on_delivery=partial(report, record),
                )
            except KafkaException as error:
                report(record, error.args[0], None)
            except BufferError:
                raise Unavailable("the producer's queue is full; raise queue.buffering.max.messages") from None
        # flush() returns 0 after a failure too, so the reports are what counts.
        unconfirmed = self._producer.flush(self._timeout + 5)
        if not (unconfirmed or failures):
            return
        too_large = [record for record, error in failures if error.code() in _TOO_LARGE]
        # The broker limits a batch, not a record. Only once batches hold single records is a record itself too large.
        is_batched = self._batch_bytes != 1 and any(record.size <= 2 * MAX_RECORD_BYTES for record in too_large)
        if is_batched:
            self._batch_bytes = 1 if self._batch_bytes else _SMALL_BATCH_BYTES
        self._producer.purge()
        # After some failures an idempotent producer is of no more use.
        self._producer = self._new_producer(self._batch_bytes)
        if unconfirmed or not too_large or not (is_batched or all(map(_can_be_cut, too_large))):
            cause = f"topic {failures[0][0].topic}: {failures[0][1].str()}" if failures else "no answer"
            raise Unavailable(f"Kafka at {self._address} did not take a write: {cause}")
        self.send(
            record if is_batched or error.code() not in _TOO_LARGE else _cut_short(record) for record, error in failures
        )


def _can_be_cut(record: Outgoing) -> bool:
    return record.size > _SHORTEST_CUT_BYTES and any(name == "source_offset" for name, _ in record.headers)


def _cut_short(record: Outgoing) -> Outgoing:
    """A dead letter's headers still lead to the whole record."""
    most = min(MAX_RECORD_BYTES, record.size // 4)
    key, value = (part and part[:most] for part in (record.key, record.value))
    headers = {"truncated_from_bytes": b"%d" % record.size} | dict(record.headers)
    return Outgoing(record.topic, key, value, tuple(headers.items()))
