"""What `check` learns from the newest records on the input topics."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator

from confluent_kafka import Message, murmur2

from tankwatch.errors import Rejected
from tankwatch.settings.service import Settings
from tankwatch.stream.admin.durability import Finding
from tankwatch.stream.kafka.cluster import Cluster
from tankwatch.stream.kafka.decoding import TopicDecoder
from tankwatch.stream.redis.splits import REMEDY

_RECORDS_A_PARTITION = 300
_NAMED = 3


def sample_inputs(settings: Settings, cluster: Cluster) -> Iterator[Finding]:
    lanes: dict[str, set[int]] = defaultdict(set)
    for feed, topic in settings.kafka.topics.inputs.items():
        decoder, partitions = TopicDecoder(feed, settings), cluster.partition_count(topic)
        keys, reasons, examples = Counter[str](), Counter[str](), dict[str, str]()
        messages = list(cluster.read_all(topic, newest=_RECORDS_A_PARTITION))
        for message in messages:
            for entry in decoder.decode(message):
                if isinstance(entry, Rejected):
                    reasons[entry.reason] += 1
                    examples[entry.reason] = str(entry)[:200]
                else:
                    keys[_keying(message, entry.site, partitions)] += 1
                    lanes[entry.site].add(message.partition() or 0)
        if not messages:
            yield Finding(f"Records on {topic}", "ok", "there are none yet")
        if keys:
            is_sound = partitions == 1 or keys.keys() == {_MURMUR}
            detail = ", ".join(f"{count} {keying}" for keying, count in keys.most_common())
            yield Finding(f"Keys on {topic}", "ok" if is_sound else "warning", detail, "" if is_sound else REMEDY)
        for reason, count in reasons.most_common(_NAMED):
            detail = f"{count} of the newest {len(messages)} would be rejected as {reason}: {examples[reason]}"
            yield Finding(
                f"Records on {topic}", "warning", detail, "Correct the gateway, or map its names in `fields`."
            )
    if split := sorted(site for site, found in lanes.items() if len(found) > 1):
        detail = f"{len(split)} sites are in several partitions, such as {', '.join(split[:_NAMED])}"
        yield Finding("Sites", "error", detail, REMEDY)


_MURMUR = "keyed by site_id with murmur2"


def _keying(message: Message, site: str, partitions: int) -> str:
    key = message.key()
    if not key:
        return "with no key"
    if key != site.encode():
        return "with a key other than the site_id"
    if message.partition() == murmur2(key, partitions):
        return _MURMUR
    is_crc = message.partition() == zlib.crc32(key) % partitions
    return (
        "keyed by site_id with CRC32, librdkafka's default" if is_crc else "keyed by site_id with another partitioner"
    )
