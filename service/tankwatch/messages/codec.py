"""Kafka record values to pipeline records, and back."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta, tzinfo

import msgspec
from pydantic import ValidationError

from tankwatch.errors import Reason, Rejected
from tankwatch.messages import frames
from tankwatch.messages.changes import meaning
from tankwatch.messages.envelopes import records_in
from tankwatch.messages.inputs import (
    FIELD_NAMES,
    AdjustmentMessage,
    DeliveryMessage,
    InventoryMessage,
    ResetMessage,
    SaleMessage,
)
from tankwatch.messages.records import (
    EARLIEST_TIME,
    MAX_ID_LENGTH,
    Adjustment,
    Change,
    Delivery,
    Feed,
    Reading,
    Record,
    Reset,
    Sale,
)
from tankwatch.messages.units import DAY, METRIC, UNITS, Units, instants, rfc3339

MAX_RECORD_BYTES = 64 * 1024
_MAY_BE_WRAPPED = ("not_json", "missing_field", "invalid_field")
_FIELDS_NAMED = 8
_DATE_ALONE = re.compile(rb'"timestamp"\s*:\s*"\d{4}-\d\d-\d\d"')
_ADJUSTS = re.compile(rb'"tankwatch_command"\s*:\s*"adjust"')

Locale = Callable[[str], tuple[Units, tzinfo]]
"""A site's default units and time zone."""


class Decoder:
    """Decodes one topic's records."""

    def __init__(self, feed: Feed, locale: Locale, names: Mapping[str, str] | None = None) -> None:
        """`names` gives the sender's name for each field of ours that it calls something else."""
        self._locale, self._names = locale, names or {}
        self._feed = feed
        self._from_json = {"inventory": self._reading, "sales": self._sale, "deliveries": self._delivery}[feed]

    def decode(self, value: bytes | None, key: bytes | None, written_at: float) -> Sequence[Record | Rejected]:
        """One entry for each record inside. A gauge frame holds one for each of its tanks or deliveries."""
        try:
            if not value:
                raise Rejected("not_json", "the record is null or empty")
            if len(value) > MAX_RECORD_BYTES:
                raise Rejected("too_large", f"the record has {len(value)} bytes; the limit is {MAX_RECORD_BYTES}")
            if value[0] == 1:
                return [
                    entry if isinstance(entry, Rejected) else check_time(entry.time, written_at) or entry
                    for entry in self._frames(value, key)
                ]
            first = None if self._names else self._one(value, written_at)
            if first is not None and not (isinstance(first, Rejected) and first.reason in _MAY_BE_WRAPPED):
                return (first,)
            try:
                return self._unwrapped(value, written_at)
            except Rejected:
                # JSON has no NaN, but a record that holds one is better told which field it is in.
                if isinstance(first, Rejected) and first.reason != "not_json":
                    return (first,)
                raise
        except Rejected as rejection:
            return (rejection.with_traceback(None),)

    def _one(self, value: bytes, written_at: float) -> Record | Rejected:
        try:
            record = self._from_json(value)
        except ValidationError as error:
            return _explain(error)
        except Rejected as rejection:
            return rejection.with_traceback(None)
        return check_time(record.time, written_at) or record

    def _unwrapped(self, value: bytes, written_at: float) -> list[Record | Rejected]:
        """Bad elements share one rejection, since its dead letter holds them all. The good ones are kept."""
        inside = records_in(value, self._names, self._feed)
        entries = [self._one(msgspec.json.encode(fields), written_at) for fields in inside]
        bad = [(at, entry) for at, entry in enumerate(entries) if isinstance(entry, Rejected)]
        if not entries:
            raise Rejected("not_json", "it is an empty list")
        if not bad:
            return entries
        at, first = bad[0]
        detail = str(first)
        if len(entries) > 1:
            detail = (
                f"{len(bad)} of its {len(entries)} records are bad, and the others were used. Record {at + 1}: {detail}"
            )
        if first.reason == "missing_field" and (unknown := [name for name in inside[at] if name not in FIELD_NAMES]):
            detail += f". It has {', '.join(unknown[:_FIELDS_NAMED])}; the `fields` setting maps such names to ours"
        return [Rejected(first.reason, detail), *(entry for entry in entries if not isinstance(entry, Rejected))]

    def _frames(self, value: bytes, key: bytes | None) -> list[Reading | Delivery | Rejected]:
        try:
            site = (key or b"").decode()
        except UnicodeDecodeError:
            site = ""
        if not 0 < len(site) <= MAX_ID_LENGTH:
            raise Rejected("missing_field", "a gauge frame needs its site_id, in UTF-8, as the record's key")
        if self._feed == "sales":
            raise Rejected("bad_frame", "gauge frames belong on the inventory or deliveries topic")
        units, zone = self._locale(site)
        return [entry for frame in frames.split_frames(value) for entry in frames.parse_frame(frame, site, units, zone)]

    def _seconds(self, site: str, moment: datetime) -> float:
        try:
            return moment.timestamp() if moment.tzinfo else instants(moment, self._locale(site)[1])[0]
        except (OverflowError, ValueError):
            raise Rejected("invalid_field", f"{moment} is outside the calendar") from None

    def _reading(self, value: bytes) -> Record:
        if b'"tankwatch_command"' in value:
            if _ADJUSTS.search(value):
                return self._adjustment(AdjustmentMessage.model_validate_json(value))
            command = ResetMessage.model_validate_json(value)
            time = self._seconds(command.site_id, command.timestamp)
            return Reset(time, command.site_id, command.tank_id, command.reason, command.tankwatch_command == "remove")
        message = InventoryMessage.model_validate_json(value)
        if message.volume is None and message.height is None:
            raise Rejected("missing_field", "volume: a reading needs a volume, or a height and a strapping table")
        site, moment = message.site_id, message.timestamp
        time = self._seconds(site, moment)
        # Without a reading in the repeated hour, its sales fall in one interval whichever hour they mean.
        if moment.tzinfo is None and instants(moment, self._locale(site)[1])[1] != time:
            raise frames.repeated_hour()
        reading = Reading(
            time,
            site,
            message.tank_id,
            message.volume,
            message.temperature,
            message.height,
            message.water_height,
            message.product,
            bool(message.delivery_in_progress),
        )
        units = UNITS[message.units] if message.units else self._locale(site)[0]
        if units is not METRIC:
            reading.convert_from(units)
        return reading

    def _adjustment(self, message: AdjustmentMessage) -> Record:
        site = message.site_id
        units = UNITS[message.units] if message.units else self._locale(site)[0]
        at = self._seconds(site, message.timestamp)
        entered = max(self._seconds(site, message.recorded_at or message.timestamp), at)
        volume = message.volume * units.litres
        return Adjustment(entered, site, message.tank_id, volume, message.id, at, message.kind, message.reason)

    def _sale(self, value: bytes) -> Record:
        message = SaleMessage.model_validate_json(value)
        site = message.site_id
        units = UNITS[message.units] if message.units else self._locale(site)[0]
        volume, change = meaning(message.volume * units.litres, message.status, message.op, message.voided)
        # A total that bears only a date covers that day.
        time = self._day_ends(site, message.timestamp, value) or self._seconds(site, message.timestamp)
        started = self._seconds(site, message.started_at) if message.started_at else None
        identity = join_identity(message.id, message.line)
        sale = Sale(
            time, site, message.tank_id, volume, identity, message.nozzle, message.grade, started, message.pump, change
        )
        if change and message.previous_volume is not None:
            sale.previous = message.previous_volume * units.litres
        return sale

    def _delivery(self, value: bytes) -> Record:
        message = DeliveryMessage.model_validate_json(value)
        site = message.site_id
        units = UNITS[message.units] if message.units else self._locale(site)[0]
        volume, change = meaning(message.volume * units.litres, message.status, message.op, message.voided)
        return Delivery(
            self._seconds(site, message.timestamp),
            site,
            message.tank_id,
            volume,
            join_identity(message.id, message.line),
            self._seconds(site, message.started_at) if message.started_at else None,
            units.temperature(message.temperature),
            change,
            self._day_ends(site, message.timestamp, value)
            or (self._seconds(site, message.day_ends_at) if message.day_ends_at else None),
        )

    def _day_ends(self, site: str, moment: datetime, value: bytes) -> float | None:
        is_date = moment.tzinfo is None and moment.year < 9999 and _DATE_ALONE.search(value)
        return self._seconds(site, moment + timedelta(days=1)) if is_date else None


def join_identity(identity: str | None, line: str | None) -> str | None:
    return f"{identity}/{line}"[-MAX_ID_LENGTH:] if identity and line else identity or None


def check_time(time: float, now: float) -> Rejected | None:
    if time < EARLIEST_TIME:
        return Rejected("invalid_field", "timestamp: it is before 1980, so the clock was never set")
    if time > now + DAY:
        return Rejected("future_timestamp", "timestamp: it is more than a day in the future")
    return None


def _explain(error: ValidationError) -> Rejected:
    problems = error.errors(include_url=False, include_input=False)
    reasons: dict[str, Reason] = {"json_invalid": "not_json", "model_type": "not_json", "missing": "missing_field"}
    detail = "; ".join(": ".join([*map(str, problem["loc"]), problem["msg"]]) for problem in problems)
    return Rejected(reasons.get(problems[0]["type"], "invalid_field"), detail)


def encode(record: Record) -> bytes:
    fields: dict[str, object] = {"site_id": record.site, "tank_id": record.tank, "timestamp": rfc3339(record.time)}
    if isinstance(record, Reset):
        fields |= {"tankwatch_command": "remove" if record.remove else "reset", "reason": record.reason}
    else:
        fields |= {"volume": record.volume, "units": "metric"}
    if isinstance(record, Adjustment):
        fields |= {"tankwatch_command": "adjust", "id": record.id, "kind": record.kind, "reason": record.reason}
        fields |= {"timestamp": rfc3339(record.at), "recorded_at": rfc3339(record.time)}
    elif isinstance(record, Reading):
        fields |= {
            "temperature": record.temperature,
            "height": record.height,
            "water_height": record.water,
            "product": record.product,
            "delivery_in_progress": record.filling or None,
        }
    elif isinstance(record, Sale):
        fields |= {"id": record.id, "nozzle": record.nozzle, "grade": record.grade, "pump": record.pump}
        fields["previous_volume"] = record.previous
    elif isinstance(record, Delivery):
        fields |= {
            "id": record.id,
            "temperature": record.temperature,
            "day_ends_at": record.day_ends and rfc3339(record.day_ends),
        }
    if isinstance(record, Sale | Delivery) and record.change:
        fields["op"] = "u" if record.change == Change.REPLACE else "d"
    if isinstance(record, Sale | Delivery) and record.started is not None:
        fields["started_at"] = rfc3339(record.started)
    return msgspec.json.encode({name: value for name, value in fields.items() if value is not None})
