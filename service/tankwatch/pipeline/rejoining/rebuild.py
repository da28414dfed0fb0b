"""How a tank whose state was rebuilt from the topics rejoins the alerts that it had already published."""

from tankwatch import tuning
from tankwatch.messages.events import ALERT_STATES
from tankwatch.messages.units import DAY
from tankwatch.pipeline.storage.state import Learnt, Live
from tankwatch.survey.surveyed import Surveyed
from tankwatch.verdict.state import Charge, Kind, Verdict


def catch_up(live: Live, learnt: Learnt, time: float, seen: Surveyed | None = None) -> None:
    """End a rebuild once it passes the last published alert, and take that alert's word over its own."""
    verdict, published = live.verdict, live.verdict.published
    if published is None or round(time, 3) <= round(published.detected_at, 3):
        return
    verdict.published, verdict.sequence = None, published.sequence
    if live.month and live.month.starts_at <= published.detected_at and published.state != "suspected":
        live.month.had_leak = live.month.had_leak or published.state == "leaking" or verdict.state != published.state
    if verdict.state == published.state or not {verdict.state, published.state} & set(ALERT_STATES):
        return
    verdict.state, verdict.since, verdict.charges = published.state, published.detected_at, {}
    verdict.reason = published.reason
    verdict.rate, verdict.told_rate, verdict.onset = published.rate, published.rate, published.onset
    if published.state in ALERT_STATES and seen is not None:
        volume = Charge.lowest_seen(seen.raw.volume, 24.0, published.rate)
        kind: Kind = "sudden" if published.reason == "sudden_loss" else "steady"
        verdict.charges[kind] = Charge(published.state == "leaking", published.rate, volume)
        if kind == "sudden":
            live.steps.hold(seen.raw.end)
        else:
            hold_loss(learnt, verdict, seen.mean_fall / seen.hours * 24)


def hold_loss(learnt: Learnt, verdict: Verdict, sales_a_day: float) -> None:
    """Have the daily witnesses start from the steady loss that was announced, so that they can see it end."""
    rate, onset = verdict.rate, verdict.onset or verdict.since or 0.0
    if verdict.reason == "line_leak":
        # Its rate is for each hour of pumping, and the nights cannot see it.
        rate = max(rate * sales_a_day / tuning.PUMP_L_PER_S / DAY, tuning.LEAKING_LPH)
    else:
        learnt.nights.trend.hold(rate, onset)
    learnt.books.trend.hold(rate, onset)
    learnt.revision += 1
