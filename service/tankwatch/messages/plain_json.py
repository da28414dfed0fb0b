"""A short cut for the commonest records: one flat object with text ids and a time with its zone.

It accepts less than the pydantic models and gives the same result. They get whatever it declines, and say why. It takes
a batch at a time, since most of the cost of a record is otherwise in calling it.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from tankwatch.messages.records import MAX_ID_LENGTH, MAX_VOLUME_L, Reading, Sale
from tankwatch.messages.units import UNITS, Units, UnitsName

_Id = Annotated[str, Meta(min_length=1, max_length=MAX_ID_LENGTH)]
_Time = Annotated[datetime, Meta(tz=True)]


class _Plain(Struct, gc=False):
    site_id: _Id
    tank_id: _Id
    timestamp: _Time
    volume: Annotated[float, Meta(ge=0, le=MAX_VOLUME_L)]
    units: UnitsName | None = None


class _PlainSale(_Plain):
    id: _Id | None = None
    started_at: _Time | None = None
    nozzle: _Id | None = None
    grade: _Id | None = None
    pump: _Id | None = None
    # Any other value in these may change its meaning or its identity, and so declines it.
    status: Literal["ok", "completed", "complete", "paid", "OK", "COMPLETED", "PAID"] | None = None
    op: None = None
    flat_op: None = msgspec.field(default=None, name="__op")
    voided: None = None
    deleted: None = msgspec.field(default=None, name="__deleted")
    line: None = None
    compartment: None = None


class _PlainReading(_Plain):
    temperature: float | None = None
    height: float | None = None
    water_height: float | None = None
    tc_volume: float | None = None
    product: _Id | None = None
    delivery_in_progress: bool | None = None
    # Any value here makes it a command, and so declines it.
    tankwatch_command: msgspec.UnsetType = msgspec.UNSET


_decode_sale = msgspec.json.Decoder(_PlainSale).decode
_decode_reading = msgspec.json.Decoder(_PlainReading).decode
_DECLINED = (msgspec.DecodeError, UnicodeDecodeError, TypeError, RecursionError)


def _other_units(batch: Sequence[_Plain], site_units: Mapping[str, Units]) -> list[tuple[int, Units]]:
    """The places of the records that are not metric. `site_units` has the sites whose default is not."""
    return [
        (at, UNITS[record.units] if record.units else site_units[record.site_id])
        for at, record in enumerate(batch)
        if record.units != "metric" and (record.units or record.site_id in site_units)
    ]


def plain_sales(values: Sequence[bytes], site_units: Mapping[str, Units]) -> list[Sale] | None:
    """None if any of them is declined."""
    try:
        batch = list(map(_decode_sale, values))
    except _DECLINED:
        return None
    sales = [
        Sale(
            sale.timestamp.timestamp(),
            sale.site_id,
            sale.tank_id,
            sale.volume,
            sale.id,
            sale.nozzle,
            sale.grade,
            None if sale.started_at is None else sale.started_at.timestamp(),
            sale.pump,
        )
        for sale in batch
    ]
    for at, units in _other_units(batch, site_units):
        sales[at].volume *= units.litres
    return sales


def plain_readings(values: Sequence[bytes], site_units: Mapping[str, Units]) -> list[Reading] | None:
    """None if any of them is declined."""
    try:
        batch = list(map(_decode_reading, values))
    except _DECLINED:
        return None
    readings = [
        Reading(
            read.timestamp.timestamp(),
            read.site_id,
            read.tank_id,
            read.volume,
            read.temperature,
            read.height,
            read.water_height,
            read.product,
            read.delivery_in_progress is True,
        )
        for read in batch
    ]
    for at, units in _other_units(batch, site_units):
        readings[at].convert_from(units)
    return readings
