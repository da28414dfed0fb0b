"""The one check that cannot wait for the sales feed: a level that falls while the feed says nothing."""

from collections.abc import Sequence

from tankwatch import tuning
from tankwatch.checks.finding import Finding, absent, present
from tankwatch.messages.units import DAY, HOUR
from tankwatch.reconcile.ledger import Level
from tankwatch.reconcile.thermal import PETROL_DENSITY, expansion

_PER_DEGREE = expansion(PETROL_DENSITY)


def check_level_falling(levels: list[Level], sales_until: float, step: float) -> Sequence[Finding]:
    """It looks at readings whose intervals are still waiting, so it runs before the others and apart from them."""
    if not levels:
        return ()
    newest = levels[-1]
    # A slow gauge goes on falling for a while after the last sale.
    since = max(sales_until + tuning.TRAILING_H[0] * HOUR, newest.time - tuning.STEP_WAIT_H * HOUR)
    first = len(levels) - 1
    while first and levels[first - 1].time >= since:
        first -= 1
    if len(levels) - first < 4:
        return ()
    # Two readings at each end, and a fall between the inner two: no single spike can do that.
    oldest, second, last_but_one = levels[first], levels[first + 1], levels[-2]
    fall = _fall(oldest, newest)
    rate = fall * HOUR / (newest.time - oldest.time)
    if fall <= tuning.SMALLEST_MOVE_L + 2 * step or rate <= tuning.LARGE_LPH:
        return absent("level_falling", quiet=DAY)
    if _fall(second, last_but_one) > 1 and min(_fall(oldest, last_but_one), _fall(second, newest)) > fall / 4:
        return present("level_falling", fall_l=round(fall, 1), rate_lph=round(rate, 2))
    return ()


def _fall(earlier: Level, later: Level) -> float:
    warming = (
        0.0 if earlier.temperature is None or later.temperature is None else later.temperature - earlier.temperature
    )
    chart_error = tuning.CHART_UNKNOWN_ERROR * abs(later.first_member - earlier.first_member)
    return earlier.gross * (1 + _PER_DEGREE * min(warming, 0.0)) - later.gross - chart_error
