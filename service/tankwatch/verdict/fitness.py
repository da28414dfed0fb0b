"""The smallest leak that a tank's data can show in a month, and what stands in the way of a smaller one."""

import math
from typing import Literal

from msgspec import Struct
from scipy.special import ndtri

from tankwatch import tuning
from tankwatch.estimate.evidence import Rate
from tankwatch.messages.events import REGULATORY_RATE_LPH
from tankwatch.messages.units import DAY
from tankwatch.reconcile.interval import GAP
from tankwatch.survey.surveyed import Profile

Cause = Literal[
    "no_readings",
    "gauge_silent",
    "gauge_frozen",
    "site_split",
    "no_sales",
    "sales_mismatch",
    "sparse_readings",
    "coarse_gauge",
    "no_temperature",
    "sales_totals",
    "noisy_data",
]
REMEDIES: dict[Cause, str] = {
    "no_readings": "It has no readings. Connect its gauge, or give it one id in the till and the gauge.",
    "gauge_silent": "Its gauge, or one in its manifold, is silent. Restore the readings.",
    "gauge_frozen": "Its gauge repeats one value. Free the float, or restart the console.",
    "site_split": "Its site's records are in several partitions. Key them by site_id, with one partitioner.",
    "no_sales": "It reports no sales. Connect its sales feed.",
    "sales_mismatch": "Its sales do not match its level. Check its nozzles, and the till's units and clock.",
    "sparse_readings": "It is read too seldom. Send a reading every 30 minutes.",
    "coarse_gauge": "Its gauge reports in large steps. Send the volume, or the height, unrounded.",
    "no_temperature": "It has no usable temperature. Send the fuel's temperature, to 0.1 °C or finer.",
    "sales_totals": "Its sales come as totals. Send each sale with its time.",
    "noisy_data": "Its readings scatter widely. Have the probe, the meters and the tank's chart checked.",
}
THRESHOLD_SIGMAS = float(ndtri(1 - tuning.MONTH_FALSE_ALARM))


def rate_of_month(books: Rate, nights: Rate) -> Rate:
    """That of the sharper witness. The books decide where the two differ, and only they can show a gain."""
    differ = abs(books.rate - nights.rate) > (tuning.AGREES_SIGMAS + 1) * math.hypot(books.error, nights.error)
    is_gain = nights.rate < -THRESHOLD_SIGMAS * nights.error and books.error < math.inf
    return books if differ or is_gain or books.error < nights.error else nights


def weakest_link(profile: Profile) -> Cause:
    """The one change to a tank's data that would help most."""
    causes: dict[Cause, bool] = {
        "coarse_gauge": profile.step_l >= tuning.FINE_ENOUGH_STEP_L and profile.reading_period <= GAP,
        "sales_mismatch": profile.sales == "mismatch",
        "no_sales": profile.sales == "missing",
        "sparse_readings": profile.reading_period > GAP,
        "no_temperature": profile.temperature not in ("gross", "net"),
        "sales_totals": profile.sales_period > 0,
    }
    return next((cause for cause, applies in causes.items() if applies), "noisy_data")


class Fitness(Struct, gc=False):
    """`cause` is set while the tank is limited: it cannot show 0.2 gal/h in a month, or is not being judged."""

    detectable: float | None = None
    cause: Cause | None = None
    watched_from: float = 0.0
    judged_at: float = 0.0
    relearnt_at: float = 0.0
    # The standard error, in L/h, that a month of this data would give.
    month_error: float = math.inf

    def assess(self, now: float, profile: Profile, is_frozen: bool) -> None:
        self.watched_from = self.watched_from or now
        # A tank that is learning its corrected data afresh keeps its standing meanwhile.
        if now - self.relearnt_at < tuning.UNJUDGED_D * DAY and self.detectable is not None:
            return
        patience = (
            tuning.UNJUDGED_SPARSE_D if profile.reading_period > GAP and not is_frozen else tuning.UNJUDGED_D
        ) * DAY
        is_judged = now - self.judged_at < patience and self.month_error < math.inf
        self.detectable = round(2 * THRESHOLD_SIGMAS * self.month_error, 3) if is_judged else None
        limit = REGULATORY_RATE_LPH * (tuning.FIT_AGAIN_SHARE if self.cause else 1.0)
        if self.detectable is not None and self.detectable <= limit:
            self.cause = None
        elif (
            self.cause
            or now - self.watched_from >= (tuning.LEARNING_D + 2) * DAY
            or (is_frozen and not is_judged and self.judged_at)
        ):
            self.cause = "gauge_frozen" if is_frozen and not is_judged else weakest_link(profile)
