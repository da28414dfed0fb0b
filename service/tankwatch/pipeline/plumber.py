"""Sends each closed interval to its own tank's judge, or to that of the tanks that share its fuel."""

from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from tankwatch import tuning
from tankwatch.messages.events import ALERT_STATES
from tankwatch.messages.units import DAY, HOUR, rfc3339, utc
from tankwatch.packing import Array
from tankwatch.pipeline.storage.stored import SiteState
from tankwatch.plumbing.link import Link
from tankwatch.plumbing.nozzle_map import NozzleMap, as_settings, map_nozzles
from tankwatch.plumbing.recent import SLOTS, slot_of
from tankwatch.plumbing.sharing import Blocks, Cause, Neighbour
from tankwatch.reconcile.interval import HALF_HOUR, Interval
from tankwatch.reconcile.nozzles import KEPT_INTERVALS
from tankwatch.verdict.monthly import Month

if TYPE_CHECKING:
    from tankwatch.pipeline.tank import Tank
    from tankwatch.pipeline.telling.notifier import Notifier

_REVIEW_EVERY = 6 * HOUR
_REMEDIES: dict[Cause, str] = {
    "siphon": "Fuel flows between them. List them in the site's `manifolds` setting to make that exact.",
    "booked_across": "Sales from one are booked to another. The site's `grades` or `nozzles` setting would part them.",
}


class Plumber:
    """`changed` is where the site notes the tanks that its next snapshot needs."""

    __slots__ = ("_changed", "_lateness", "_link_of", "_notifier", "_state", "_tanks")

    def __init__(
        self,
        state: SiteState,
        tanks: dict[str, "Tank"],
        changed: dict[str, "Tank"],
        notifier: "Notifier",
        lateness: float,
    ) -> None:
        self._state, self._tanks, self._changed, self._notifier = state, tanks, changed, notifier
        self._lateness, self._link_of = lateness, {name: link for link in state.links for name in link.waiting}

    def judge(self, tank: "Tank", interval: Interval) -> float | None:
        """Return the sample that the paper's method took from it."""
        tank.live.recent.add(interval)
        if interval.end >= self._state.review_at and not tank.judge.rules.paper_only:
            self._review(interval.end // _REVIEW_EVERY * _REVIEW_EVERY)
        link = self._link_of.get(tank.id)
        if link is None or interval.end <= link.since:
            if (nozzles := tank.live.nozzles).waiting or nozzles.names:
                nozzles.take(interval)
            return tank.judge.observe(interval, interval.end + self._lateness)
        link.add(tank.id, interval)
        for whole in link.sums():
            self._judge_together(link, whole)
        if link.is_over:
            self._part(link)
        return None

    def leader_of(self, tank: "Tank") -> "Tank":
        link = self._link_of.get(tank.id)
        leader = self._tanks.get(link.leader or "", tank) if link else tank
        self._changed[leader.id] = leader
        return leader

    def side_by_side(self, name: str, start: float, end: float) -> tuple[Array, dict[str, Neighbour]]:
        """Each half hour's variance, of this tank with any that are judged with it, and of each other tank."""
        last, link = slot_of(end) - 1, self._link_of.get(name)
        first, rows = min(max(slot_of(start), last - SLOTS), last), {}
        for other, tank in sorted(self._tanks.items()):
            ledger = tank.live.ledger
            ticketed = sum(ticket.volume for ticket in ledger.tickets if start < ticket.time <= end - HALF_HOUR)
            variances, sales = np.nan_to_num(tank.live.recent.between(first, last, ledger)[0])
            rows[other] = Neighbour(variances, sales, ticketed)
        group = link.waiting if link and link.leader else (name,)
        return np.sum([rows.pop(member).variances for member in group if member in rows], axis=0), rows

    def _review(self, now: float) -> None:
        """Whichever tank passes `now` first calls it, and it uses nothing so new that another tank may yet lack it."""
        self._state.review_at, names = now + _REVIEW_EVERY, sorted(self._tanks, key=lambda name: (len(name), name))
        if len(names) < 2:
            return
        last = slot_of(now) - 1
        lives = [self._tanks[name].live for name in names]
        tables, newest = zip(*(live.recent.between(last - SLOTS + 1, last, live.ledger) for live in lives), strict=True)
        blocks = Blocks(*np.array(tables).transpose(1, 0, 2))
        groups = blocks.groups()
        for link in self._state.links:
            members = [names.index(name) for name in link.waiting if name in names]
            slots = max(SLOTS - last + min((newest[at] for at in members), default=0), 0)
            left = blocks.uncancelled(members, slots)
            is_bettered = any(
                blocks.uncancelled(group, slots) < tuning.SHARING_BLOCKS_SHARE * left
                for group in groups
                if set(group) & set(members) and set(group) - set(members)
            )
            if is_bettered or len(members) < len(link.waiting) or left > 1 - tuning.ALIKE_SHARE:
                link.until = min(link.until, now)
        for group in groups:
            if not any(names[at] in self._link_of or lives[at].retired for at in group):
                link = Link(blocks.cause(group), now - 1e-3, {names[at]: [] for at in group})
                self._state.links.append(link)
                self._link_of |= dict.fromkeys(link.waiting, link)

    def _members(self, link: Link) -> list["Tank"]:
        members = {name: self._tanks[name] for name in link.waiting if name in self._tanks}
        self._changed |= members
        return list(members.values())

    def _judge_together(self, link: Link, whole: Interval) -> None:
        members, time = self._members(link), whole.end + self._lateness
        if link.leader not in self._tanks:
            self._join(link, members, time)
        leader = self._tanks[link.leader or ""]
        history, lead = leader.judge.learnt.history, leader.live
        tickets = sorted((one for tank in members for one in tank.live.ledger.tickets[-8:]), key=lambda one: one.time)
        leader.judge.observe(whole, time, replace(lead.ledger, tickets=tickets))
        linked_in = f"{utc(link.since):%Y-%m}"
        for tank in members:
            tank.live.nozzles.drop(whole.end)
            if tank is not leader:
                tank.judge.follow(lead, [month for month in history.months[-2:] if month.month >= linked_in], time)

    def _join(self, link: Link, members: list["Tank"], time: float) -> None:
        """A tank that was already leaking is the likeliest to have the group's leak."""
        leader = min(members, key=lambda tank: tank.live.verdict.state != "leaking")
        link.leader = leader.id
        words = f"share fuel, so they are judged as one. {_REMEDIES[link.cause]}"
        found = _nozzle_map(members, slot_of(link.since)) if link.cause == "booked_across" else {}
        settings = as_settings(found) if found else ""
        self._tell(link, time, f"{words} For sales with no tank_id, set {settings}." if found else words, found)
        for tank in members:
            tank.live.nozzle_settings = settings
            tank.judge.start_afresh(time, [other.id for other in members if other is not tank])
            tank.judge.withdraw_since(link.since - tuning.SHARING_D * DAY, time)
        month = leader.live.month
        for tank in members:
            if tank is not leader:
                if month and (own := tank.live.month) and own.name == month.name:
                    month.take_in(own)
                tank.live.month = tank.live.closing_month = None
                tank.judge.announcer.end("detection_limited", time)

    def _part(self, link: Link) -> None:
        self._state.links.remove(link)
        for name in link.waiting:
            del self._link_of[name]
        members, time = self._members(link), link.until + HALF_HOUR + self._lateness
        if link.leader in self._tanks:
            self._tell(link, time, "no longer share fuel, so each is judged alone.", None)
            shared = self._tanks[link.leader or ""].live.month
            for tank in members:
                tank.judge.start_afresh(time, [])
                tank.live.nozzle_settings = ""
                if shared and tank.live.month is None:
                    tank.live.month = replace(shared, accounts=Month.containing(time).accounts)
                if tank.live.verdict.state in ALERT_STATES and not tank.live.verdict.charges:
                    tank.live.verdict.charges = dict(self._tanks[link.leader or ""].live.verdict.charges)
        for tank in members:
            for interval in link.waiting[tank.id]:
                tank.judge.observe(interval, max(interval.end + self._lateness, time))

    def _tell(self, link: Link, time: float, words: str, nozzles: NozzleMap | None) -> None:
        """A link that has ended has no map."""
        names, status = list(link.waiting), "ended" if nozzles is None else "started"
        more = {"started_at": rfc3339(round(link.since))} if nozzles is None else {"nozzles": nozzles}
        summary = f"Tanks {', '.join(names[:-1])} and {names[-1]} {words}"
        self._notifier.tell("tanks_linked", time, summary, status=status, tank_ids=names, cause=link.cause, **more)


def _nozzle_map(members: list["Tank"], last_slot: int) -> NozzleMap:
    first, falls = last_slot - KEPT_INTERVALS + 1, {}
    for tank in members:
        variances, sales = tank.live.recent.between(first, last_slot, tank.live.ledger)[0]
        falls[tank.id] = sales - variances
    return map_nozzles(falls, [tank.live.nozzles for tank in members], first)
