"""What people are shown of a tank, whether it comes from the store or from a replay."""

from dataclasses import dataclass
from typing import Self

from msgspec.structs import asdict

from tankwatch import tuning
from tankwatch.messages.events import ALERT_STATES, LeakState
from tankwatch.messages.units import DAY, rfc3339
from tankwatch.pipeline.storage.state import TankState
from tankwatch.pipeline.telling.close_up import CloseUp
from tankwatch.settings.pipeline import PipelineSettings
from tankwatch.survey.surveyed import Profile
from tankwatch.verdict.balance import Balance
from tankwatch.verdict.fitness import REMEDIES, Cause, weakest_link
from tankwatch.verdict.history import History, MonthlyResult

# What may need attention, gravest first, and what to do about it.
CONCERNS = {
    "leaking": "Arrange a site visit today, and report a suspected release if the rules require it.",
    "sudden_loss": "Call the site. Check for theft, a rupture, or fuel that was drawn and not rung up.",
    "line_leak": "Have the lines tested and the meters checked.",
    "suspected": "Check the site's records, and keep watching.",
    "failed_month": "Find the cause of last month's failed result, starting from its balance.",
    "not_watched": "",
    "limited": "",
    "notices": "Look into the open notices.",
    "learning": "Nothing yet.",
    "none": "Nothing.",
}
_ORDER = list(CONCERNS)
_RECENT = 35 * DAY


@dataclass(frozen=True, slots=True, kw_only=True)
class TankView:
    site: str
    tank: str
    state: LeakState
    since: float | None
    rate: float
    onset: float | None
    reason: str
    """That of the tank's last alert."""
    learning: float
    """From 0 to 1: how near the tank is to its first verdict."""
    detector_memory: float
    """From 0 to 1. MOCPD detects once it reaches 1."""
    last_reading: float | None
    volume: float | None
    conditions: list[str]
    detectable: float | None
    limited_by: Cause | None
    profile: Profile | None
    """None until the tank has been surveyed for a day."""
    month: str | None
    balance: Balance | None
    """Of that month, so far."""
    history: History
    close_up: CloseUp | None
    judged_with: list[str]
    nozzle_settings: str
    chart: list[tuple[float, float]]
    """Shown litres, and by how much the gauge is high there."""

    @classmethod
    def of(cls, site: str, tank: str, state: TankState, settings: PipelineSettings) -> Self:
        live, learnt, memory = state.live, state.learnt, state.memory
        verdict, levels = live.verdict.announced, live.ledger.levels
        filled = min(len(memory.rows) / settings.parameters(site, tank).min_memory, 0.99) if memory.collecting else 1.0
        progress = min(max(len(learnt.nights.trend), len(learnt.books.trend)) / tuning.LEARNING_D, 1.0)
        learning = filled if settings.leaks.method == "paper" else progress
        return cls(
            site=site,
            tank=tank,
            state=verdict.state,
            since=verdict.since,
            rate=verdict.rate,
            onset=verdict.onset,
            reason=verdict.reason,
            learning=learning if verdict.state == "learning" else 1.0,
            detector_memory=filled,
            last_reading=live.last_reading or None,
            volume=levels[-1].gross if levels else None,
            conditions=sorted(live.conditions),
            detectable=live.fitness.detectable,
            limited_by=live.fitness.cause,
            profile=live.last_profile,
            month=live.month.name if live.month else None,
            balance=live.month.accounts.balance() if live.month else None,
            history=learnt.history,
            close_up=learnt.close_up,
            judged_with=live.judged_with,
            nozzle_settings=live.nozzle_settings,
            chart=[(round(shown), -round(error)) for shown, error in learnt.calibration.chart.T.tolist()],
        )

    @property
    def last_month(self) -> MonthlyResult | None:
        return self.history.months[-1] if self.history.months else None

    @property
    def concern(self) -> str:
        """The gravest of CONCERNS that applies."""
        since = (self.last_reading or 0) - _RECENT
        applies = {
            "leaking": self.state == "leaking",
            "sudden_loss": self.reason != "explained"
            and any(mark.label == "sudden_loss" and mark.time > since for mark in self.history.marks),
            "line_leak": self.state == "suspected" and self.reason == "line_leak",
            "suspected": self.state == "suspected",
            "failed_month": self.last_month is not None and self.last_month.result == "fail",
            "not_watched": self.last_reading is None or (self.limited_by is not None and self.detectable is None),
            "limited": self.limited_by is not None,
            "notices": bool(self.conditions),
            "learning": self.state == "learning",
        }
        return next(concern for concern in CONCERNS if applies.get(concern, True))

    @property
    def best_change(self) -> str:
        """The one change to the tank's data that would help most. Empty if it is ideal."""
        cause = self.limited_by or ("no_readings" if self.last_reading is None else None)
        if cause is None and self.profile is not None and weakest_link(self.profile) != "noisy_data":
            cause = weakest_link(self.profile)
        return REMEDIES[cause] if cause else ""

    @property
    def next_step(self) -> str:
        return CONCERNS[self.concern] or self.best_change

    @property
    def worst_first(self) -> tuple[object, ...]:
        rate = self.rate if self.state in ALERT_STATES else 0.0
        return (
            _ORDER.index(self.concern),
            -rate,
            -(self.detectable or 0) * bool(self.limited_by),
            self.site,
            len(self.tank),
            self.tank,
        )

    def as_json(self) -> dict[str, object]:
        last = self.last_month
        return {
            "site_id": self.site,
            "tank_id": self.tank,
            "state": self.state,
            "since": self.since and rfc3339(self.since),
            "leak_rate_lph": round(self.rate, 3),
            "learning_progress": round(self.learning, 2),
            "detector_phase": "detecting" if self.detector_memory == 1 else "collecting",
            "detector_progress": round(self.detector_memory, 2),
            "last_reading_at": self.last_reading and rfc3339(self.last_reading),
            "volume_l": self.volume and round(self.volume, 1),
            "open_conditions": self.conditions,
            "minimum_detectable_leak_lph": self.detectable,
            "limited_by": self.limited_by,
            "judged_with": self.judged_with,
            "adjustments": [entry.as_fields() for entry in self.history.entries],
            "month": self.month,
            "balance": self.balance and asdict(self.balance),
            "last_month": last and last.as_fields(),
        }
