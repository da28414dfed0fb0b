"""One tank's records: they wait in a ledger, and closed intervals go to its judge."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import NoReturn, cast

from tankwatch import tuning
from tankwatch.checks.finding import Finding
from tankwatch.checks.level_falling import check_level_falling
from tankwatch.errors import Rejected
from tankwatch.estimate.nights.change_points import ChangePoints, signature
from tankwatch.messages.events import Event
from tankwatch.messages.records import CONSOLE_TICKET_ID, Adjustment, Change, Delivery, Reset, Sale
from tankwatch.messages.units import DAY, HOUR, rfc3339
from tankwatch.mocpd.algorithm import Memory
from tankwatch.pipeline.accounts.adjusting import enter, refuse_if_too_old
from tankwatch.pipeline.credibility import is_credible
from tankwatch.pipeline.judge import Judge, Rules
from tankwatch.pipeline.plumber import Plumber
from tankwatch.pipeline.rejoining.rebuild import catch_up
from tankwatch.pipeline.storage.state import Learnt, Live, TankState, carry_over_reset
from tankwatch.pipeline.telling.announcer import Announcer
from tankwatch.plumbing.sharing import went_next_door
from tankwatch.reconcile.clocks import Watermark
from tankwatch.reconcile.corrections import Outcome
from tankwatch.reconcile.early_close import settled_until
from tankwatch.reconcile.interval import HALF_HOUR, RISE_L, Interval
from tankwatch.reconcile.ledger import Level
from tankwatch.reconcile.tickets import enter_ticket
from tankwatch.settings.pipeline import PipelineSettings
from tankwatch.survey.surveyed import Stated

_MAX_TICKETS = 500
# For as long as the month of a record may be amended.
_AMENDABLE = (31 + tuning.AMENDED_WITHIN_D) * DAY
_SAY_PREVIOUS = ", so a correction needs the litres that it replaces, as previous_volume"
_FORGET_EVERY = 6 * HOUR


class Output:
    """Collects what the pipeline produces. Subclass it to see intervals too."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self.late: Counter[str] = Counter()
        self.repeats: Counter[str] = Counter()

    def interval(self, tank: "Tank", interval: Interval, sample: float | None) -> None:
        """`sample` is what MOCPD was given of it under `leaks.method = "paper"`, if anything."""


@dataclass(frozen=True, slots=True)
class Waits:
    """The reconcile settings. They are read for every record, which is slow on a pydantic model."""

    allowed_lateness: float
    max_wait: float
    ticket_wait: float
    repeat_horizon: float
    gauge_silence: float
    max_held_records: int


@dataclass(slots=True)
class Surroundings:
    """What a site's tanks share."""

    site: str
    settings: PipelineSettings
    output: Output
    sales_feed: Watermark
    waits: Waits
    plumber: Plumber


class Tank:
    """Holds one tank's records until an interval can close, and hands the interval to its judge.

    It is kept in one piece because each of its methods moves the same two clocks: the gauge's and the sales feed's.
    """

    __slots__ = (
        "_around",
        "_notifier",
        "_own",
        "_waits",
        "book",
        "due",
        "id",
        "judge",
        "live",
        "site",
        "stored_revisions",
    )

    def __init__(self, tank: str, around: Surroundings, state: TankState | None = None) -> None:
        self.site, self.id, self._around = around.site, tank, around
        self._waits = around.waits
        own = around.settings.site(self.site).tank(tank)
        self._own = own.product, own.density, around.settings.has_sales_feed(self.site, tank)
        self.due = 0.0
        """How far the sales feed must get before another interval can close."""
        self.stored_revisions = (state.learnt.revision, state.memory.revision) if state else (-1, -1)
        self._adopt(state or self._blank_state())

    def _blank_state(self) -> TankState:
        parameters = self._around.settings.parameters(self.site, self.id)
        return TankState(Live(ChangePoints(signature(parameters))), Learnt(), Memory())

    def _adopt(self, state: TankState) -> None:
        settings = self._around.settings
        stated = Stated(has_sales_feed=self._own[2], **dict(settings.survey(self.site, self.id)))
        rules = Rules(
            paper_only=settings.leaks.method == "paper",
            history_days=settings.leaks.history_days,
            parameters=settings.parameters(self.site, self.id),
            stated=stated,
        )
        self.live, self.book = state.live, state.live.ledger.sales
        self._notifier = Announcer(
            self.site, self.id, state.live, state.learnt, rules.history_days, self._around.output.events.append
        )
        self.judge = Judge(state, rules, self._notifier, partial(self._around.plumber.side_by_side, self.id))

    @property
    def state(self) -> TankState:
        return TankState(self.live, self.judge.learnt, self.judge.memory)

    def relearn_if_settings_changed(self) -> bool:
        parameters = self.judge.rules.parameters
        if self.live.change_points.signature == signature(parameters):
            return False
        self.live.change_points, self.judge.memory = ChangePoints(signature(parameters)), Memory()
        self.stored_revisions = (-1, -1)
        summary = "The detector's settings changed, so it is relearning. The leak state is kept."
        self._notifier.tell("detector_relearning", self.now, summary, measure=parameters.measure)
        return True

    @property
    def now(self) -> float:
        """The event time of its latest decision."""
        return self.live.ledger.closed_until + self._waits.allowed_lateness

    def add_level(self, level: Level) -> None:
        live, ledger, notifier = self.live, self.live.ledger, self._notifier
        if level.time <= ledger.closed_until:
            self._refuse_beyond_horizon(level.time)
            self._around.output.late["inventory"] += 1
            return
        if not is_credible(level, live, notifier):
            return
        if not ledger.add_level(level, self._waits.max_held_records):
            self._around.output.repeats["inventory"] += 1
            return
        live.retired = False
        gauge = ledger.gauge
        before = gauge.time
        if doubted := gauge.observe(level.time):
            ledger.drop_level(doubted)
            summary = "A reading was stamped far ahead of those around it, and was left out."
            notifier.tell("wrong_timestamp", level.time, summary, timestamp=rfc3339(doubted))
        live.last_reading = gauge.claimed or gauge.time
        if notifier.open or gauge.time > before + self._waits.gauge_silence:
            self._note_gauge_gap(before)
        if gauge.time > before > 0:
            live.reading_gaps = (gauge.time - before, live.reading_gaps[0])
        feed = self._around.sales_feed
        # A till that is slow, or that sends totals, is behind as a matter of course.
        till = live.survey.till
        sales_until = (feed.claimed or feed.time) - min(till.ahead, 0.0) + till.period
        if self._own[2] and level.time >= sales_until + tuning.FEED_SILENT_S:
            self._watch_without_sales(level.time, sales_until)
            return
        if notifier.open:
            notifier.end("level_falling", level.time)
        # A reading in order changes nothing for an interval that waits only for the sales feed.
        if not (feed.time < self.due < math.inf and before < level.time < self.due + self._waits.max_wait / 2):
            self.close_intervals()

    def _watch_without_sales(self, now: float, sales_until: float) -> None:
        """The sales feed is silent. The site may be closed, and a burst cannot wait for it to open."""
        live, survey, settled = self.live, self.live.survey, 0.0
        is_corrected = bool(survey.till.ahead or survey.till.period)
        if live.verdict.state == "leaking":
            self._notifier.end("level_falling", now)
        else:
            # The sales for the newest readings may not be due yet, from a till that is fast or that sends totals.
            due = [level for level in live.ledger.levels if level.time <= now - survey.till.wait]
            findings = check_level_falling(due, sales_until, survey.resolution.step)
            if not (findings and findings[0].present and self._is_levelling(now, findings[0])):
                self._notifier.report(findings, now)
            if "level_falling" in live.conditions and not is_corrected and not survey.feed.is_dead:
                settled = settled_until(live.ledger, survey.resolution.step, survey.trade.busiest)
        self.close_intervals(settled)

    def _is_levelling(self, now: float, falling: Finding) -> bool:
        """Most of its fall is a neighbour's rise."""
        own, others = self._around.plumber.side_by_side(self.id, now - tuning.FEED_SILENT_S, now)
        fall = cast(float, falling.fields["rate_lph"]) * tuning.FEED_SILENT_S / HOUR
        return went_next_door(own, others) or (bool(self.live.judged_with) and -own.sum() < fall / 2)

    def _note_gauge_gap(self, before: float) -> None:
        live, now = self.live, self.live.ledger.gauge.time
        if before and now > before + self.gauge_silence:
            self.report_silent_gauge(before)
            if now > before + self.unwatched_after:
                self.report_unwatched(before)
            # A gauge that is switched off every night gets one notice, not one a day.
            live.silence_over_at = now + (DAY if before < live.silence_over_at + DAY else 0)
        elif now > max(before, live.silence_over_at) and self._notifier.open:
            self._notifier.end("gauge_silent", now)

    @property
    def gauge_silence(self) -> float:
        """A gauge that is read once a day is not silent in between."""
        return max(self._waits.gauge_silence, 2.5 * min(self.live.reading_gaps))

    @property
    def unwatched_after(self) -> float:
        return max(tuning.UNJUDGED_D * DAY, self.gauge_silence)

    def report_silent_gauge(self, since: float) -> None:
        self._notifier.start("gauge_silent", since + self.gauge_silence, last_reading_at=rfc3339(since))

    def report_split(self, time: float) -> None:
        self.live.fitness.detectable, self.live.fitness.cause = None, "site_split"
        self._notifier.limit(max(time, self.now), "site_split", None)

    def expect_gap(self) -> None:
        """If its readings pause here, the sales until then will never come, so a fall is no loss."""
        ledger = self.live.ledger
        if ledger.levels:
            ledger.unheard_from = ledger.levels[-1].time

    def report_unwatched(self, since: float) -> None:
        fitness = self.live.fitness
        fitness.detectable, fitness.cause = None, "gauge_silent" if self.live.last_reading else "no_readings"
        self._notifier.limit(since + self.unwatched_after, fitness.cause, None)

    def add_sale(
        self, sale: Sale, volume: float, sale_id: str | None, duration: float, change: Change, share: float = 1.0
    ) -> None:
        """`volume` is this tank's `share` of it."""
        ledger, amendments, time = self.live.ledger, self.live.amendments, sale.time
        book, closed_until, kept_from = ledger.sales, ledger.closed_until, ledger.closed_until - _AMENDABLE
        amended = sale_id if change or volume < 0 else None
        if self._is_beyond_horizon(time):
            previous = None if sale.previous is None else sale.previous * share
            is_open = amended and time > kept_from
            litres = amendments.litres_added(time, amended or "", change, volume, previous) if is_open else None
            if litres is None:
                self._refuse(_SAY_PREVIOUS * (change == Change.REPLACE and time > kept_from))
            outcome = Outcome([], change, is_news=bool(litres))
        else:
            time, litres, outcome = book.add(time, volume, sale_id, duration, closed_until, change)
        self._note(outcome, "sales", time, sale_id)
        if outcome.is_news and amended:
            for stamp in {time, sale.time}:
                amendments.note(stamp, amended, change, volume, kept_from)
        if litres and sale.nozzle and time > closed_until:
            self.note_nozzle(sale, litres)
        if litres and time <= closed_until:
            self._correct("sales", time, litres * ledger.factor * (time > ledger.first_time), 0.0)
        elif len(book.volumes) > self._waits.max_held_records:
            ledger.mark_blind(ledger.closed_until, ledger.sales.fold())

    def note_nozzle(self, sale: Sale, litres: float) -> None:
        if len(waiting := self.live.nozzles.waiting) < self._waits.max_held_records:
            waiting.append((sale.time, f"{sale.pump}/{sale.nozzle}" if sale.pump else sale.nozzle or "", litres))

    def add_delivery(self, delivery: Delivery) -> None:
        ledger, time = self.live.ledger, delivery.time
        if delivery.id == CONSOLE_TICKET_ID and self._is_beyond_horizon(time):
            self._around.output.repeats["deliveries"] += 1
            return
        if time < max(ledger.tickets_from, ledger.closed_until - _AMENDABLE):
            self._refuse_beyond_horizon(time)
        if len(ledger.tickets) >= _MAX_TICKETS:
            raise Rejected("limit", f"the tank already holds {_MAX_TICKETS} tickets")
        outcome, counted = enter_ticket(ledger, delivery)
        self._note(outcome, "deliveries", time, delivery.id)
        if counted:
            self._correct("deliveries", min(delivery.day_ends or time, ledger.closed_until), 0.0, counted)

    def _note(self, outcome: Outcome, feed: str, time: float, identity: str | None) -> None:
        if not outcome.is_news:
            self._around.output.repeats[feed] += 1
        elif outcome.is_conflict:
            name = (identity or "").partition("\0")[0]
            self._notifier.start("id_reused", time, f"The id is {name!r}, in the {feed}.", feed=feed, record_id=name)

    def adjust(self, adjustment: Adjustment) -> None:
        refuse_if_too_old(adjustment.at, self.live)
        leader = self._around.plumber.leader_of(self)
        if litres := enter(leader.judge, adjustment, max(leader.now, adjustment.at)):
            self.live.corrections += 1
            self._around.output.interval(self, Interval(adjustment.at, adjustment.at, "adjustment", -litres), None)

    def _is_beyond_horizon(self, time: float) -> bool:
        return time < self.live.ledger.closed_until - self._waits.repeat_horizon

    def _refuse_beyond_horizon(self, time: float) -> None:
        if self._is_beyond_horizon(time):
            self._refuse()

    def _refuse(self, remedy: str = "") -> NoReturn:
        hours = self._waits.repeat_horizon / HOUR
        raise Rejected("too_late", f"its interval closed more than {hours:g} hours of event time ago{remedy}")

    def _correct(self, feed: str, time: float, sales: float, delivered: float) -> None:
        self._around.output.late[feed] += 1
        self.live.corrections += 1
        self._around.plumber.leader_of(self).judge.accountant.correct(time, sales, delivered, self.now)
        self._around.output.interval(
            self, Interval(time, time, "correction", sales - delivered, sales, delivered), None
        )

    def close_intervals(self, settled: float = 0.0) -> None:
        """Close every interval whose wait is over, or that ends by `settled`. `due` is what the next one waits for."""
        ledger, waits = self.live.ledger, self._waits
        self.due = math.inf
        gauge = ledger.gauge.time
        while index := ledger.next_end():
            opening, closing = ledger.levels[0], ledger.levels[index]
            wait = waits.allowed_lateness
            if closing.gross - opening.gross > RISE_L or closing.filling:
                wait = max(wait, waits.ticket_wait)
            # Waiting for the gauge too means that readings out of order sort the same however the topics interleave.
            if gauge < closing.time + wait:
                return
            if (
                self._around.sales_feed.time < closing.time + wait
                and gauge < closing.time + waits.max_wait
                and closing.time > settled
                and self._own[2]
            ):
                self.due = closing.time + wait
                return
            self._close(index)

    def close_next(self) -> None:
        self._close(self.live.ledger.next_end() or len(self.live.ledger.levels) - 1)

    def close_all(self) -> None:
        while len(self.live.ledger.levels) > 1:
            self.close_next()
        self.judge.flush(self.now)

    def _close(self, index: int) -> None:
        ledger = self.live.ledger
        interval = ledger.close(index, *self._own)
        sample = self._around.plumber.judge(self, interval)
        self._around.output.interval(self, interval, sample)
        learnt = self.judge.learnt
        if (close_up := learnt.close_up) and (
            close_up.table is None or (interval.end % _FORGET_EVERY < HALF_HOUR and close_up.is_open(interval.end))
        ):
            close_up.draw_from(self.live.recent, interval)
            learnt.revision += 1
        if interval.start // _FORGET_EVERY != interval.end // _FORGET_EVERY:
            horizon = interval.end - self._waits.repeat_horizon
            ledger.sales.forget(horizon, self._waits.max_held_records)
            kept_from = min(horizon, interval.end - _AMENDABLE)
            kept = [ticket for ticket in ledger.tickets if ticket.time >= kept_from]
            # Old tickets give way before new ones are refused.
            if len(kept) > _MAX_TICKETS // 2 and (oldest := kept[-_MAX_TICKETS // 2].time) < horizon:
                ledger.tickets_from, kept = oldest, [ticket for ticket in kept if ticket.time >= oldest]
            ledger.tickets = kept

    def reset(self, command: Reset) -> None:
        """Forget what was learnt. The books, the month, the history and the count of alerts go on."""
        self.close_all()
        time = self.now + 1 if self.live.ledger.closed_until else command.time
        catch_up(self.live, self.judge.learnt, time)
        self.judge.move("learning", "removed" if command.remove else "reset", time)
        fresh = self._blank_state()
        carry_over_reset(self.state, fresh, command.remove)
        for kind, condition in list(self.live.conditions.items()) if command.remove else ():
            self._notifier.end(kind, max(time, condition.last_seen))
        self._adopt(fresh)
        self.stored_revisions = (-1, -1)
        kind, action = ("tank_removed", "retired") if command.remove else ("tank_reset", "reset")
        self._notifier.tell(kind, command.time, f"An operator {action} the tank.", reason=command.reason)
