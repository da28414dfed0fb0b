"""Matches rises in level with delivery tickets."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from tankwatch import tuning
from tankwatch.calibration.running import Calibration
from tankwatch.checks.finding import Facts, Finding, absent, present
from tankwatch.estimate.nights.chart import Chart
from tankwatch.messages.units import HOUR, rfc3339
from tankwatch.reconcile.ledger import Ledger
from tankwatch.survey.surveyed import Surveyed

_TICKET_REACH = tuning.LONGEST_DELIVERY_H * HOUR


class Drop(Struct, gc=False):
    start: float
    end: float
    volume_before: float
    risen: float = 0.0
    sales: float = 0.0
    unrest: float = 0.0
    variance: float = 0.0
    measurable: bool = True
    # The change after the rise.
    since: float = 0.0


class Deliveries(Struct):
    drop: Drop | None = None
    previous: float = 0.0
    # The usual size of an interval's variance lately. A fault that is not yet named, such as a clock shift, raises it.
    unrest: float = 0.0
    tickets_matched_until: float = 0.0
    cumulative_variance: float = 0.0
    """A delivery joins this once it has its ticket. One without would dwarf everything else."""

    def observe(self, seen: Surveyed, facts: Facts) -> Sequence[Finding]:
        drop, raw, change, ledger = self.drop, seen.raw, seen.change, facts.ledger
        if seen.filling:
            if drop is None:
                # With the intervals on either side: they hold the ends of the drop, or the other half of a spike.
                drop = self.drop = Drop(raw.start, raw.end, raw.volume - change, risen=self.previous)
            drop.end = raw.end
        self.previous = change
        if -tuning.SMALLEST_LOAD_L < change < tuning.SMALLEST_LOAD_L:
            self.unrest += (abs(change) - self.unrest) / tuning.UNREST_MEMORY_INTERVALS
        # Every ticket stamped before `judged_until` has had its full wait.
        judged_until = raw.end - _TICKET_REACH
        if drop is None:
            self.cumulative_variance += change - raw.delivered
            if ledger.tickets and self.tickets_matched_until < ledger.tickets[-1].time:
                ticketed = self._match(ledger, judged_until - _TICKET_REACH)
                if ticketed > tuning.SMALLEST_DELIVERY_L and not (seen.frozen or seen.thawed):
                    return present("short_delivery", ticket_l=round(ticketed, 1), received_l=0.0)
            return ()
        drop.since += change
        if seen.filling or raw.start == drop.end:
            drop.risen, drop.sales, drop.since = drop.risen + drop.since, drop.sales + seen.sales, 0.0
        drop.variance += change - raw.delivered
        drop.unrest = max(drop.unrest, self.unrest)
        drop.measurable = drop.measurable and not (seen.frozen or seen.thawed or seen.unreported)
        if judged_until < drop.end + _TICKET_REACH:
            return ()
        # A large change that has lasted shows that a reading by the rise was wrong.
        lasting = min(drop.since, drop.since - change, key=abs)
        drop.risen += lasting * (abs(lasting) > tuning.SMALLEST_DELIVERY_L)
        ticketed = self._match(ledger, drop.end + _TICKET_REACH)
        self.cumulative_variance += drop.variance - (0 if ticketed else drop.risen)
        self.drop = None
        return _judge(drop, ticketed, facts.chart, facts.calibration)

    def _match(self, ledger: Ledger, until: float) -> float:
        since = max(self.tickets_matched_until, ledger.first_time)
        self.tickets_matched_until = max(since, until)
        return sum(
            ledger.net_ticket(ticket) * ticket.share(ledger.first_time, until)
            for ticket in ledger.tickets
            if since < ticket.time <= until
        )


def _judge(drop: Drop, ticketed: float, chart: Chart, known: Calibration) -> Sequence[Finding]:
    if max(drop.risen, ticketed) < tuning.SMALLEST_DELIVERY_L or not drop.measurable:
        return ()
    error, uncertainty = chart.predict(drop.volume_before + np.linspace(0, max(drop.risen, 0), 16))
    received = drop.risen / max(1 - float(error.mean()), 0.5)
    share = tuning.SHORT_DELIVERY_SHARE + 1.5 * float(uncertainty.mean())
    allowed = tuning.STEP_SMALL_L + 0.15 * drop.sales + 4 * drop.unrest + max(ticketed, received) * share
    is_short = received < ticketed - allowed
    if known.is_known:
        received = drop.risen + known.correction(drop.volume_before, drop.volume_before + drop.risen)
        share = max(tuning.FINDING_SHARE, tuning.GATE_SIGMAS * known.load_scatter)
        is_short = received < ticketed - max(
            share * ticketed, tuning.STEP_SMALL_L + 0.15 * drop.sales + 4 * drop.unrest
        )
    if abs(drop.risen - ticketed) < tuning.ALIKE_SHARE * ticketed:
        known.add_load(drop.volume_before, drop.risen, ticketed)
    fields = {"ticket_l": round(ticketed, 1), "received_l": round(received, 1), "drop_at": rfc3339(drop.end)}
    if ticketed == 0 or received > ticketed + 2 * allowed:
        return present("delivery_without_ticket", **fields)
    words = f"It is about {ticketed - received:,.0f} L short."
    return absent("delivery_without_ticket") + (
        present("short_delivery", words, **fields) if is_short else absent("short_delivery")
    )
