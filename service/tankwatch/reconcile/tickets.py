"""Puts a delivery ticket in a ledger, where it may repeat or change an earlier one."""

from bisect import insort

from tankwatch.messages.records import Change, Delivery
from tankwatch.messages.units import DAY
from tankwatch.reconcile.corrections import Outcome, settle
from tankwatch.reconcile.ledger import Ledger, Ticket
from tankwatch.reconcile.thermal import plausible


def enter_ticket(ledger: Ledger, delivery: Delivery) -> tuple[Outcome, float]:
    """Also return the litres that it adds to intervals that have closed."""
    time, change = delivery.time, delivery.change
    named = [held for held in ledger.tickets if delivery.id and held.id == delivery.id]
    same = [held for held in named if (held.dated or held.time) == time]
    if change == Change.WITHDRAW and not same:
        # A void may be stamped when it was keyed.
        same = [held for held in named if held.time < time and held.volume == abs(delivery.volume)][-1:]
    rank = max((held.change for held in same), default=Change.ADD)
    outcome = settle([held.volume for held in same if held.volume], rank, delivery.volume, change)
    if not outcome.is_news:
        return outcome, 0.0
    started = time if delivery.started is None or not 0 < time - delivery.started <= DAY else delivery.started
    volume = delivery.volume * (change != Change.WITHDRAW)
    ticket, before = Ticket(time, started, volume, plausible(delivery.temperature), delivery.id, change), 0.0
    if delivery.day_ends:
        ticket.time = ticket.started = same[0].time if same else min(max(delivery.day_ends, time), time + 2 * DAY)
        ticket.dated, ticket.is_claimed = time, bool(same) and same[0].is_claimed
    for held in same if change else ():
        before, held.volume, held.change = before + _counted(ledger, held), 0.0, change
    insort(ledger.tickets, ticket, key=lambda held: (held.time, held.volume))
    return outcome, _counted(ledger, ticket) - before


def _counted(ledger: Ledger, ticket: Ticket) -> float:
    share = ticket.share(ledger.first_time, ledger.closed_until) if ledger.closed_until else 0.0
    return share and share * ledger.net_ticket(ticket)
