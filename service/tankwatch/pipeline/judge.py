"""One tank's closed intervals in, its alerts and notices out. `Judge._judge` is the whole path."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from tankwatch import tuning
from tankwatch.calibration.nozzles import Nozzle, NozzleErrors
from tankwatch.calibration.running import Calibration
from tankwatch.checks.every_check import DAILY, OF_UNUSUAL_INTERVALS
from tankwatch.checks.finding import Facts
from tankwatch.estimate.books import Books
from tankwatch.estimate.day import Day, OpenDay
from tankwatch.estimate.evidence import NO_LOSS, Evidence, Loss
from tankwatch.estimate.nights.witness import Nights, NightsWitness
from tankwatch.estimate.steps.sudden import StepEvidence
from tankwatch.estimate.steps.witness import Steps
from tankwatch.estimate.trend import day_number
from tankwatch.messages import events
from tankwatch.messages.events import ALERT_STATES, LeakState
from tankwatch.messages.units import DAY, HOUR
from tankwatch.mocpd.parameters import Parameters
from tankwatch.packing import Array
from tankwatch.pipeline.accounts.accountant import Accountant
from tankwatch.pipeline.accounts.adjusting import apply_due
from tankwatch.pipeline.accounts.months import explain_month, rate_between, turn_month
from tankwatch.pipeline.paper import follow_paper
from tankwatch.pipeline.rejoining.rebuild import catch_up, hold_loss
from tankwatch.pipeline.storage.state import Live, TankState
from tankwatch.pipeline.telling.announcer import Announcer
from tankwatch.pipeline.telling.close_up import Heard
from tankwatch.plumbing.sharing import Neighbour, receiver, went_next_door
from tankwatch.reconcile.interval import HALF_HOUR, Interval
from tankwatch.reconcile.ledger import Ledger
from tankwatch.survey.survey import Survey
from tankwatch.survey.surveyed import Profile, Stated, Surveyed
from tankwatch.survey.wording import is_news
from tankwatch.verdict import history
from tankwatch.verdict.monthly import Month
from tankwatch.verdict.state import Kind
from tankwatch.verdict.table import Ruling, rule_on_day, rule_on_step

SideBySide = Callable[[float, float], tuple[Array, dict[str, Neighbour]]]
"""The half-hourly variances between two times, of this tank and of each neighbour."""


@dataclass(frozen=True, slots=True)
class Rules:
    """The settings that judging depends on."""

    paper_only: bool
    history_days: int
    parameters: Parameters
    stated: Stated


class Judge:
    __slots__ = ("_checks", "_side_by_side", "accountant", "announcer", "learnt", "live", "memory", "rules")

    def __init__(self, state: TankState, rules: Rules, announcer: Announcer, side_by_side: SideBySide) -> None:
        self._side_by_side = side_by_side
        self.live, self.learnt, self.memory = state.live, state.learnt, state.memory
        self.rules, self.announcer = rules, announcer
        self.accountant = Accountant(self.live, self.learnt, announcer, rules.history_days)
        self._checks = self.live.checks.of_each_interval()
        self.live.survey.till.obey(rules.stated)

    def observe(self, interval: Interval, time: float, ledger: Ledger | None = None) -> float | None:
        """Decide on a closed interval at event time `time`. Return the sample that the paper's method took from it.

        `ledger` has the tickets, where the interval is the sum of several tanks'.
        """
        for seen in self.live.survey.observe(interval, self.rules.stated):
            self._judge(seen, time, ledger or self.live.ledger)
        return follow_paper(self, interval, time) if self.rules.paper_only else None

    def flush(self, time: float) -> None:
        for seen in self.live.survey.flush(self.rules.stated):
            self._judge(seen, time, self.live.ledger)

    def _judge(self, seen: Surveyed, time: float, ledger: Ledger) -> None:
        live, raw = self.live, seen.raw
        if live.verdict.published is not None:
            catch_up(live, self.learnt, time, seen)
        # Young books rest mostly on the days before the till's clock was known.
        if seen.fresh or (seen.realigned and len(self.learnt.books.trend) < tuning.LEARNING_D):
            self._forget(raw.end, seen.mean_fall / seen.hours * 24, is_wrong=True)
        elif abs(seen.change) > tuning.SMALLEST_LOAD_L and self._has_swapped(seen):
            self._forget(raw.end, seen.mean_fall / seen.hours * 24)
        month = live.month
        if month is None or raw.end >= month.ends_at or live.closing_month:
            month = turn_month(live, seen, partial(self._close_month, seen, time))
        month.book(seen, live.verdict)
        if seen.filling and seen.change > tuning.SMALLEST_DELIVERY_L:
            live.delivered_today += seen.change

        learnt, survey = self.learnt, live.survey
        facts = Facts(ledger, learnt.nights.chart, learnt.calibration, survey.till.ahead, survey.thermometer.has_failed)
        is_usual = seen.trusted and not (raw.flagged or live.conditions)
        for check in self._checks if is_usual else (*self._checks, *OF_UNUSUAL_INTERVALS):
            if (findings := check.observe(seen, facts)) and (
                findings[0].present or live.conditions or len(findings) > 1
            ):
                self.announcer.report(findings, time)

        learnt.revision += learnt.calibration.is_stale
        for step in live.steps.hear(seen):
            if step:
                self._hear_step(step, seen, month, time)
        if day := live.day.add(seen):
            self._hear_day(day, month, time)
        live.judged_until = raw.end
        if live.has_entries_due:
            apply_due(self, raw.end, time)

        if raw.start // DAY != raw.end // DAY:
            if live.nozzles.names and not live.judged_with:
                facts.nozzle = self._study_nozzles()
            for check in DAILY:
                self.announcer.report(check.observe(seen, facts), time)
            self._assess(seen, time)

    def _study_nozzles(self) -> Nozzle | None:
        errors, known = self.learnt.nozzle_errors, self.learnt.calibration
        errors.learn(self.live.nozzles)
        self.learnt.revision += 1
        return errors.furthest(self.live.nozzles.names, known.meter if known.is_known else None)

    def _hear_step(self, step: Evidence, seen: Surveyed, month: Month, time: float) -> None:
        if step.loss.rate and self._has_only_moved(step, seen.raw.end, month, time):
            return
        if isinstance(step, StepEvidence):
            self.accountant.book_step(step, seen, month, time)
            if step.litres < 0:
                self.acquit("sudden", time)
                return
        self._obey("steady" if step.form == "steady" else "sudden", rule_on_step(step), time)

    def _has_only_moved(self, found: Evidence, now: float, month: Month, time: float) -> bool:
        """Whether the site's other tanks have the fuel. If so, a step is struck out."""
        onset, litres = now - found.loss.age_hours * HOUR, found.loss.lost
        own, others = self._side_by_side(onset, now)
        to_tank = receiver(own, others, litres) if isinstance(found, StepEvidence) else None
        if to_tank is None and not went_next_door(own, others):
            return False
        if isinstance(found, StepEvidence):
            self.live.steps.sudden.past.strike_out(onset)
            month.accounts.delivery -= found.more
            self.accountant.credit(found.at, found.more)
            if to_tank and found.is_first:
                self.announcer.transfer(time, to_tank, -float(own.sum()))
        return True

    def _has_swapped(self, seen: Surveyed) -> bool:
        """A neighbour moved as far the other way in the same half hour, so each may now be the other's tank."""
        own, others = self._side_by_side(seen.raw.end, seen.raw.end + HALF_HOUR)
        litres = float(own.sum())
        return abs(litres) > tuning.SMALLEST_LOAD_L and any(
            abs(litres + other.variances.sum()) < tuning.METER_ERROR * abs(litres) for other in others.values()
        )

    def acquit(self, kind: Kind, time: float) -> None:
        """The loss behind a charge has been accounted for, unless other steps are still owed."""
        verdict = self.live.verdict
        if (kind == "steady" or not self.live.steps.sudden.past.is_unsettled) and kind in verdict.charges:
            del verdict.charges[kind]
            self.move(verdict.state if verdict.charges else "tight", "explained", time)

    @property
    def _nights(self) -> NightsWitness:
        parameters = None if self.rules.paper_only else self.rules.parameters
        return NightsWitness(self.learnt.nights, self.live.change_points, parameters, self.memory)

    def _hear_day(self, day: Day, month: Month, time: float) -> None:
        live, seen, watcher = self.live, day.last, self._nights
        is_due = [witness.enter(day) for witness in (self.learnt.books, watcher)]
        if self.learnt.calibration.is_stale or day.now // DAY % tuning.FAMILIAR_D == 0:
            self.learnt.calibration.refit(self.learnt.books.trend.table, day_number(month.starts_at))
        for change in watcher.found:
            self.announcer.change_point(time, change)
            if change.spread_ratio is not None:
                live.survey.look_again()
        if not (any(is_due) or live.verdict.charges):
            live.fitness.judged_at = day.now
            self._record_day(seen, *self.learnt.nights.newest())
            return
        books, nights = self.learnt.books.testify(seen), watcher.testify(seen)
        ruling, live.heard = rule_on_day(books, nights, seen.is_unmetered), Heard.of(books, nights)
        is_large = ruling is not None and ruling.state != "tight" and ruling.evidence.loss.rate > tuning.LARGE_LPH
        if (
            ruling
            and is_large
            and not live.verdict.charges
            and self._has_only_moved(ruling.evidence, day.now, month, time)
        ):
            ruling = None
        if ruling is None or not (newest := ruling.evidence.newest).hours:
            self._record_day(seen, math.nan, math.nan)
            return
        self._record_day(seen, newest.rate, newest.error)
        self._obey("steady", ruling, time)
        explain_month(month, books, nights, self.learnt.calibration, seen)
        live.fitness.judged_at = day.now
        # A loss that the witnesses dispute says nothing of how good the data is.
        if "steady" not in live.verdict.charges or live.fitness.month_error == math.inf:
            live.fitness.month_error = rate_between(day.now - tuning.MONTH_D * DAY, day.now, books, nights, live).error

    def _close_month(self, seen: Surveyed, time: float, month: Month) -> None:
        live, books, nights = self.live, self.learnt.books.testify(seen), self._nights.testify(seen)
        self.learnt.calibration.refit(self.learnt.books.trend.table, day_number(month.starts_at))
        explain_month(month, books, nights, self.learnt.calibration, seen)
        rate = rate_between(month.starts_at, month.ends_at, books, nights, live)
        self.accountant.close(month, rate, time)

    def follow(self, leader: Live, months: list[history.MonthlyResult], time: float) -> None:
        """Another tank is judged for this one. Only that one has the group's alerts."""
        live = self.live
        catch_up(live, self.learnt, time)
        live.fitness, live.last_profile = replace(leader.fitness), leader.last_profile
        live.checks.deliveries.tickets_matched_until = leader.checks.deliveries.tickets_matched_until
        if leader.verdict.state == "tight" or (live.verdict.state == "learning" != leader.verdict.state):
            self.move("tight", "recovered", time)
        told = {one.month: one.revision for one in self.learnt.history.months}
        for result in months:
            if result.revision > told.get(result.month, 0):
                self.accountant.publish(result, time)

    def start_afresh(self, time: float, judged_with: list[str]) -> None:
        """The tanks that are judged together have changed, so what was learnt no longer holds."""
        self.flush(time)
        live = self.live
        live.survey, live.steps, live.judged_with, live.checks.deliveries.drop = Survey(), Steps(), judged_with, None
        live.checks.deliveries.tickets_matched_until = time + tuning.LONGEST_DELIVERY_H * HOUR
        if "sudden" in live.verdict.charges:
            live.steps.hold(time)
        self._forget(time, 0.0)

    def withdraw_since(self, since: float, time: float) -> None:
        """What was only suspected since then is put down to fuel that the tank shares."""
        live = self.live
        if live.verdict.state == "suspected" and (live.verdict.since or 0) > since:
            self.move("tight", "explained", time)
            live.steps = Steps()
            self._forget(time, 0.0)
            if live.month:
                live.month.take_back_sudden_loss(math.inf)

    def _obey(self, kind: Kind, ruling: Ruling, time: float) -> None:
        if self.rules.paper_only:
            return
        verdict = self.live.verdict
        if (rate := verdict.worsened_rate(ruling)) is not None:
            self.announcer.leak_worsened(time, rate)
        state = verdict.weigh(kind, ruling)
        if state not in ALERT_STATES:
            self.move(state, "recovered", time, NO_LOSS, ruling.chance)
        elif ruling.state != "tight":
            self.move(state, ruling.reason, time, ruling.loss, ruling.chance)
            if ruling.reason == verdict.reason or (kind == "steady" and ruling.state == "leaking"):
                verdict.rate = ruling.loss.rate

    def move(
        self, state: LeakState, reason: str, time: float, loss: Loss = NO_LOSS, chance: float | None = None
    ) -> None:
        if state == self.live.verdict.state:
            return
        score, threshold = (
            None if value is None else float(f"{value:.4g}")
            for value in self._scores(time - tuning.ONSETS_DIFFER_D * DAY)
        )
        probability = None if chance is None else round(chance, 3)
        shown = events.Evidence(
            measure=self.rules.parameters.measure, score=score, threshold=threshold, leak_probability=probability
        )
        self.announcer.move(state, reason, time, loss, shown)
        if state == "leaking" and self.live.month:
            self.live.month.had_leak = True

    def _scores(self, since: float) -> tuple[float | None, float | None]:
        return self.live.change_points.scores(self.memory, since)

    def _record_day(self, seen: Surveyed, rate: float, deviation: float) -> None:
        live, end = self.live, seen.raw.end
        score, threshold = (math.nan if figure is None else figure for figure in self._scores(since=end - DAY))
        day = history.Day(
            time=end,
            cumulative_variance=live.checks.deliveries.cumulative_variance,
            delivered=live.delivered_today,
            rate=rate,
            deviation=deviation,
            score=score,
            threshold=threshold,
        )
        self.learnt.history.add_day(day, self.rules.history_days)
        self.learnt.revision += 1
        live.delivered_today = 0.0

    def _assess(self, seen: Surveyed, time: float) -> None:
        """Once a day: say what the survey has found, and whether the tank can be judged."""
        live, now = self.live, seen.raw.end
        profile, fitness = live.survey.profile(self.rules.stated), live.fitness
        # A finding is told once it has held for a day, and the first examination of the till is over.
        is_settled = live.last_profile is not None and not is_news(profile, live.last_profile)
        is_surveyed = now - fitness.watched_from >= (tuning.EXAMINATION_D + 1) * DAY
        if is_settled and is_surveyed and is_news(profile, live.told_profile or Profile()):
            self.announcer.survey(time, profile)
            live.told_profile = profile
        live.last_profile = profile
        fitness.assess(now, profile, seen.frozen)
        self.announcer.limit(time, fitness.cause, fitness.detectable)
        self.announcer.end("id_reused", time, tuning.FAMILIAR_D * DAY)

    def _forget(self, now: float, sales_a_day: float, is_wrong: bool = False) -> None:
        """The witnesses start again, and what they explained is kept unless it was wrong.

        An open charge stands until new evidence clears it."""
        live, learnt = self.live, self.learnt
        learnt.calibration, learnt.nozzle_errors = Calibration(), NozzleErrors()
        if live.month and not is_wrong:
            live.month.accounts.settle()
        learnt.books, learnt.nights, live.day, live.steps.sudden.run = Books(), Nights(), OpenDay(), None
        learnt.revision += 1
        if "steady" in live.verdict.charges:
            hold_loss(learnt, live.verdict, sales_a_day)
        if now - live.fitness.relearnt_at > 2 * tuning.UNJUDGED_D * DAY:
            live.fitness.relearnt_at = now
