"""Closes a tank's months."""

from collections.abc import Callable

from tankwatch import tuning
from tankwatch.calibration.running import Calibration
from tankwatch.estimate.evidence import UNKNOWN, Evidence, Explained, Rate
from tankwatch.messages.units import DAY
from tankwatch.pipeline.storage.state import Live
from tankwatch.survey.surveyed import Surveyed
from tankwatch.verdict.fitness import rate_of_month
from tankwatch.verdict.monthly import Month

# A longer silence than this comes from a wild timestamp, and its months get no results.
_LONGEST_SILENCE = 400 * DAY


def turn_month(live: Live, seen: Surveyed, close: Callable[[Month], None]) -> Month:
    """Return the month that the interval belongs to, and `close` each earlier one when it can have its result."""
    end, month, closing, run = seen.raw.end, live.month, live.closing_month, live.steps.sudden.run
    is_over = month is not None and end >= month.ends_at
    if closing and (is_over or run is None or run.onset >= closing.ends_at or run.is_announced):
        live.closing_month = None
        close(closing)
    if month is not None and not is_over:
        return month
    if month is not None and end - month.ends_at < _LONGEST_SILENCE:
        # Months that passed in silence get a result too.
        while (following := Month.containing(month.ends_at)).ends_at <= end:
            close(month)
            month = following
        may_hold_a_loss = run is not None or -seen.change > tuning.STEP_SMALL_L
        live.closing_month = month if may_hold_a_loss else None
        if not may_hold_a_loss:
            close(month)
    live.month = Month.containing(end)
    return live.month


def rate_between(start: float, end: float, books: Evidence | None, nights: Evidence | None, live: Live) -> Rate:
    by_books, by_nights = (evidence.rate_between(start, end) if evidence else UNKNOWN for evidence in (books, nights))
    # What goes only in trading hours may be a meter's error, which fails no month.
    is_in_doubt = live.verdict.state == "suspected" and live.verdict.reason == "line_leak"
    return by_nights if is_in_doubt else rate_of_month(by_books, by_nights)


def explain_month(
    month: Month, books: Evidence | None, nights: Evidence | None, known: Calibration, seen: Surveyed
) -> None:
    """The books see every hour, so they share the litres out. With no usable sales, the nights do."""
    accounts = month.accounts
    by_nights = nights.explain(month.starts_at, month.ends_at) if nights else Explained()
    if books is None or seen.is_unmetered:
        by_nights.meter, parts = 0.0, by_nights
    else:
        parts = books.explain(month.starts_at, month.ends_at)
        parts.meter = known.month_meter * accounts.metered + by_nights.meter
        parts.vapour -= by_nights.meter
        # What the chart hides of the sales it gives back with each load, so only the month's two ends count.
        parts.chart = -known.correction(accounts.opening or 0.0, accounts.closing)
        accounts.chart_in_loads = sum(known.correction(*load) for load in accounts.loads)
    if books or nights:
        accounts.explain(parts, seen.is_unmetered)
