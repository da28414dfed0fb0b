"""Turns one tank's verdicts into alerts and notices, in words that an operator can act on."""

from collections.abc import Callable

from tankwatch.estimate.evidence import Loss
from tankwatch.estimate.nights.change_points import ChangePoint
from tankwatch.messages.events import ALERT_STATES, Alert, Event, Evidence, LeakState, event_id
from tankwatch.messages.units import HOUR, US_GALLON, rfc3339, utc
from tankwatch.pipeline.storage.state import Learnt, Live
from tankwatch.pipeline.telling.close_up import CloseUp
from tankwatch.pipeline.telling.notifier import Notifier
from tankwatch.survey.surveyed import Profile
from tankwatch.survey.wording import describe
from tankwatch.verdict.fitness import REMEDIES, Cause
from tankwatch.verdict.history import Entry, Mark, MonthlyResult
from tankwatch.verdict.monthly import REASONS

# The stored history leaves these out. Most follow the order in which topics interleave.
_UNMARKED = ("monthly_result", "level_falling", "gauge_silent", "detection_limited", "survey")


class Announcer(Notifier):
    __slots__ = ("_history_days", "_learnt", "_live", "_send", "_tank_id")

    def __init__(
        self, site: str, tank: str, live: Live, learnt: Learnt, history_days: int, send: Callable[[Event], None]
    ) -> None:
        super().__init__(site, tank, live.conditions, self._mark_and_send)
        self._tank_id, self._live, self._learnt, self._history_days, self._send = tank, live, learnt, history_days, send

    def _mark_and_send(self, event: Event) -> None:
        self._send(event)
        label = event.state if isinstance(event, Alert) else event.type
        if isinstance(event, Alert) or (event.status != "ended" and label not in _UNMARKED):
            mark = Mark(event.detected_at.timestamp(), label, isinstance(event, Alert))
            self._learnt.history.add_mark(mark, self._history_days)
            self._learnt.revision += 1

    def move(self, state: LeakState, reason: str, time: float, loss: Loss, evidence: Evidence) -> None:
        verdict = self._live.verdict
        previous, verdict.state, verdict.since, verdict.reason = verdict.state, state, time, reason
        if state in ALERT_STATES:
            verdict.rate, verdict.onset = loss.rate, float(round(time - loss.age_hours * HOUR))
            verdict.told_rate = (loss.rate + loss.high) / 2
            self._look_closely(time, loss, reason)
        onset = verdict.onset
        if state not in ALERT_STATES:
            verdict.rate, verdict.onset, verdict.charges = 0.0, None, {}
            if previous not in ALERT_STATES:
                return
        verdict.sequence += 1
        if verdict.published is not None:
            return
        others = self._live.judged_with
        shared = f" It shares fuel with tank{'s' * (len(others) > 1)} {', '.join(others)}." if others else ""
        self._mark_and_send(
            Alert(
                id=event_id(self._site, self._tank_id, state, time),
                sequence=verdict.sequence,
                site_id=self._site,
                tank_id=self._tank_id,
                state=state,
                previous_state=previous,
                reason=reason,
                detected_at=utc(time),
                onset_at=None if onset is None else utc(onset),
                leak_rate_lph=round(loss.rate, 3),
                leak_rate_interval_lph=(round(loss.low, 3), round(loss.high, 3)),
                estimated_loss_l=round(loss.lost, 1),
                summary=f"Tank {self._tank_id} at {self._site} {_describe_move(state, reason, loss, onset)}{shared}",
                evidence=evidence,
                judged_with=self._live.judged_with,
            )
        )

    def _look_closely(self, time: float, loss: Loss, reason: str) -> None:
        """A loss that began within hours is shown from its start, and a slow one as it was when it was told."""
        is_quick = reason in ("sudden_loss", "large_loss") and loss.age_hours < 3 * 24
        step, even = loss.lost * (reason == "sudden_loss"), loss.rate * (reason == "large_loss")
        self._learnt.close_up = CloseUp(round(time - loss.age_hours * HOUR * is_quick), step, even, self._live.heard)

    def sudden_loss(self, time: float, loss: Loss) -> None:
        onset = round(time - loss.age_hours * HOUR)
        self._look_closely(time, loss, "sudden_loss")
        summary = f"About {loss.lost:,.0f} L went suddenly and has not come back. Check for theft or a rupture."
        self.tell("sudden_loss", time, summary, loss_l=round(loss.lost, 1), onset_at=rfc3339(onset))

    def transfer(self, time: float, to_tank: str, litres: float) -> None:
        summary = f"About {litres:,.0f} L moved to tank {to_tank}, or the two swapped numbers. No fuel is missing."
        self.tell("transfer", time, summary, from_tank_id=self._tank_id, to_tank_id=to_tank, volume_l=round(litres, 1))

    def adjusted(self, time: float, entry: Entry, replaces: bool, steady_lph: float) -> None:
        opening = "An adjustment was changed to" if replaces else "It was adjusted by"
        summary = f"{opening} {entry.volume:+,.0f} L ({entry.kind})."
        if steady_lph:
            summary += f" Its recent adjustments add up to a steady loss of {_rate(steady_lph)}, which may be a leak."
        self.tell("adjusted", time, summary, **entry.as_fields(), steady_loss_lph=round(steady_lph, 2) or None)

    def loss_returned(self, time: float, onset: float, litres: float) -> None:
        summary = f"The {litres:,.0f} L that went suddenly has come back, so that loss is withdrawn."
        self.tell("loss_returned", time, summary, onset_at=rfc3339(round(onset)), volume_l=round(litres, 1))

    def leak_worsened(self, time: float, rate: float) -> None:
        self.tell("leak_worsened", time, f"The leak has grown to about {_rate(rate)}.", leak_rate_lph=round(rate, 3))

    def change_point(self, time: float, change: ChangePoint) -> None:
        if change.spread_ratio is None:
            direction = "risen" if change.shift_lph > 0 else "fallen"
            summary = f"Its steady loss has {direction} by {_rate(abs(change.shift_lph))} or more."
        else:
            direction = "more" if change.spread_ratio > 1 else "less"
            summary = f"Its readings are now {direction} noisy. Has the probe or the till changed?"
        self.tell(
            "change_point",
            time,
            summary,
            onset_at=rfc3339(round(change.onset)),
            shift_lph=round(change.shift_lph, 3) + 0.0,
            measure=change.measure,
            score=float(f"{change.score:.4g}"),
            threshold=float(f"{change.threshold:.4g}"),
            spread_ratio=change.spread_ratio and round(change.spread_ratio, 2),
        )

    def limit(self, time: float, cause: Cause | None, detectable: float | None) -> None:
        if cause is None:
            self.end("detection_limited", time)
            return
        reach = (
            "It is not being judged."
            if detectable is None
            else f"The smallest that it can show is {_rate(detectable)}."
        )
        self.start(
            "detection_limited", time, f"{reach} {REMEDIES[cause]}", cause=cause, minimum_detectable_leak_lph=detectable
        )

    def survey(self, time: float, profile: Profile) -> None:
        summary = " ".join(describe(profile)) or "Its data needs no correction."
        self.tell("survey", time, summary, **profile.as_fields())

    def month(self, time: float, result: MonthlyResult) -> None:
        which = "amended result" if result.revision > 1 else "result"
        summary = f"The {which} for {result.month} is {result.result}: {REASONS[result.reason or ''][1]}."
        if result.rate is not None:
            summary += (
                f" It shows a {'loss' if result.rate >= 0 else 'gain'} of {abs(result.rate):.2f} L/h against a "
                f"threshold of {result.threshold:.2f} L/h. The minimum detectable leak is {result.detectable:.2f} L/h."
            )
        self.tell("monthly_result", time, summary, **result.as_fields(), judged_with=self._live.judged_with)


def _rate(lph: float) -> str:
    return f"{lph:.2f} L/h ({lph / US_GALLON:.2f} gal/h)"


def _describe_move(state: LeakState, reason: str, loss: Loss, onset: float | None) -> str:
    if state == "learning":
        return "was retired by an operator." if reason == "removed" else "was reset by an operator and is relearning."
    if reason == "explained":
        return "has had its loss accounted for."
    if state == "tight" or onset is None:
        return "is no longer losing fuel."
    date = f"{utc(onset).day} {utc(onset):%B}"
    if reason == "sudden_loss":
        if state == "leaking":
            return f"has lost about {loss.lost:,.0f} L since {date}, suddenly and more than once or without stopping."
        return f"lost about {loss.lost:,.0f} L suddenly on {date}, at about {utc(onset):%H:%M} UTC."
    if reason == "line_leak":
        if state == "leaking":
            return f"has been losing about {_rate(loss.rate)} while a pump runs, since {date}."
        return (
            f"may have lost about {loss.lost:,.0f} L in trading hours since {date}, though not at night. "
            "A line may leak, a meter may have drifted, or sales may be going unreported."
        )
    return f"{'has been' if state == 'leaking' else 'may have been'} losing about {_rate(loss.rate)} since {date}."
