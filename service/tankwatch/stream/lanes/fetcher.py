"""Fetches and decodes records into the lanes' queues, and keeps those queues bounded."""

from collections.abc import Mapping
from itertools import groupby, repeat
from typing import Any

from confluent_kafka import KafkaError, Message, TopicPartition

from tankwatch.errors import Rejected, TankwatchError
from tankwatch.settings.service import Settings
from tankwatch.stream.kafka.clients import is_fatal, reader
from tankwatch.stream.kafka.decoding import TopicDecoder
from tankwatch.stream.lanes.lane import Lane
from tankwatch.stream.lanes.merge import LOOKAHEAD
from tankwatch.stream.logs import log

_BATCH = 4000
_USUAL_RECORD_BYTES = 512
# A run this short, that holds something out of the ordinary, is decoded a record at a time.
_SHORT_RUN = 4


def _report(message: Message) -> None:
    error = message.error()
    if error and is_fatal(error):
        raise TankwatchError(f"the Kafka consumer cannot go on: {error.str()}")
    if error and error.code() != KafkaError._PARTITION_EOF:
        log.warning("fetch_error", topic=message.topic(), lane=message.partition(), error=error.str())


class Fetcher:
    def __init__(self, settings: Settings) -> None:
        inputs = settings.kafka.topics.inputs
        self._topics = list(inputs.values())
        self._decoders = {
            topic: (index, TopicDecoder(feed, settings)) for index, (feed, topic) in enumerate(inputs.items())
        }
        self._budget = settings.worker.max_buffered_records
        self._consumer = reader(settings.kafka)
        self._paused: set[tuple[str, int]] = set()

    def start(self, lane: Lane) -> None:
        offsets = zip(self._topics, lane.merge.offsets, strict=True)
        self._consumer.incremental_assign([TopicPartition(topic, lane.number, offset) for topic, offset in offsets])

    def stop(self, lane: Lane) -> None:
        partitions = [TopicPartition(topic, lane.number) for topic in self._topics]
        self._consumer.resume(partitions)  # A pause would outlive the assignment.
        self._consumer.incremental_unassign(partitions)
        self._paused -= {(topic, lane.number) for topic in self._topics}

    def fetch(self, lanes: Mapping[int, Lane], timeout: float) -> set[int]:
        """Return the lanes whose position no longer exists in a topic."""
        self._pause_and_resume(lanes)
        out_of_range: set[int] = set()
        messages: list[Any] = self._consumer.consume(_BATCH, timeout)
        first = 0
        for (topic, number), run in groupby(
            zip(map(Message.topic, messages), map(Message.partition, messages), strict=True)
        ):
            last = first + len(list(run))
            if number is not None and number in lanes and topic in self._decoders:
                self._enqueue(messages[first:last], lanes[number], topic, out_of_range)
            else:
                for message in messages[first:last]:
                    _report(message)
            first = last
        return out_of_range

    def _enqueue(self, messages: list[Any], lane: Lane, topic: str, out_of_range: set[int]) -> None:
        index, decoder = self._decoders[topic]
        queue, values = lane.merge.queues[index], [message.value() for message in messages]
        if records := decoder.decode_plain(messages, values):
            times, offsets = [record.time for record in records], [message.offset() for message in messages]
            queue.extend(times, offsets, list(map(len, values)), zip(repeat(index), zip(records), messages))
            return
        if len(messages) > _SHORT_RUN and decoder.has_short_cut:
            # Most of it may be plain.
            size = len(messages) // _SHORT_RUN + 1
            for first in range(0, len(messages), size):
                self._enqueue(messages[first : first + size], lane, topic, out_of_range)
            return
        for message in messages:
            if not (error := message.error()):
                entries = decoder.decode(message)
                # A rejected record has no time of its own, so it keeps its place behind the one before.
                time = queue.last_time if not entries or isinstance(entries[-1], Rejected) else entries[-1].time
                size = len(message.value() or b"") + len(message.key() or b"")
                queue.push(time, message.offset(), size, (index, entries, message))
            elif error.code() == KafkaError._PARTITION_EOF:
                queue.reached(message.offset())
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                out_of_range.add(lane.number)
            else:
                _report(message)

    def _pause_and_resume(self, lanes: Mapping[int, Lane]) -> None:
        # Deliveries are too few to count, so two queues a lane share the budget.
        most = max(self._budget // (2 * len(lanes) or 1), 4 * LOOKAHEAD)
        wanted = set()
        for number, lane in lanes.items():
            for topic, queue in zip(self._topics, lane.merge.queues, strict=True):
                limit = most // 2 if (topic, number) in self._paused else most
                if len(queue) > LOOKAHEAD and max(len(queue), queue.bytes / _USUAL_RECORD_BYTES) > limit:
                    wanted.add((topic, number))
        if wanted != self._paused:
            self._consumer.pause([TopicPartition(*partition) for partition in wanted - self._paused])
            self._consumer.resume([TopicPartition(*partition) for partition in self._paused - wanted])
            self._paused = wanted

    def close(self) -> None:
        self._consumer.close()
