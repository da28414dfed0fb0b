"""Sends time-ordered records to the input topics, as a careful gateway would."""

from collections.abc import Iterable, Iterator

from tankwatch.messages.codec import encode
from tankwatch.messages.records import Delivery, Record, Sale
from tankwatch.messages.units import DAY
from tankwatch.settings.service import Topics
from tankwatch.stream.kafka.sender import Outgoing, Sender

_CHUNK_RECORDS = 20_000


def publish(records: Iterable[Record], sender: Sender, topics: Topics) -> Iterator[int]:
    """Yield the size of each chunk once it is written. Its sales and tickets land before its readings."""
    first: list[Outgoing] = []
    second: list[Outgoing] = []
    other_topics: dict[type, str] = {Sale: topics.sales, Delivery: topics.deliveries}
    chunk_ends = 0.0
    for record in records:
        if record.time >= chunk_ends or len(first) + len(second) >= _CHUNK_RECORDS:
            yield _send(sender, first, second)
            first, second, chunk_ends = [], [], record.time + DAY / 2
        topic = other_topics.get(type(record))
        (first if topic else second).append(Outgoing(topic or topics.inventory, record.site.encode(), encode(record)))
    yield _send(sender, first, second)


def _send(sender: Sender, first: list[Outgoing], second: list[Outgoing]) -> int:
    sender.send(first)
    sender.send(second)
    return len(first) + len(second)
