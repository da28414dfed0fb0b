"""Turns findings into notices: one when a condition starts, one when it ends."""

from collections.abc import Callable, Iterable
from typing import Any

from msgspec import Struct

from tankwatch.checks.finding import Finding
from tankwatch.messages.events import Event, Notice, event_id
from tankwatch.messages.units import rfc3339, utc

# Type: (what it means when it starts, what it means when it ends).
CONDITIONS = {
    "delivery_without_ticket": ("The level rose and no delivery ticket explains it.", "Deliveries have tickets again."),
    "short_delivery": ("The tank received less than its ticket says.", "A delivery matched its ticket again."),
    "sales_feed_dead": (
        "Fuel is leaving in uneven amounts, as sales do, and none are reported. Check the feed, then check for theft.",
        "Sales account for the fuel leaving again.",
    ),
    "level_falling": (
        "The level is falling with no sales reported. If the site is closed, treat this as a possible burst.",
        "The level has stopped falling, or something now accounts for it.",
    ),
    "spike": ("A gauge reading spiked and came back. It was left out.", "The gauge has not spiked for a day."),
    "failed_poll": (
        "The gauge sent a volume of zero, which is taken for a failed poll and left out.",
        "The gauge has stopped sending zeros.",
    ),
    "stuck_float": ("The level stays flat during sales: the float may be stuck.", "The level is moving again."),
    "clock_shift": (
        "The level falls earlier or later than the sales: the gauge's clock and the till's disagree.",
        "The gauge's clock and the till's agree again.",
    ),
    "water_ingress": ("Water is rising in the tank, which can hide a loss.", "The water has stopped rising."),
    "meter_drift": (
        "Metered sales have drifted from what leaves the tank. Check the meters, and the lines for a leak.",
        "Metered sales match what leaves the tank again.",
    ),
    "id_reused": (
        "Two records have one id and time but different litres. Both count. If one is a correction, mark it so.",
        "No id has been reused for two weeks.",
    ),
    "gauge_silent": ("The gauge has gone silent.", "The gauge is reporting again."),
    "implausible_value": (
        "The gauge sends an impossible temperature or height, which is left out.",
        "The gauge's values are plausible again.",
    ),
    "thermometer_failed": (
        "The thermometer has gone blank or stuck, so the tank is judged as one that has none. Have the probe checked.",
        "The thermometer is working again.",
    ),
    "delivery_flag_stuck": (
        "The gauge has reported a delivery under way for hours. The flag is ignored until it clears.",
        "The gauge's delivery flag has cleared.",
    ),
    "detection_limited": ("It cannot show a leak of 0.2 gal/h.", "It can show a leak of 0.2 gal/h again."),
    "site_silent": ("No reading has arrived from this site.", "Readings are arriving from this site again."),
}


class Condition(Struct, gc=False, array_like=True):
    since: float
    last_seen: float


class Notifier:
    """Publishes the notices of one tank, or of a whole site when `tank` is None."""

    __slots__ = ("_publish", "_site", "_tank", "open")

    def __init__(
        self, site: str, tank: str | None, open_conditions: dict[str, Condition], publish: Callable[[Event], None]
    ) -> None:
        self._site, self._tank, self.open, self._publish = site, tank, open_conditions, publish

    def report(self, findings: Iterable[Finding], time: float) -> None:
        for finding in findings:
            if finding.present:
                self.start(finding.kind, time, finding.more, **finding.fields)
            elif finding.kind in self.open:
                self.end(finding.kind, time, finding.quiet)

    def start(self, kind: str, time: float, more: str = "", /, **fields: Any) -> None:
        if condition := self.open.get(kind):
            condition.last_seen = max(condition.last_seen, time)
        else:
            self.open[kind] = Condition(time, time)
            self.tell(kind, time, f"{CONDITIONS[kind][0]} {more}".strip(), status="started", **fields)

    def end(self, kind: str, time: float, after_quiet: float = 0.0) -> None:
        condition = self.open.get(kind)
        if condition and time >= condition.last_seen + after_quiet:
            del self.open[kind]
            self.tell(kind, time, CONDITIONS[kind][1], status="ended", started_at=rfc3339(condition.since))

    def tell(self, kind: str, time: float, summary: str, /, **fields: Any) -> None:
        subject = f"Site {self._site}" if self._tank is None else f"Tank {self._tank} at {self._site}"
        # A month that is judged again from other data may have another result, which is then no repeat.
        result = [
            fields[name] for name in ("result", "onset_at", "tank_ids", "adjustment_id", "volume_l") if name in fields
        ]
        result += [revision] if (revision := fields.get("revision", 1)) > 1 else []
        self._publish(
            Notice(
                id=event_id(self._site, self._tank, kind, fields.get("status"), fields.get("month"), time, *result),
                site_id=self._site,
                tank_id=self._tank,
                type=kind,
                detected_at=utc(time),
                summary=f"{subject}: {summary}",
                **fields,
            )
        )
