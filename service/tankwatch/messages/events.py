"""The JSON that the service publishes."""

import hashlib
import json
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict

LeakState = Literal["learning", "tight", "suspected", "leaking"]
ALERT_STATES = ("suspected", "leaking")
# The rate that US and Australian rules require a method to find: 0.2 US gal/h.
REGULATORY_RATE_LPH = 0.757


def event_id(*parts: str | float | None) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


class Evidence(BaseModel):
    """What MOCPD and the rate estimate showed when the state moved."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)

    measure: str
    score: float | None
    """MOCPD's latest score, or that of the change point behind the alert. Null until it has scored."""
    threshold: float | None
    leak_probability: float | None = None


class Alert(BaseModel):
    """A tank moved into or out of `suspected` or `leaking`."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)

    schema_version: Literal[1] = 1
    id: str
    """The same for a repeat of this alert, different for any other."""
    sequence: int
    """Counts one tank's alerts from 1."""
    site_id: str
    tank_id: str
    state: LeakState
    previous_state: LeakState
    reason: str
    """`leak_rate`, `large_loss`, `sudden_loss`, `line_leak` or `change_point`; or, when the alert ends an episode,
    `recovered`, `explained`, `reset` or `removed`."""
    detected_at: datetime
    """Event time: the end of the newest interval used, plus the allowed lateness."""
    onset_at: datetime | None
    leak_rate_lph: float
    """The mean loss since onset; for `line_leak`, in each hour of pumping. 0 when the alert ends an episode."""
    leak_rate_interval_lph: tuple[float, float]
    """95%. The upper end allows for a leak running faster once the tank is full."""
    estimated_loss_l: float
    summary: str
    evidence: Evidence
    judged_with: list[str] = []
    """The other tanks that share its fuel. The loss may be in any of them."""

    @property
    def order(self) -> tuple[datetime, str, str, int]:
        return self.detected_at, self.site_id, self.tank_id, self.sequence


class Notice(BaseModel):
    """A finding about data or equipment, or a monthly result. Each type adds its own fields."""

    model_config = ConfigDict(
        extra="allow", use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )

    schema_version: Literal[1] = 1
    id: str
    site_id: str
    tank_id: str | None
    """Null for a whole site."""
    type: str
    status: Literal["started", "ended"] | None = None
    """Null for a notice that is not about a condition that lasts."""
    detected_at: datetime
    summary: str


class Variance(BaseModel):
    """One interval of one tank, in litres at 15 °C. A correction or an adjustment starts and ends at one time."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)

    schema_version: Literal[1] = 1
    id: str
    """The same for a repeat of this record, different for any other."""
    site_id: str
    tank_id: str
    start: datetime
    end: datetime
    kind: str
    """`idle`, `transaction`, `delivery`, `gap`, `correction` or `adjustment`."""
    variance_l: float
    """Negative is missing."""
    sales_l: float
    delivered_l: float
    close_l: float


Event = Alert | Notice
