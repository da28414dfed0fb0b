"""The six rules that hold for every tank, whatever its data."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tankwatch.lab.simulator.scenario import START, Habit, LeakShape, Unnamed
from tankwatch.messages.events import REGULATORY_RATE_LPH
from tankwatch.messages.records import Reading, Sale
from tankwatch.messages.units import DAY
from tests.support.losses import FORMS, day_of, first_day_in, judged, one_tank, results, rewrite_readings
from tests.support.pipeline import at, idle_tank, run

RATES = st.floats(math.log(0.5), math.log(20_000)).map(lambda power: round(math.exp(power), 1))
FORM, SEED = st.sampled_from(sorted(FORMS)), st.integers(0, 50)


@settings(max_examples=25)
@given(FORM, RATES, SEED)
def test_every_litre_is_accounted_for(form, lph, seed):
    seen = judged(form, lph, seed)
    (january,) = seen.notices("monthly_result")
    parts = dict(january.balance)
    variance = parts.pop("variance_l")
    published = math.fsum(interval.variance for interval in seen.intervals if interval.end < START + 31 * DAY)
    assert variance == pytest.approx(published, abs=0.06)
    assert sum(parts.values()) == pytest.approx(variance, abs=1e-6)
    assert january.result != "pass" or parts["unexplained_l"] > -2000


@settings(max_examples=20)
@given(FORM, RATES, st.floats(3, 30), SEED)
def test_more_loss_is_never_milder_nor_later(form, lph, factor, seed):
    # An idle tank, so that the two histories differ in the loss alone. It is large enough never to run dry.
    def losing(rate):
        period = {"4-hourly": 4, "8-hourly": 8, "daily": 24}.get(form, 0.5)
        records = idle_tank(24 * 32, seed=seed, heartbeats=form != "no sales")
        step = 50 if form == "50 L steps" else 0.001

        def lose(day, volume):
            volume = max(volume + 9e6 - rate * 24 * max(day - 17, 0), 100)
            return round(volume / step) * step if round(day * 48) % (2 * period) == 0 else None

        return run(rewrite_readings(records, lose), sales_feed=form != "no sales")

    less, more = losing(lph), losing(min(lph * factor, 20_000))
    for state in ("suspected", "leaking"):
        assert first_day_in(more, state) <= first_day_in(less, state) + 0.1
    assert results(more) == ["fail"] or results(less) != ["fail"]


@settings(max_examples=12)
@given(FORM, st.floats(math.log(3), math.log(300)).map(math.exp), st.sampled_from(["silent", "frozen", "zeros"]), SEED)
def test_tight_and_pass_need_evidence(form, lph, failure, seed):
    records = one_tank(form, lph, days=64, seed=seed).records()
    last = [record.volume for record in records if isinstance(record, Reading) and record.time < START + 30 * DAY][-1]
    broken = {"silent": None, "frozen": last, "zeros": 0.0}[failure]
    seen = run(rewrite_readings(records, lambda day, volume: broken if 30 <= day < 61 else volume))
    assert "tight" not in [alert.state for alert in seen.alerts if 30 < day_of(alert) < 61]
    assert results(seen)[1] != "pass"


@settings(max_examples=15)
@given(st.sets(st.sampled_from(Habit), max_size=3), st.booleans(), SEED)
def test_a_tank_that_cannot_be_judged_says_so(habits, never_idle, seed):
    seen = run(one_tank(days=20, seed=seed, habits=tuple(sorted(habits)), never_idle=never_idle).records())
    live, limits = seen.sites["S001"].tanks["1"].live, seen.notices("detection_limited")
    is_limited = bool(limits) and limits[-1].status == "started"
    detectable = live.fitness.detectable
    assert is_limited or (detectable <= REGULATORY_RATE_LPH and live.verdict.state != "learning")
    if is_limited:
        assert limits[-1].cause
        assert limits[-1].minimum_detectable_leak_lph is None or limits[-1].minimum_detectable_leak_lph > 0.7


@settings(max_examples=10)
@given(st.floats(math.log(1), math.log(40)).map(math.exp), st.sampled_from([(), *zip(Unnamed)]), SEED)
def test_more_data_never_gives_a_worse_verdict(lph, faults, seed):
    every_half_hour, daily = (
        run(one_tank(form, lph, (25, 999), 50, seed, leak=LeakShape.unnamed, unnamed=faults).records())
        for form in ("half-hourly", "daily")
    )
    assert first_day_in(every_half_hour, "suspected") <= first_day_in(daily, "suspected") + 3


# For as long as it grows, an error is a leak to any witness. These two can grow for a week, so the benchmarks count
# them.
SLOW = (Unnamed.volume_by_clock, Unnamed.volume_by_load)


@settings(max_examples=24)
@given(st.sampled_from([fault for fault in Unnamed if fault not in SLOW]), SEED)
def test_a_bounded_error_is_never_leaking(fault, seed):
    assert "leaking" not in run(one_tank(days=45, seed=seed, unnamed=(fault,)).records()).states


@settings(max_examples=12)
@given(st.floats(3, 48), st.floats(-40, 40), st.floats(0, 30), SEED)
def test_nor_is_one_that_follows_the_clock_and_turns_within_a_day(period_hours, litres, from_day, seed):
    wave = lambda day, volume: volume + litres * math.sin(math.pi * max(day - from_day, 0) * 24 / period_hours) ** 2
    assert "leaking" not in run(rewrite_readings(one_tank(days=45, seed=seed).records(), wave)).states


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lph", [3, 11, 30, 100, 300, 2000])
def test_a_leak_of_any_size_is_alerted_in_any_form_and_its_month_fails(form, lph):
    # With no sales to go by, 2,000 L/h is what a queue at the pumps would take.
    seen = judged(form, 4 * lph if (form, lph) == ("no sales", 2000) else lph)
    assert 17 < first_day_in(seen, "suspected") < 33
    assert results(seen) != ["pass"]


@pytest.mark.parametrize("lph", [4, 20])
def test_a_site_that_never_closes_and_has_no_sales_feed(lph):
    for seed in range(4):
        site = one_tank("no sales", lph, days=22, seed=seed)
        assert 17 < first_day_in(run(site.records(), sales_feed=False), "leaking") < 22


def test_a_gain_is_never_leaking():
    for form in FORMS:
        gaining = rewrite_readings(
            one_tank(form).records(), lambda day, volume: volume + 100 * np.clip(day - 10, 0, 10)
        )
        assert "leaking" not in run(gaining).states, form


def test_sales_for_a_tank_with_no_gauge_are_reported():
    sales = [Sale(at(hour), "S", "2", 30.0) for hour in range(100)]
    (notice,) = run(sorted([*sales, *idle_tank(100)], key=lambda record: record.time)).notices("detection_limited")
    assert (notice.tank_id, notice.cause, notice.minimum_detectable_leak_lph) == ("2", "no_readings", None)
