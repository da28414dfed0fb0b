"""The monthly verdict of statistical inventory reconciliation: rate, minimum detectable leak and threshold."""

import math
from datetime import timedelta

from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.estimate.evidence import Explained, Rate
from tankwatch.messages.events import REGULATORY_RATE_LPH
from tankwatch.messages.units import DAY, utc
from tankwatch.survey.surveyed import Surveyed
from tankwatch.verdict.balance import Accounts, Balance
from tankwatch.verdict.fitness import THRESHOLD_SIGMAS
from tankwatch.verdict.history import MonthlyResult, Outcome
from tankwatch.verdict.state import Verdict

# In the order in which they are tried: each with the result that it gives, and its words.
REASONS: dict[str, tuple[Outcome, str]] = {
    "sudden_loss": ("fail", "fuel was lost suddenly"),
    "leaking": ("fail", "the tank was leaking"),
    "loss": ("fail", "the loss reached the threshold"),
    "gain": ("fail", "the gain reached the threshold"),
    "lasting_loss": ("fail", "a small loss lasted all month"),
    "too_few_days": ("inconclusive", "too few days had usable data"),
    "leak_ended": ("inconclusive", "the tank was leaking for part of it"),
    "suspected": ("inconclusive", "a loss is suspected"),
    "reset": ("inconclusive", "the tank was reset"),
    "detection_limited": ("inconclusive", "the data cannot show 0.2 gal/h"),
    "unexplained_loss": ("inconclusive", "too much fuel is missing with no cause found"),
    "within_threshold": ("pass", "the rate is within the threshold"),
}


class Month(Struct):
    """What a month has held so far."""

    name: str
    ends_at: float
    accounts: Accounts = field(default_factory=Accounts)
    first_data_at: float = 0.0
    data_hours: float = 0.0
    had_leak: bool = False
    had_clear_day: bool = False
    had_sudden_loss: bool = False
    was_reset: bool = False
    adjusted: float = 0.0
    stolen: float = 0.0

    @classmethod
    def containing(cls, time: float) -> "Month":
        first = utc(time).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        return cls(name=f"{first:%Y-%m}", ends_at=(first + timedelta(days=31)).replace(day=1).timestamp())

    @property
    def starts_at(self) -> float:
        return utc(self.ends_at - DAY).replace(day=1).timestamp()

    def book(self, seen: Surveyed, verdict: Verdict) -> None:
        self.accounts.book(seen)
        self.first_data_at = self.first_data_at or seen.raw.start
        if not seen.frozen:
            self.data_hours += seen.hours if seen.hours < 2 * seen.lag_hours else seen.lag_hours
        if verdict.state == "leaking":
            self.had_leak = True
        elif "steady" not in verdict.charges:
            self.had_clear_day = True

    def take_in(self, other: "Month") -> None:
        """Add the month so far of a tank that is now judged with this one."""
        for name in ("variance", "sales", "delivery", "sudden", "meter", "temperature", "doubt"):
            setattr(self.accounts, name, getattr(self.accounts, name) + getattr(other.accounts, name))
        self.had_sudden_loss, self.had_leak = (
            self.had_sudden_loss or other.had_sudden_loss,
            self.had_leak or other.had_leak,
        )
        # Fitted apart, each tank's gains and losses were mostly the other's.
        accounts = self.accounts
        accounts.earlier = accounts.fitted = Explained()
        accounts.meter += accounts.balance().unexplained_l
        # What flowed across was taken for a load in one tank, and for sales in the other.
        crossed = sorted((0.0, accounts.delivery, -accounts.meter))[1]
        accounts.delivery, accounts.meter = accounts.delivery - crossed, accounts.meter + crossed

    def take_back_sudden_loss(self, litres: float) -> None:
        self.accounts.sudden = min(self.accounts.sudden + litres, 0.0)
        self.had_sudden_loss = self.had_sudden_loss and self.accounts.sudden < -tuning.STEP_SMALL_L

    def result(self, rate: Rate, verdict: Verdict, is_limited: bool) -> MonthlyResult:
        balance = self.accounts.balance()
        measured = threshold = detectable = None
        if rate.error < math.inf:
            forgotten = -self.accounts.earlier.leak / max(self.data_hours, 24.0)
            measured, threshold = round(rate.rate + forgotten, 3), round(THRESHOLD_SIGMAS * rate.error, 3)
            detectable = 2 * threshold
        days = round(self.data_hours / 24)
        is_whole = (
            days >= tuning.MONTH_FEWEST_D and self.first_data_at < self.starts_at + tuning.MONTH_LATEST_START_D * DAY
        )
        holds = {
            "sudden_loss": self.had_sudden_loss or self.stolen > 0.01,
            "leaking": self.had_leak and verdict.state == "leaking" and days > 0,
            "loss": measured is not None and threshold is not None and measured >= threshold,
            "gain": measured is not None and threshold is not None and -measured >= threshold,
            "lasting_loss": is_whole and not (self.had_clear_day or self.had_leak or verdict.reason == "line_leak"),
            "too_few_days": not is_whole,
            "leak_ended": self.had_leak,
            "suspected": verdict.state == "suspected" and verdict.reason != "sudden_loss",
            "reset": self.was_reset,
            "detection_limited": is_limited or detectable is None or detectable > REGULATORY_RATE_LPH,
            "unexplained_loss": self._is_unexplained(balance),
        }
        reason = next(reason for reason in REASONS if holds.get(reason, True))
        return MonthlyResult(
            month=self.name,
            result=REASONS[reason][0],
            rate=measured,
            detectable=detectable,
            threshold=threshold,
            reason=reason,
            days=days,
            balance=balance,
            adjusted=round(self.adjusted, 1) + 0.0,
        )

    def _is_unexplained(self, balance: Balance) -> bool:
        """As much as the leak that a month must show, beyond the share of sales that any meter may be out."""
        allowed = REGULATORY_RATE_LPH * 24 * tuning.MONTH_D / 2 + tuning.LEGAL_METER_ERROR * abs(self.accounts.sales)
        return -balance.unexplained_l > allowed + 3 * math.sqrt(self.accounts.doubt)


class ClosedMonth(Struct):
    """A month with all that its result depends on, kept for as long as it may be amended."""

    month: Month
    rate: float
    error: float
    verdict: Verdict
    is_limited: bool

    def result(self) -> MonthlyResult:
        return self.month.result(Rate(self.rate, self.error), self.verdict, self.is_limited)
