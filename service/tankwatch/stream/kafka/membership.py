"""Which lanes are this worker's. The group member fetches nothing, so a rebalance never moves a read position."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from confluent_kafka import Consumer, KafkaException, TopicPartition

from tankwatch.errors import TankwatchError
from tankwatch.settings.service import KafkaSettings
from tankwatch.stream.kafka.clients import Unavailable, group_member, is_fatal
from tankwatch.stream.logs import log


class Membership:
    def __init__(self, kafka: KafkaSettings, on_release: Callable[[bool], None]) -> None:
        """`on_release` is told whether the lanes are still this worker's to checkpoint."""
        self._topics = list(kafka.topics.inputs.values())
        self._on_release = on_release
        self._consumer = group_member(kafka)
        self._subscribed = False
        self.lanes: set[int] | None = None
        """None between assignments."""
        self.split_lanes: set[int] = set()
        """Lanes of which the assignment gave only some topics. They are never opened."""

    def join(self) -> None:
        if not self._subscribed:
            self._consumer.subscribe(
                self._topics, on_assign=self._assigned, on_revoke=self._revoked, on_lost=self._lost
            )
            self._subscribed = True

    def poll(self) -> None:
        message = self._consumer.poll(0)
        if message is not None and (error := message.error()):
            if is_fatal(error):
                raise TankwatchError(f"the consumer group cannot be used: {error.str()}")
            log.warning("group_error", error=error.str())

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        consumer.assign([])
        by_topic = [{given.partition for given in partitions if given.topic == topic} for topic in self._topics]
        self.lanes = set.intersection(*by_topic)
        self.split_lanes = set.union(*by_topic) - self.lanes
        log.info("assigned", lanes=sorted(self.lanes))

    def _revoked(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._on_release(True)
        self.lanes = None

    def _lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        log.warning("lanes_lost", message="the group gave this worker's lanes away", lanes=sorted(self.lanes or ()))
        self._on_release(False)
        self.lanes = None

    def commit(self, lane: int, offsets: Iterable[int], confirm: bool = False) -> None:
        """For lag monitors. Only a current member's commit succeeds, so a confirmed one also proves membership."""
        partitions = [TopicPartition(topic, lane, offset) for topic, offset in zip(self._topics, offsets, strict=True)]
        try:
            if confirm:
                self._consumer.commit(offsets=partitions, asynchronous=False)
            else:
                self._consumer.commit(offsets=partitions, asynchronous=True)
        except KafkaException as error:
            if confirm:
                raise Unavailable(f"lane {lane} may belong to another worker: {error.args[0].str()}") from error

    def leave(self) -> None:
        with suppress(KafkaException):  # After a fatal error, closing repeats it.
            self._consumer.close()
