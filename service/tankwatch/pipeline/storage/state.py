"""Everything that one tank remembers, split by how often it changes."""

import math
from typing import NamedTuple

from msgspec import Struct, field

from tankwatch.calibration.nozzles import NozzleErrors
from tankwatch.calibration.running import Calibration
from tankwatch.checks.every_check import Checks
from tankwatch.estimate.books import Books
from tankwatch.estimate.day import OpenDay
from tankwatch.estimate.nights.change_points import ChangePoints
from tankwatch.estimate.nights.witness import Nights
from tankwatch.estimate.steps.witness import Steps
from tankwatch.messages.units import DAY
from tankwatch.mocpd.algorithm import Memory
from tankwatch.pipeline.telling.close_up import CloseUp, Heard
from tankwatch.pipeline.telling.notifier import Condition
from tankwatch.plumbing.recent import Recent
from tankwatch.reconcile.amendments import Amendments
from tankwatch.reconcile.ledger import Ledger
from tankwatch.reconcile.nozzles import NozzleSales
from tankwatch.survey.survey import Survey
from tankwatch.survey.surveyed import Profile
from tankwatch.verdict.fitness import Fitness
from tankwatch.verdict.history import History
from tankwatch.verdict.monthly import ClosedMonth, Month
from tankwatch.verdict.state import Verdict

FORMAT = 3


class Live(Struct):
    """The part of a tank's state that any record may change."""

    change_points: ChangePoints
    format: int = FORMAT
    ledger: Ledger = field(default_factory=Ledger)
    survey: Survey = field(default_factory=Survey)
    checks: Checks = field(default_factory=Checks)
    steps: Steps = field(default_factory=Steps)
    day: OpenDay = field(default_factory=OpenDay)
    verdict: Verdict = field(default_factory=Verdict)
    fitness: Fitness = field(default_factory=Fitness)
    month: Month | None = None
    # A month that is over, whose result waits for a loss that began in it to come back or not.
    closing_month: Month | None = None
    conditions: dict[str, Condition] = {}
    # What the last `survey` notice said, and what the survey made of the tank yesterday.
    told_profile: Profile | None = None
    last_profile: Profile | None = None
    delivered_today: float = 0.0
    last_gross: float = math.inf
    gross_before: float = math.inf
    last_reading: float = 0.0
    # The last two, newest first. Until there are any, the gauge may be one that is read daily.
    reading_gaps: tuple[float, float] = (DAY, DAY)
    first_record: float = 0.0
    silence_over_at: float = 0.0
    retired: bool = False
    recent: Recent = field(default_factory=Recent)
    judged_with: list[str] = []
    judged_until: float = 0.0
    has_entries_due: bool = False
    corrections: int = 0
    nozzles: NozzleSales = field(default_factory=NozzleSales)
    # The settings that would put the nozzles right, for tanks whose sales are booked across.
    nozzle_settings: str = ""
    amendments: Amendments = field(default_factory=Amendments)
    heard: Heard = field(default_factory=Heard)


class Learnt(Struct):
    """The part that changes about once a day. `revision` moves when it does."""

    format: int = FORMAT
    revision: int = 0
    books: Books = field(default_factory=Books)
    nights: Nights = field(default_factory=Nights)
    calibration: Calibration = field(default_factory=Calibration)
    nozzle_errors: NozzleErrors = field(default_factory=NozzleErrors)
    history: History = field(default_factory=History)
    closed: list[ClosedMonth] = []
    close_up: CloseUp | None = None


class TankState(NamedTuple):
    live: Live
    learnt: Learnt
    memory: Memory
    is_migrated: bool = False


def carry_over_reset(old: TankState, fresh: TankState, is_removed: bool) -> None:
    """A reset tank keeps its books, its month and its history. A removed one keeps only its count of alerts."""
    before, live = old.live, fresh.live
    live.verdict, live.retired = before.verdict, is_removed
    live.verdict.charges = {}
    if is_removed:
        return
    live.ledger, live.last_reading, live.conditions = before.ledger, before.last_reading, before.conditions
    live.recent, live.judged_with = before.recent, before.judged_with
    live.amendments, live.nozzle_settings = before.amendments, before.nozzle_settings
    live.month, live.closing_month = before.month, before.closing_month
    live.checks.deliveries, live.fitness.cause = before.checks.deliveries, before.fitness.cause
    fresh.learnt.history, fresh.learnt.closed = old.learnt.history, old.learnt.closed
    live.corrections, fresh.learnt.close_up = before.corrections, old.learnt.close_up
    live.judged_until, live.has_entries_due = before.judged_until, before.has_entries_due
    if live.month:
        live.month.was_reset = True
        live.month.accounts.settle()
