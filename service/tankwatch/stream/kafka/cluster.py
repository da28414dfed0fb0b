"""Questions to the broker. None needs more than the right to describe the topics."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from time import monotonic
from typing import Any, NamedTuple

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, Message, TopicCollection, TopicPartition
from confluent_kafka.admin import AclOperation, OffsetSpec

from tankwatch.errors import TankwatchError
from tankwatch.settings.service import KafkaSettings
from tankwatch.stream.kafka.clients import REQUEST_TIMEOUT, Unavailable, admin_client, reader

Partition = tuple[str, int]
# What a broker from before topic ids gives.
_NO_TOPIC_ID = "AAAAAAAAAAAAAAAAAAAAAA"


class Inputs(NamedTuple):
    partitions: int
    topic_ids: tuple[str, ...]
    """Empty texts where the broker does not tell."""


class Cluster:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self.admin = admin_client(kafka)
        self.has_controller = True
        """librdkafka's built-in broker has none, and would leave admin requests to time out."""

    @contextmanager
    def asking(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            raise Unavailable(f"Kafka at {self._kafka.bootstrap_servers}: {error.args[0].str()}") from error
        finally:
            self.admin.poll(0)

    def partition_count(self, topic: str) -> int:
        with self.asking():
            metadata = self.admin.list_topics(topic, timeout=REQUEST_TIMEOUT)
        self.has_controller = metadata.controller_id in metadata.brokers
        if metadata.topics[topic].error and not self.has_controller:
            # The built-in broker has no other way to make a topic.
            with self.asking():
                metadata = admin_client(self._kafka, creates_topics=True).list_topics(topic, timeout=REQUEST_TIMEOUT)
        if error := metadata.topics[topic].error:
            raise Unavailable(f"topic {topic}: {error.str()}; `tankwatch check --create-topics` makes missing topics")
        return len(metadata.topics[topic].partitions)

    def inputs(self) -> Inputs:
        return Inputs(self.partitions(), self.topic_ids())

    def partitions(self) -> int:
        names = list(self._kafka.topics.inputs.values())
        counts = [self.partition_count(name) for name in names]
        if len(set(counts)) > 1:
            listed = ", ".join(f"{name} has {count}" for name, count in zip(names, counts, strict=True))
            raise TankwatchError(f"the input topics need equal partition counts, but {listed}")
        return counts[0]

    def topic_ids(self) -> tuple[str, ...]:
        names = list(self._kafka.topics.inputs.values())
        if not self.has_controller:
            return ("",) * len(names)
        with self.asking():
            described = self.admin.describe_topics(TopicCollection(names), request_timeout=REQUEST_TIMEOUT)
            ids = (str(described[name].result().topic_id) for name in names)
            return tuple("" if topic_id == _NO_TOPIC_ID else topic_id for topic_id in ids)

    def missing_rights(self, names: Collection[str]) -> list[str]:
        """Describing a topic shows only that it exists. Reading and writing it are separate rights."""
        if not self.has_controller or not names:
            return []
        topics = self._kafka.topics
        needs = [(name, AclOperation.READ) for name in (*topics.inputs.values(), topics.alerts)]
        needs += [(name, AclOperation.WRITE) for name in topics.outputs]
        with self.asking():
            answers = self.admin.describe_topics(
                TopicCollection(list(names)), include_authorized_operations=True, request_timeout=REQUEST_TIMEOUT
            )
            # None from a broker that does not tell.
            granted = {name: answer.result().authorized_operations for name, answer in answers.items()}
        return [
            f"{right.name.capitalize()} on {name}"
            for name, right in needs
            if granted.get(name) and right not in granted[name]
        ]

    def first_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.earliest())

    def end_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.latest())

    def _offsets(self, partitions: Iterable[Partition], which: Any) -> dict[Partition, int]:
        wanted = {TopicPartition(*partition): which for partition in partitions}
        if not wanted:
            return {}
        with self.asking():
            answers = self.admin.list_offsets(
                wanted, isolation_level=IsolationLevel.READ_COMMITTED, request_timeout=REQUEST_TIMEOUT
            )
            return {(asked.topic, asked.partition): answer.result().offset for asked, answer in answers.items()}

    def read_all(self, topic: str, newest: int | None = None) -> Iterator[Message]:
        """Everything that the topic holds now, or only the newest offsets of each partition."""
        partitions = [(topic, number) for number in range(self.partition_count(topic))]
        firsts, ends = self.first_offsets(partitions), self.end_offsets(partitions)
        ranges = {part[1]: (max(firsts[part], end - (newest or end)), end) for part, end in ends.items()}
        return self.read(topic, ranges)

    def read(self, topic: str, ranges: Mapping[int, tuple[int, int]]) -> Iterator[Message]:
        """For each partition, the records from one offset up to another."""
        unread = {number: end for number, (first, end) in ranges.items() if end > first}
        if not unread:
            return
        with closing(reader(self._kafka)) as consumer:
            consumer.assign([TopicPartition(topic, number, ranges[number][0]) for number in unread])
            progress_at = monotonic()
            while unread:
                if monotonic() - progress_at > 3 * REQUEST_TIMEOUT:
                    raise Unavailable(f"topic {topic} cannot be read to its end")
                for message in consumer.consume(1000, 0.05):
                    error, number = message.error(), message.partition() or 0
                    if error and error.code() != KafkaError._PARTITION_EOF:
                        raise Unavailable(f"topic {topic}: {error.str()}")
                    progress_at = monotonic()
                    if not error and (message.offset() or 0) < unread.get(number, 0):
                        yield message
                    if (message.offset() or 0) + (not error) >= unread.get(number, 0):
                        unread.pop(number, None)
