"""Faults that imitate a leak for a while, and losses that only the books can see."""

import numpy as np
import pytest

from tankwatch.lab.simulator.scenario import START, Habit, LeakShape
from tankwatch.messages.records import Reading, Sale
from tankwatch.messages.units import DAY
from tests.support.losses import day_of, first_day_in, one_tank, results, rewrite_readings
from tests.support.pipeline import at, changed, idle_tank, in_order, run

FAULTS = [
    Habit.truck_stop,
    Habit.damped_gauge,
    Habit.stuck_thermometer,
    Habit.dead_thermometer,
    Habit.chart_jump,
    Habit.pump_offline,
    Habit.line_drains_back,
]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_no_leak_and_hides_none(fault):
    seen = run(one_tank(lph=1.2, leak_days=(55, 999), days=80, habits=(fault,)).records())
    assert first_day_in(seen, "leaking") > 55
    assert seen.alerts[-1].reason in ("leak_rate", "change_point")


def test_fuel_taken_past_the_meter_is_suspected_and_the_alert_names_what_it_may_be():
    seen = run(one_tank(lph=2.5, leak=LeakShape.past_meter, leak_days=(25, 999), days=62).records())
    (alert,) = seen.alerts
    assert (alert.state, results(seen)[1]) == ("suspected", "inconclusive")
    assert all(word in alert.summary for word in ("line", "meter", "unreported"))


@pytest.mark.parametrize("reads", [None, "stuck", -127.0, 0.0, 85.0])
def test_a_thermometer_that_fails_is_reported_and_the_tank_is_judged_without_it(reads):
    records = one_tank(days=60).records()
    fails_at = START + 40 * DAY
    if reads == "stuck":
        reads = next(r.temperature for r in records if isinstance(r, Reading) and r.time > fails_at)
    seen = run(changed(r, temperature=reads) if isinstance(r, Reading) and r.time > fails_at else r for r in records)
    (notice,) = seen.notices("thermometer_failed")
    assert (40 < day_of(notice) < 50, seen.alerts) == (True, [])


def test_a_step_that_recurs_at_one_level_is_the_chart_and_is_taken_back():
    seen = run(one_tank(days=62, habits=(Habit.chart_jump,)).records())
    assert (seen.states, len(seen.notices("sudden_loss"))) == (["suspected", "tight"], 1)
    assert [notice.balance["sudden_l"] for notice in seen.notices("monthly_result")] == [pytest.approx(0, abs=50)] * 2


@pytest.mark.parametrize("hours", [1, 12, 30])
@pytest.mark.parametrize("day", [20.1, 21.4, 22.8, 24.5])
def test_daily_books_show_a_loss_that_is_soon_over(hours, day):
    share = lambda now: min(max((now - day) * 24 / hours, 0), 1)
    records = rewrite_readings(one_tank("daily").records(), lambda now, volume: volume + 9000 * (1 - share(now)))
    assert day < first_day_in(run(records), "suspected") < day + 5


@pytest.mark.parametrize("day", [20.6, 21.6, 22.6])
def test_a_wrong_reading_after_a_gap_is_no_loss(day):
    after_gap = lambda now, volume: volume + 280 if now < day + 1 / 48 else volume
    gauge = lambda now, volume: volume if now < day - 1.4 else None if now < day else after_gap(now, volume)
    assert run(rewrite_readings(one_tank().records(), gauge)).alerts == []


def test_an_even_loss_is_no_leak_in_a_tank_that_has_just_gained_as_much():
    error = lambda day, volume: volume + np.interp(24 * day, (100, 106, 112, 118), (0, 60, 60, 0))
    assert run(rewrite_readings(idle_tank(24 * 8), error)).alerts == []


def test_sales_that_are_all_alike_are_no_leak():
    sold = lambda hour: 80 * (hour // 24 * 14 + min(max(hour % 24 - 7, 0), 14))
    totals = [Sale(at(half / 2), "S", "1", 1000 + sold(half / 2)) for half in range(24 * 24)]
    readings = rewrite_readings(idle_tank(24 * 12, heartbeats=False), lambda day, volume: volume - sold(24 * day))
    assert run(in_order(totals, readings), sites={"S": {"totalisers": True}}).alerts == []


@pytest.mark.parametrize("seed", range(4))
def test_a_steady_leak_never_seems_to_recover(seed):
    assert "tight" not in run(one_tank(lph=0.76, days=110, seed=seed).records()).states


@pytest.mark.parametrize(
    ("form", "leak", "lph"), [("half-hourly", LeakShape.line, 11.4), ("daily", LeakShape.bottom, 3.0)]
)
def test_a_loss_that_only_the_books_see_stays_a_loss_until_it_is_repaired(form, leak, lph):
    seen = run(one_tank(form, lph, leak=leak, leak_days=(30, 130), days=150).records())
    (recovery,) = [alert for alert in seen.alerts if alert.state == "tight"]
    assert (first_day_in(seen, "suspected") < 45, day_of(recovery) > 130) == (True, True)
    assert "pass" not in results(seen)[1:4]


def test_no_alert_claims_more_than_is_missing():
    for form in ("half-hourly", "no sales", "daily"):
        site = one_tank(form, lph=30)
        for alert in run(site.records()).alerts:
            missing = site.leaked["1"][site.times.searchsorted(alert.detected_at.timestamp()) - 1]
            assert alert.estimated_loss_l <= 1.2 * missing


@pytest.mark.parametrize(
    "habit", [Habit.hourly_totals, Habit.shift_totals, Habit.till_in_another_zone, Habit.daylight_saving]
)
def test_a_till_whose_ways_are_known_pages_nobody(habit):
    pages = run(one_tank(days=40, habits=(habit,)).records()).notices("level_falling")
    assert sum(page.status == "started" and day_of(page) > 5 for page in pages) <= (habit is Habit.daylight_saving)
