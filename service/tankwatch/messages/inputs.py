"""The JSON that gateways publish."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from tankwatch.messages.records import MAX_ID_LENGTH, MAX_METERED_L, MAX_VOLUME_L, AdjustmentKind
from tankwatch.messages.units import UnitsName

Identifier = Annotated[
    str,
    Field(min_length=1, max_length=MAX_ID_LENGTH, coerce_numbers_to_str=True),
    WithJsonSchema({"type": ["string", "integer"], "minLength": 1, "maxLength": MAX_ID_LENGTH}),
]
Label = Annotated[
    str,
    Field(max_length=MAX_ID_LENGTH, coerce_numbers_to_str=True),
    WithJsonSchema({"type": ["string", "integer"], "maxLength": MAX_ID_LENGTH}),
]
_NUMERAL = r"^\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*$"


def _from_text(value: object) -> object:
    return float(value) if isinstance(value, str) and re.match(_NUMERAL, value) else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
FromText = BeforeValidator(_from_text, json_schema_input_type=float | Annotated[str, Field(pattern=_NUMERAL)])
Measure = Annotated[Number, FromText]
Movement = Annotated[Number, Field(ge=-MAX_VOLUME_L, le=MAX_VOLUME_L), FromText]
Volume = Annotated[Number, Field(ge=0, le=MAX_VOLUME_L), FromText]


class _Telemetry(BaseModel):
    model_config = ConfigDict(extra="ignore", use_attribute_docstrings=True)

    site_id: Identifier
    timestamp: datetime
    """RFC 3339. Without a zone, the site's time zone setting applies."""
    units: UnitsName | None = None
    """Default: the site's setting, else `metric` (L, mm, °C). `us` is US gallons, inches and °F."""


class InventoryMessage(_Telemetry):
    """One gauge reading."""

    tank_id: Identifier
    volume: Volume | None = None
    """Gross, as observed. Required unless the tank has a strapping table and `height` is given."""
    temperature: Measure | None = None
    height: Measure | None = None
    water_height: Measure | None = None
    tc_volume: Measure | None = None
    """Accepted and not used: consoles differ in how they compute it."""
    product: Label | None = None
    delivery_in_progress: bool | None = None


class _Correctable(_Telemetry):
    status: Any = None
    """`voided` or `cancelled` withdraws the record with this id, `corrected` replaces it, and `refund` is negative."""
    op: Any = Field(None, validation_alias=AliasChoices("op", "__op"))
    """From change-data capture: `u` replaces the record with this id and time, and `d` withdraws it."""
    voided: Any = Field(None, validation_alias=AliasChoices("voided", "__deleted"))
    """True withdraws it."""
    line: Label | None = Field(None, validation_alias=AliasChoices("line", "compartment"))
    """Tells apart the lines or compartments that share one id."""


class SaleMessage(_Correctable):
    """One sale, stamped when dispensing ended."""

    tank_id: Identifier | None = None
    """Required unless `nozzle` or `grade` is one that the site's settings name."""
    volume: Annotated[Number, Field(ge=-MAX_VOLUME_L, le=MAX_METERED_L), FromText]
    """Negative is a refund. 0 is a heartbeat: the site's sales are complete up to `timestamp`."""
    id: Label | None = None
    """Lets a repeat count once. Sales without one are all distinct."""
    started_at: datetime | None = None
    """When the pump started. It tells a line leak from a meter that has drifted."""
    previous_volume: Movement | None = None
    """What a correction replaces, or 0 for a sale that was never sent. Needed once the sale is two days old."""
    nozzle: Label | None = None
    pump: Label | None = None
    grade: Label | None = None


class DeliveryMessage(_Correctable):
    """One delivery ticket, stamped when the drop ended."""

    tank_id: Identifier
    volume: Movement
    """Negative is an uplift: fuel that the tanker took away."""
    id: Label | None = None
    started_at: datetime | None = None
    temperature: Measure | None = None
    day_ends_at: datetime | None = None
    """Only the day is known, and `timestamp` is its start. A `timestamp` that is a date says the same."""


class ResetMessage(BaseModel):
    """What `tankwatch reset` puts on the inventory topic."""

    tankwatch_command: Literal["reset", "remove"]
    site_id: Identifier
    tank_id: Identifier
    timestamp: datetime
    reason: Annotated[str, Field(min_length=1, max_length=1000)]


class AdjustmentMessage(_Telemetry):
    """A book entry, on the inventory topic. `timestamp` is when the fuel or the reading moved."""

    tankwatch_command: Literal["adjust"]
    tank_id: Identifier
    id: Identifier
    """The same id again replaces it, and a volume of 0 withdraws it."""
    volume: Movement
    """Negative is out of the tank."""
    kind: AdjustmentKind
    reason: Annotated[str, Field(min_length=1, max_length=1000)]
    recorded_at: datetime | None = None
    """When it was entered, if later."""


FIELD_NAMES = frozenset({*InventoryMessage.model_fields, *SaleMessage.model_fields, *DeliveryMessage.model_fields})
