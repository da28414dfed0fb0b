"""Each interval as a record for the variance topic. It goes through the outbox, as alerts do."""

from collections.abc import Callable

import msgspec

from tankwatch.messages.events import event_id
from tankwatch.messages.units import rfc3339
from tankwatch.pipeline.tank import Output, Tank
from tankwatch.reconcile.interval import Interval
from tankwatch.stream.kafka.sender import Outgoing


class VarianceOutput(Output):
    def __init__(self, topic: str, send: Callable[[Outgoing], None]) -> None:
        super().__init__()
        self._topic, self._send = topic, send

    def interval(self, tank: Tank, interval: Interval, sample: float | None) -> None:
        litres = [
            round(value, 6) + 0.0 for value in (interval.variance, interval.sales, interval.delivered, interval.volume)
        ]
        # Two late sales of one instant and size are two corrections, so those are numbered.
        number = tank.live.corrections * (interval.start == interval.end)
        record = {
            "schema_version": 1,
            "id": event_id(tank.site, tank.id, interval.start, interval.end, number, *litres),
            "site_id": tank.site,
            "tank_id": tank.id,
            "start": rfc3339(interval.start),
            "end": rfc3339(interval.end),
            "kind": interval.kind,
            **dict(zip(("variance_l", "sales_l", "delivered_l", "close_l"), litres, strict=True)),
        }
        self._send(Outgoing(self._topic, tank.site.encode(), msgspec.json.encode(record)))
