"""One tank's closed intervals in, its alerts and notices out. `Judge._judge` is the whole path."""

import math
from dataclasses import dataclass
from functools import partial

from tankwatch import tuning
from tankwatch.checks.every_check import DAILY, OF_UNUSUAL_INTERVALS
from tankwatch.checks.finding import Facts
from tankwatch.estimate.books import Books
from tankwatch.estimate.day import Day, OpenDay
from tankwatch.estimate.evidence import NO_LOSS, Evidence, Loss
from tankwatch.estimate.nights.witness import Nights, NightsWitness
from tankwatch.estimate.steps.sudden import StepEvidence
from tankwatch.messages import events
from tankwatch.messages.events import ALERT_STATES, LeakState
from tankwatch.messages.units import DAY, HOUR
from tankwatch.mocpd.parameters import Parameters
from tankwatch.pipeline.announcer import Announcer
from tankwatch.pipeline.months import explain_month, rate_between, turn_month
from tankwatch.pipeline.rebuild import catch_up, hold_loss
from tankwatch.pipeline.state import TankState
from tankwatch.reconcile.interval import Interval
from tankwatch.survey.surveyed import Profile, Stated, Surveyed
from tankwatch.survey.wording import is_news
from tankwatch.verdict import history
from tankwatch.verdict.monthly import Month
from tankwatch.verdict.state import Kind
from tankwatch.verdict.table import Ruling, rule_on_day, rule_on_step


@dataclass(frozen=True, slots=True)
class Rules:
    """The settings that judging depends on."""

    paper_only: bool
    history_days: int
    parameters: Parameters
    stated: Stated


class Judge:
    __slots__ = ("_checks", "announcer", "learnt", "live", "memory", "rules")

    def __init__(self, state: TankState, rules: Rules, announcer: Announcer) -> None:
        self.live, self.learnt, self.memory = state.live, state.learnt, state.memory
        self.rules, self.announcer = rules, announcer
        self._checks = self.live.checks.of_each_interval()
        self.live.survey.till.obey(rules.stated)

    def observe(self, interval: Interval, time: float) -> float | None:
        """Decide on a closed interval at event time `time`. Return the sample that the paper's method took from it."""
        for seen in self.live.survey.observe(interval, self.rules.stated):
            self._judge(seen, time)
        return self._follow_paper(interval, time) if self.rules.paper_only else None

    def flush(self, time: float) -> None:
        for seen in self.live.survey.flush(self.rules.stated):
            self._judge(seen, time)

    def _judge(self, seen: Surveyed, time: float) -> None:
        live, raw = self.live, seen.raw
        if live.verdict.published is not None:
            catch_up(live, self.learnt, time, seen)
        # Young books rest mostly on the days before the till's clock was known.
        if seen.fresh or (seen.realigned and len(self.learnt.books.trend) < tuning.LEARNING_D):
            self._relearn(seen)
        month = live.month
        if month is None or raw.end >= month.ends_at or live.closing_month:
            month = turn_month(live, seen, partial(self._close_month, seen, time))
        month.book(seen, live.verdict)
        if seen.filling and seen.change > tuning.SMALLEST_DELIVERY_L:
            live.delivered_today += seen.change

        facts = Facts(live.ledger, self.learnt.nights.chart, live.survey.till.ahead, live.survey.thermometer.has_failed)
        is_usual = seen.trusted and not (raw.flagged or live.conditions)
        for check in self._checks if is_usual else (*self._checks, *OF_UNUSUAL_INTERVALS):
            if (findings := check.observe(seen, facts)) and (
                findings[0].present or live.conditions or len(findings) > 1
            ):
                self.announcer.report(findings, time)

        for step in live.steps.hear(seen):
            if step:
                self._hear_step(step, seen, month, time)
        if day := live.day.add(seen):
            self._hear_day(day, month, time)

        if raw.start // DAY != raw.end // DAY:
            for check in DAILY:
                self.announcer.report(check.observe(seen, facts), time)
            self._assess(seen, time)

    def _hear_step(self, step: Evidence, seen: Surveyed, month: Month, time: float) -> None:
        if isinstance(step, StepEvidence):
            self._book_step(step, seen, month, time)
        self._obey("steady" if step.form == "steady" else "sudden", rule_on_step(step), time)

    def _book_step(self, step: StepEvidence, seen: Surveyed, month: Month, time: float) -> None:
        closing = self.live.closing_month
        if step.litres < 0:
            month.take_back_sudden_loss(-step.litres)
        elif step.is_new or step.litres:
            (closing if closing and step.at < closing.ends_at else month).accounts.lose_suddenly(step.litres, seen)
            if closing and time - step.loss.age_hours * HOUR < closing.ends_at:
                closing.had_sudden_loss = True
            month.had_sudden_loss = month.had_sudden_loss or not closing or step.at >= closing.ends_at
        if step.is_new:
            self.announcer.sudden_loss(time, step.loss)

    @property
    def _nights(self) -> NightsWitness:
        parameters = None if self.rules.paper_only else self.rules.parameters
        return NightsWitness(self.learnt.nights, self.live.change_points, parameters, self.memory)

    def _hear_day(self, day: Day, month: Month, time: float) -> None:
        live, seen, watcher = self.live, day.last, self._nights
        is_due = [witness.enter(day) for witness in (self.learnt.books, watcher)]
        for change in watcher.found:
            self.announcer.change_point(time, change)
            if change.spread_ratio is not None:
                live.survey.look_again()
        if not (any(is_due) or live.verdict.charges):
            live.fitness.judged_at = day.now
            self._record_day(seen, *self.learnt.nights.newest())
            return
        books, nights = self.learnt.books.testify(seen), watcher.testify(seen)
        ruling = rule_on_day(books, nights, seen.is_unmetered)
        if ruling is None or not (newest := ruling.evidence.newest).hours:
            self._record_day(seen, math.nan, math.nan)
            return
        self._record_day(seen, newest.rate, newest.error)
        self._obey("steady", ruling, time)
        explain_month(month, books, nights, seen)
        live.fitness.judged_at = day.now
        live.fitness.month_error = rate_between(day.now - tuning.MONTH_D * DAY, day.now, books, nights, live).error

    def _close_month(self, seen: Surveyed, time: float, month: Month) -> None:
        live, books, nights = self.live, self.learnt.books.testify(seen), self._nights.testify(seen)
        explain_month(month, books, nights, seen)
        rate = rate_between(month.starts_at, month.ends_at, books, nights, live)
        result = month.result(rate, live.verdict, live.fitness.cause is not None)
        self.learnt.history.add_month(result, self.rules.history_days)
        self.learnt.revision += 1
        # A rebuild has less to go on than the service had when it announced this month.
        if live.verdict.published is None:
            self.announcer.month(time, result)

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

    def _follow_paper(self, interval: Interval, time: float) -> float | None:
        """The paper's method alone: a fall in the mean starts a leak, and a rise ends one."""
        points = self.live.change_points
        if (sample := points.idle_sample(interval)) is None:
            return None
        if change := points.observe_sample(self.rules.parameters, self.memory, interval.start, time, sample):
            self.announcer.change_point(time, change)
        if change is not None and change.shift_lph >= 0:
            self.move("leaking", "change_point", time, change.loss(time))
        elif change is not None or (self.live.verdict.state == "learning" and not self.memory.collecting):
            self.move("tight", "change_point", time)
        return sample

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

    def _relearn(self, seen: Surveyed) -> None:
        """The survey has changed the units or the clock. An open charge stands until new evidence clears it."""
        live, learnt, now = self.live, self.learnt, seen.raw.end
        learnt.books, learnt.nights, live.day, live.steps.sudden.run = Books(), Nights(), OpenDay(), None
        learnt.revision += 1
        if "steady" in live.verdict.charges:
            hold_loss(learnt, live.verdict, seen.mean_fall / seen.hours * 24)
        if now - live.fitness.relearnt_at > 2 * tuning.UNJUDGED_D * DAY:
            live.fitness.relearnt_at = now
