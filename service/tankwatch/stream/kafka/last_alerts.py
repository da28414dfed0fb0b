"""Each tank's last word on the alerts topic, for when its checkpoint is gone."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property

from confluent_kafka import murmur2
from pydantic import ValidationError

from tankwatch.messages.events import Alert, Event
from tankwatch.settings.service import Topics
from tankwatch.stream.kafka.cluster import Cluster
from tankwatch.stream.kafka.sender import Outgoing
from tankwatch.stream.logs import log
from tankwatch.verdict.history import MonthlyResult

LANE_HEADER = "lane"


def lane_header(lane: int, partitions: int) -> tuple[str, bytes]:
    return LANE_HEADER, b"%d/%d" % (lane, partitions)


def outgoing(event: Event, topics: Topics, lane: int, partitions: int) -> Outgoing:
    key, value = event.site_id.encode(), event.model_dump_json().encode()
    if isinstance(event, Alert):
        return Outgoing(topics.alerts, key, value, (lane_header(lane, partitions),))
    return Outgoing(topics.notices, key, value)


class LastAlerts:
    """Reads the topic on first use. Make a new one after claiming a lane, so that it misses nothing of that lane."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._cluster, self._topic = cluster, topic

    @cached_property
    def _latest(self) -> dict[tuple[str, str], tuple[Alert, bytes]]:
        latest: dict[tuple[str, str], tuple[Alert, bytes]] = {}
        for message in self._cluster.read_all(self._topic):
            try:
                alert = Alert.model_validate_json(message.value() or b"")
            except ValidationError:
                log.warning("not_an_alert", topic=self._topic, partition=message.partition(), offset=message.offset())
                continue
            key = (alert.site_id, alert.tank_id)
            if key not in latest or alert.sequence >= latest[key][0].sequence:
                header = dict(message.headers() or []).get(LANE_HEADER)
                latest[key] = (alert, header if isinstance(header, bytes) else b"")
        return latest

    def of_tank(self, site: str, tank: str) -> Alert | None:
        entry = self._latest.get((site, tank))
        return entry[0] if entry else None

    def of_lane(self, lane: int, partitions: int) -> Iterator[Alert]:
        """The header names the lane, whatever partitioner gateways use. After partitions were added, the hash does."""
        own = lane_header(lane, partitions)[1]
        for alert, header in self._latest.values():
            current = header.endswith(b"/%d" % partitions)
            if header == own or (not current and murmur2(alert.site_id.encode(), partitions) == lane):
                yield alert


def published_months(
    cluster: Cluster, topic: str, sites: Collection[str]
) -> dict[tuple[str, str], list[MonthlyResult]]:
    """The monthly results that the notices topic still holds for those sites' tanks, oldest first."""
    found: dict[tuple[str, str], list[MonthlyResult]] = defaultdict(list)
    for message in cluster.read_all(topic):
        if b'"monthly_result"' in (value := message.value() or b""):
            with suppress(ValueError, KeyError, TypeError):
                fields = json.loads(value)
                if fields["site_id"] in sites:
                    found[fields["site_id"], fields["tank_id"]].append(MonthlyResult.from_fields(fields))
    return found
