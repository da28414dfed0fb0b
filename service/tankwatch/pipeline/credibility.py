"""Keeps readings that no tank could give out of the books, and says so."""

import math

from tankwatch import tuning
from tankwatch.messages.units import DAY, HOUR
from tankwatch.pipeline.storage.state import Live
from tankwatch.pipeline.telling.notifier import Notifier
from tankwatch.reconcile.ledger import Level
from tankwatch.reconcile.thermal import COLDEST, HOTTEST

_MAX_HEIGHT_MM = 50_000.0


def is_credible(level: Level, live: Live, notifier: Notifier) -> bool:
    """Blank the fields that cannot be right, and say whether the volume can."""
    # A tank that was emptying fast enough to get there may really hold nothing.
    emptying = 2 * (live.gross_before - live.last_gross) if live.gross_before < math.inf else 0.0
    if level.gross == 0 and live.last_gross > max(tuning.NEARLY_EMPTY_L, emptying):
        notifier.start("failed_poll", level.time)
        return False
    live.gross_before, live.last_gross = live.last_gross, level.gross
    credible = True
    if level.temperature is not None and not COLDEST <= level.temperature <= HOTTEST:
        level.temperature, credible = None, False
    if level.height is not None and not 0 <= level.height < _MAX_HEIGHT_MM:
        level.height, credible = None, False
    if level.water is not None and not -_MAX_HEIGHT_MM < level.water < _MAX_HEIGHT_MM:
        level.water, credible = None, False
    if not credible:
        notifier.start("implausible_value", level.time)
    if notifier.open:
        notifier.end("failed_poll", level.time, after_quiet=6 * HOUR)
        notifier.end("implausible_value", level.time, after_quiet=DAY)
    return True
