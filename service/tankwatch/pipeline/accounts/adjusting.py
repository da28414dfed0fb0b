"""Adjustments: book entries for fuel that moved with no sale or ticket, or a reading that moved with no fuel.

One explains its own litres at its own time. It is set against a loss that the steps saw then, and the daily witnesses
are told of no more than that. So no number of adjustments can end a steady leak.
"""

from typing import TYPE_CHECKING

from tankwatch import tuning
from tankwatch.errors import Rejected
from tankwatch.estimate.evidence import Loss
from tankwatch.estimate.steps.past import Step
from tankwatch.messages.records import Adjustment
from tankwatch.messages.units import DAY, HOUR, rfc3339
from tankwatch.pipeline.storage.state import Live
from tankwatch.verdict.history import Entry
from tankwatch.verdict.monthly import Month
from tankwatch.verdict.state import Charge

if TYPE_CHECKING:
    from tankwatch.pipeline.judge import Judge

_MOST_ENTRIES = 200
# People round the time at which something happened.
_REACH = tuning.STEP_WAIT_H * HOUR / 2


def refuse_if_too_old(time: float, live: Live) -> None:
    first, now = live.ledger.first_time, live.ledger.closed_until
    if time < first:
        raise Rejected("too_late", f"it is before the tank's first reading, at {rfc3339(first)}")
    if now > (ends_at := Month.containing(time).ends_at) + tuning.AMENDED_WITHIN_D * DAY:
        days = tuning.AMENDED_WITHIN_D
        raise Rejected("too_late", f"its month ended at {rfc3339(ends_at)}, and can be amended for only {days} days")


def enter(judge: "Judge", adjustment: Adjustment, now: float) -> float:
    """Return the litres by which it changes the books. The same id again replaces the earlier entry."""
    entries, live = judge.learnt.history.entries, judge.live
    new = Entry(adjustment.id, adjustment.at, adjustment.volume, adjustment.kind, adjustment.reason)
    old = next((entry for entry in entries if entry.id == new.id), None)
    if old and old.says == new.says:
        return 0.0
    entries[:] = [entry for entry in entries if entry.time > now - 3 * tuning.MONTH_D * DAY]
    if not old and len(entries) >= _MOST_ENTRIES:
        raise Rejected("limit", f"the tank already has {_MOST_ENTRIES} adjustments in three months")
    if old in entries:
        entries.remove(old)
        _undo(judge, old)
    if new.volume:
        entries.append(new)
    judge.learnt.revision += 1
    judge.announcer.adjusted(now, new, old is not None, _steady_rate(entries, new.time))
    live.has_entries_due = True
    apply_due(judge, live.judged_until, now)
    if old and old.explained > new.explained + tuning.STEP_SMALL_L and "sudden" not in live.verdict.charges:
        _charge_again(judge, old, old.explained - new.explained, now)
    return new.volume - (old.volume if old else 0.0)


def apply_due(judge: "Judge", judged_until: float, now: float) -> None:
    """An entry waits until the intervals around its time have been judged."""
    entries = judge.learnt.history.entries
    for entry in entries:
        if not entry.is_applied and entry.time + _REACH / 2 <= judged_until:
            _apply(judge, entry, now)
            judge.learnt.revision += 1
    judge.live.has_entries_due = not all(entry.is_applied for entry in entries)
    judge.accountant.amend(now)


def _apply(judge: "Judge", entry: Entry, now: float) -> None:
    live, steps = judge.live, judge.live.steps
    entry.is_applied = True
    is_even = entry.volume < 0 and steps.even.explain(entry.time, -entry.volume, _REACH)
    told, entry.explained, entry.step_at = steps.sudden.explain(entry.time, -entry.volume, _REACH, live.judged_until)
    judge.accountant.credit(entry.step_at, entry.explained)
    _book(judge, entry, 1)
    if told and (month := judge.accountant.month_at(entry.step_at)):
        month.take_back_sudden_loss(told)
        # A remainder too small to be a sudden loss is the error of the estimate.
        if not month.had_sudden_loss:
            month.accounts.sudden = 0.0
    was_leaking = live.verdict.state == "leaking" and live.verdict.reason in ("large_loss", "sudden_loss")
    judge.acquit("sudden", now)
    if is_even and live.verdict.reason == "large_loss":
        judge.acquit("steady", now)
    if was_leaking and live.verdict.state == "tight":
        for month in filter(None, (judge.accountant.month_at(entry.time), live.month)):
            month.had_leak = False


def _book(judge: "Judge", entry: Entry, sign: int) -> None:
    litres = sign * entry.volume
    judge.live.checks.deliveries.cumulative_variance -= litres * (entry.volume < tuning.SMALLEST_DELIVERY_L)
    if month := judge.accountant.month_at(entry.step_at) or judge.live.month:
        month.adjusted += litres
        month.stolen -= litres * (entry.kind == "theft")
        month.accounts.variance -= litres
        # So large a rise has been taken for a load.
        month.accounts.delivery -= litres * (entry.volume > tuning.SMALLEST_LOAD_L)


def _undo(judge: "Judge", entry: Entry) -> None:
    if not entry.is_applied:
        return
    _book(judge, entry, -1)
    judge.accountant.credit(entry.step_at, -entry.explained)
    if entry.explained > tuning.STEP_SMALL_L and (month := judge.accountant.month_at(entry.step_at)):
        month.accounts.sudden -= entry.explained
        month.had_sudden_loss = True
        step = Step(entry.step_at - 1, entry.step_at, entry.explained, 0.0, 0.0, False, False, is_told=True)
        judge.live.steps.sudden.past.extend(step)


def _charge_again(judge: "Judge", entry: Entry, litres: float, now: float) -> None:
    verdict, hours = judge.live.verdict, max((now - entry.step_at) / HOUR, 1.0)
    verdict.charges["sudden"] = Charge(False, litres / hours, 0.0)
    if verdict.state != "leaking":
        judge.move("suspected", "sudden_loss", now, Loss(litres / hours, litres / hours, litres, hours, litres))


def _steady_rate(entries: list[Entry], time: float) -> float:
    """In L/h, if the last two weeks' entries are many and add up to a leak."""
    recent = [entry for entry in entries if 0 <= time - entry.time <= tuning.FAMILIAR_D * DAY and entry.volume < 0]
    if len(recent) <= tuning.PATTERN_INTERVALS:
        return 0.0
    # The largest may be a real transfer.
    litres = sum(sorted(-entry.volume for entry in recent)[:-1])
    rate = litres / max((time - min(entry.time for entry in recent)) / HOUR, 24.0)
    return rate * (rate >= tuning.LEAKING_LPH)
