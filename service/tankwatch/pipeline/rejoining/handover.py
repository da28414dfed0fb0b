"""Lets tanks that were judged afresh, history first, take the place of those that subscribers have heard from.

History may add knowledge, and never takes any away. A tank is left as it is unless the new one knows at least as much.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from tankwatch import tuning
from tankwatch.errors import Rejected
from tankwatch.estimate.evidence import Loss
from tankwatch.messages.events import ALERT_STATES, Alert, Event, Notice
from tankwatch.messages.records import Adjustment, Record, Reset
from tankwatch.messages.units import DAY, HOUR
from tankwatch.pipeline.rejoining.union import Union, in_turn
from tankwatch.pipeline.site import Site
from tankwatch.pipeline.storage.state import TankState
from tankwatch.pipeline.tank import Tank
from tankwatch.verdict.monthly import Month
from tankwatch.verdict.state import Verdict

FILLED = "filled"
_GRAVITY = {"learning": 0, "tight": 0, "suspected": 1, "leaking": 2}


def judge_afresh(site: Site, union: Union, before: Mapping[str, TankState]) -> list[tuple[Record, Rejected]]:
    """Return the files' records that could not be used. The worker has sent the others to the dead letters."""
    holes, from_files, rejected = union.holes[::-1], set(map(id, union.added)), []
    for record in in_turn([*union.records, *_expired_commands(site.id, union, before)]):
        while holes and holes[-1][0] < record.time:
            site.mark_unheard(*holes.pop())
        try:
            site.feed(record)
        except Rejected as rejection:
            rejected += [(record, rejection)] * (id(record) in from_files)
    return rejected


def _expired_commands(site: str, union: Union, before: Mapping[str, TankState]) -> list[Record]:
    """What operators did to the tanks still holds after the topic has forgotten it."""
    commands: list[Record] = []
    for name, old in before.items():
        own = [record for record in union.records if type(record) in (Reset, Adjustment) and record.tank == name]
        resets = [record.time for record in own if isinstance(record, Reset)]
        known = {record.id for record in own if isinstance(record, Adjustment)}
        for entry in (entry for entry in old.learnt.history.entries if entry.id not in known):
            commands.append(
                Adjustment(entry.time, site, name, entry.volume, entry.id, entry.time, entry.kind, entry.reason)
            )
        for mark in old.learnt.history.marks:
            if mark.label == "tank_reset" and all(abs(mark.time - time) > HOUR for time in resets):
                commands.append(Reset(mark.time, site, name, "It was reset before."))
    return commands


def hand_over(
    site: Site, past: Sequence[Event], before: Mapping[str, TankState], added: Counter[str], live_from: float
) -> tuple[dict[str, str], list[Event]]:
    """Say for each tank that it is FILLED, or why it is left alone, and give the conditions to announce now.

    `past` are the history's events. The site's own output receives the alerts and the months that are news.
    """
    outcomes = {
        name: _why_left(site.tanks.get(name), before.get(name), added[name]) or FILLED
        for name in {*site.tanks, *before}
    }
    is_linked = site.state.links or any(old.live.judged_with for old in before.values())
    if is_linked and any(outcome not in (FILLED, _NOTHING_NEW, _RETIRED) for outcome in outcomes.values()):
        outcomes |= {
            name: "a tank that may share its fuel is left alone" for name in outcomes if outcomes[name] == FILLED
        }
    elif is_linked and FILLED in outcomes.values():
        outcomes |= {name: FILLED for name in site.tanks if outcomes[name] == _NOTHING_NEW}
    news: list[Event] = []
    for name in sorted(name for name in outcomes if outcomes[name] == FILLED):
        tank, old, own = site.tanks[name], before.get(name), [event for event in past if event.tank_id == name]
        told = old.live.conditions if old else {}
        started = {event.type: event for event in own if isinstance(event, Notice) and event.status == "started"}
        # Every condition that ends from now on must have been announced.
        news += [started[kind] for kind in tank.live.conditions if kind not in told and kind in started]
        tank.live.conditions.update(told)
        _keep_past(tank, old, live_from)
        _keep_state(tank, own, old.live.verdict.announced if old else Verdict())
    return outcomes, news


_NOTHING_NEW, _RETIRED = "the files add nothing to it", "it was retired"


def _why_left(tank: Tank | None, old: TankState | None, added: int) -> str | None:
    if old and old.live.retired:
        return _RETIRED
    if tank is None or old is None:
        return None if tank else "neither the files nor the topics have it"
    now = old.live.ledger.closed_until
    known, found = (
        {day.time // DAY for day in state.learnt.history.days() if now - tuning.KEPT_SPANS * DAY < day.time <= now}
        for state in (old, tank.state)
    )
    # A day's end can move past midnight when the tank's quiet hours are learnt afresh.
    forgotten = sum(not found & {day - 1, day, day + 1} for day in known)
    if forgotten or tank.live.ledger.closed_until < now or _has_fewer_sales(tank.state, old):
        return (
            "it has learnt from days that neither the files nor the topics hold"
            if added
            else "the files do not have it"
        )
    if _GRAVITY[tank.live.verdict.state] < _GRAVITY[old.live.verdict.announced.state]:
        return "the history does not show its open alert"
    return None if added else _NOTHING_NEW


def _has_fewer_sales(new: TankState, old: TankState) -> bool:
    return len(new.learnt.books.trend) < (1 - tuning.ALIKE_SHARE) * len(old.learnt.books.trend) - 2


def _keep_past(tank: Tank, old: TankState | None, live_from: float) -> None:
    """Published months stay as they are. One that a worker would have published, and now never will, is published."""
    learnt, history = tank.judge.learnt, tank.judge.learnt.history
    told = {result.month: result for result in old.learnt.history.months} if old else {}
    first = min(live_from, old.live.ledger.first_time or live_from) if old else live_from
    since = Month.containing(min(first, tank.now)).name
    for result in history.months:
        if result.month not in told and result.month >= since and result.month > max(told, default=""):
            tank.judge.announcer.month(tank.now, result)
    history.months = [result for _, result in sorted(({one.month: one for one in history.months} | told).items())]
    if old is None:
        return
    kept = {closed.month.name: closed for closed in old.learnt.closed}
    kept |= {closed.month.name: closed for closed in learnt.closed if closed.month.name not in told}
    learnt.closed = [kept[name] for name in sorted(kept)][-2:]
    history.prepend(old.learnt.history, old.live.ledger.first_time)
    if tank.live.month and old.live.month and old.live.month.name == tank.live.month.name:
        tank.live.month.had_leak = tank.live.month.had_leak or old.live.month.had_leak


def _keep_state(tank: Tank, past: Sequence[Event], told: Verdict) -> None:
    verdict, now = tank.live.verdict, tank.now
    found, verdict.sequence = verdict.state, told.sequence
    if _GRAVITY[found] > _GRAVITY[told.state]:
        # The loss began in the past, but it is going on now, and nobody has been told.
        alert = next(event for event in reversed(past) if isinstance(event, Alert))
        hours, (low, high) = (now - (verdict.onset or now)) / HOUR, alert.leak_rate_interval_lph
        is_steady = alert.reason in ("leak_rate", "large_loss", "change_point")
        lost = verdict.rate * hours if is_steady else alert.estimated_loss_l
        loss = Loss(verdict.rate, min(low, verdict.rate), max(high, verdict.rate), hours, lost)
        verdict.state = told.state
        tank.judge.announcer.move(found, alert.reason, max(now, (told.since or 0) + 1), loss, alert.evidence)
    elif told.state in ALERT_STATES:
        verdict.since = told.since
