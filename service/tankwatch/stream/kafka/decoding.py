"""Kafka messages of one input topic to pipeline records."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Message

from tankwatch.errors import Rejected
from tankwatch.messages.codec import MAX_RECORD_BYTES, Decoder
from tankwatch.messages.plain_json import plain_readings, plain_sales
from tankwatch.messages.records import EARLIEST_TIME, Feed, Reading, Record, Sale
from tankwatch.messages.units import Units
from tankwatch.settings.service import Settings

# 2020. A producer that stamps its records earlier has a clock that was never set.
_EARLIEST_CLOCK = 1_577_836_800.0
_PLAIN: dict[str, Callable[[Sequence[bytes], Mapping[str, Units]], Sequence[Reading | Sale] | None]] = {
    "inventory": plain_readings,
    "sales": plain_sales,
}


def written_at(message: Message) -> float:
    """When the record was written. Unless the broker stamped it, that is only the producer's word."""
    kind, milliseconds = message.timestamp()
    seconds, now = milliseconds / 1000, time.time()
    return seconds if kind == TIMESTAMP_LOG_APPEND_TIME or _EARLIEST_CLOCK <= seconds <= now else now


class TopicDecoder:
    def __init__(self, feed: Feed, settings: Settings) -> None:
        names = settings.fields.of(feed)
        self._decoder = Decoder(feed, settings.locale, names)
        self._plain = None if names else _PLAIN.get(feed)
        self._site_units = settings.site_units

    @property
    def has_short_cut(self) -> bool:
        return self._plain is not None

    def decode(self, message: Message) -> Sequence[Record | Rejected]:
        return self._decoder.decode(message.value(), message.key(), written_at(message))

    def decode_plain(self, messages: list[Any], values: list[bytes]) -> Sequence[Reading | Sale] | None:
        """One record for each message, if every one of them is plain and none is ahead of its time."""
        records = self._plain(values, self._site_units) if self._plain else None
        if records is None or max(map(len, values)) > MAX_RECORD_BYTES:
            return None
        times = [record.time for record in records]
        latest = max(times)
        if min(times) < EARLIEST_TIME or latest > time.time():
            return None
        # In a backlog, every record is older than every Kafka timestamp.
        if 1000 * latest <= min(map(Message.timestamp, messages))[1]:
            return records
        return (
            records
            if all(record.time <= written_at(message) + 1 for record, message in zip(records, messages, strict=True))
            else None
        )
