"""Real sites' habits: each is recognised, causes no false alert, and hides no leak."""

import pytest

from tankwatch.lab import demo
from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import Habit, LeakShape
from tankwatch.messages.records import Sale
from tankwatch.messages.units import US_GALLON
from tests.support.losses import day_of, first_day_in, one_tank, results, rewrite_readings
from tests.support.pipeline import changed, idle_tank, in_order, run

FINDINGS = {
    Habit.hourly_totals: {"sales_period_minutes": 60, "till_ahead_minutes": 0},
    Habit.totals_stamped_at_start: {"sales_period_minutes": 60, "till_ahead_minutes": pytest.approx(-60, abs=5)},
    Habit.shift_totals: {"sales_period_minutes": 480},
    Habit.daily_books: {"sales_period_minutes": 1440, "reading_period_minutes": 1440},
    Habit.four_hourly_readings: {"reading_period_minutes": 240},
    Habit.net_volume: {"temperature": "net"},
    Habit.whole_degrees: {"temperature": "coarse"},
    Habit.air_temperature: {"temperature": "useless"},
    Habit.no_temperature: {"temperature": "none"},
    Habit.whole_gallons: {"volume_step_l": 3.8},
    Habit.fifty_litre_steps: {"volume_step_l": 50},
    Habit.sales_in_gallons: {"sales_scale": 3.785, "stock_scale": 1},
    Habit.stock_in_gallons: {"sales_scale": 1, "stock_scale": 3.785},
}


def moved(records, minutes):
    return in_order(changed(r, time=r.time + 60 * minutes) if isinstance(r, Sale) else r for r in records)


@pytest.mark.parametrize("habit", FINDINGS)
def test_a_habit_is_named_and_a_leak_is_still_found(habit):
    seen = run(one_tank(lph=2.0, leak_days=(40, 999), days=62, habits=(habit,)).records())
    notices = seen.notices("survey")
    assert 1 <= len(notices) <= 2
    assert {name: getattr(notices[-1], name) for name in FINDINGS[habit]} == FINDINGS[habit]
    # Daily books may not part a leak this small from a meter within three weeks.
    assert (
        40
        < first_day_in(seen, "suspected")
        <= first_day_in(seen, "suspected" if habit is Habit.daily_books else "leaking")
        < 62
    )
    assert results(seen)[0] != "fail"
    assert results(seen)[1] != "pass"


@pytest.mark.parametrize("minutes", [-300, -7, 7, 60, 660])
def test_a_tills_clock_is_found_and_costs_no_speed(minutes):
    seen = run(moved(one_tank(lph=0.9, leak_days=(35, 999), days=40).records(), minutes))
    (notice,) = seen.notices("survey")
    assert notice.till_ahead_minutes == pytest.approx(minutes, abs=1)
    assert [n.gauge_ahead_minutes for n in seen.notices("clock_shift")] == [pytest.approx(-minutes, abs=1)] * (
        abs(minutes) > 15
    )
    assert (results(seen), 35 < first_day_in(seen, "leaking") < 40) == (["pass"], True)


def test_an_ordinary_tank_gets_no_survey_notice():
    assert run(one_tank(days=40).records()).notices("survey") == []


def test_a_setting_states_what_would_have_been_learnt():
    records = moved(one_tank(days=8, habits=(Habit.sales_in_gallons,)).records(), -300)
    stated = {
        "survey": {"till_ahead": "-5h", "sales_scale": US_GALLON},
        "tanks": {"1": {"survey": {"temperature": "net"}}},
    }
    seen = run(records, sites={"S001": stated})
    (notice,) = seen.notices("survey")
    assert (notice.till_ahead_minutes, notice.sales_scale, notice.temperature, notice.sales) == (
        -300,
        3.785,
        "net",
        "match",
    )
    assert seen.total == pytest.approx(run(records).total)


def test_another_tanks_sales_are_not_believed():
    mine, theirs = (
        one_tank(lph=1.0 * (seed == 0), leak_days=(25, 999), days=33, seed=seed).records() for seed in (0, 2)
    )
    seen = run(in_order((r for r in mine if not isinstance(r, Sale)), (r for r in theirs if isinstance(r, Sale))))
    assert seen.notices("survey")[0].sales == "mismatch"
    assert 25 < first_day_in(seen, "suspected") <= first_day_in(seen, "leaking") < 32


@pytest.mark.parametrize("over_days", [0.01, 10], ids=["at once", "gradually"])
def test_a_habit_that_nothing_recognises_is_caught_by_the_books(over_days):
    # The gauge drifts down all night and back up by day, so every night looks like a leak of 2 L/h.
    def drift(day, volume):
        hour = (day * 24 - 12) % 24
        return volume - (2 * hour if hour < 10 else 20 * (24 - hour) / 14) * min(max(day - 30.5, 0) / over_days, 1)

    seen = run(rewrite_readings(one_tank(days=62, seed=1).records(), drift))
    assert seen.states in ([], ["suspected", "tight"])


@pytest.mark.parametrize(
    ("starts", "state", "february"), [((), "suspected", "inconclusive"), ((Habit.sale_starts,), "leaking", "fail")]
)
def test_a_line_leak_is_leaking_only_where_the_pumps_time_shows_it(starts, state, february):
    seen = run(one_tank(lph=3 * US_GALLON, leak=LeakShape.line, leak_days=(35, 999), days=62, habits=starts).records())
    assert {alert.reason for alert in seen.alerts} == {"line_leak"}
    assert (seen.states[-1], results(seen)) == (state, ["pass", february])
    assert 35 < day_of(seen.alerts[0]) < 45
    assert seen.alerts[-1].leak_rate_lph == pytest.approx(11.4, rel=0.5)


@pytest.mark.parametrize("factor", [0.985, 1.015])
@pytest.mark.parametrize("since", [0, 35])
def test_a_meter_is_no_line_leak(factor, since):
    site = one_tank(days=62, habits=(Habit.sale_starts,))
    start = site.times[48 * since]
    seen = run(
        changed(r, volume=r.volume * factor) if isinstance(r, Sale) and r.time > start else r for r in site.records()
    )
    assert seen.states in ([], ["suspected"] * (factor < 1 and since > 0))


def test_a_leak_that_grows_from_nothing_is_not_absorbed():
    growing = lambda day, volume: volume - 24 * 0.76 * max(day - 20, 0) ** 2 / 60
    assert 20 < first_day_in(run(rewrite_readings(idle_tank(24 * 55), growing)), "leaking") < 50


def test_heavy_vapour_is_no_leak_and_is_in_the_balance():
    sites = (one_tank(days=62, seed=seed, habits=(Habit.heavy_vapour,)) for seed in range(9))
    site = next(site for site in sites if site.readings[0].product == "petrol" and len(site.sales) > 10_000)
    seen = run(site.records())
    vented = 0.0015 * sum(sale.volume for sale in site.sales) / 62 * 29
    assert (seen.states, results(seen)) == ([], ["pass", "pass"])
    assert -2 * vented < seen.notices("monthly_result")[1].balance["vapour_l"] < -0.6 * vented


def test_a_change_of_mean_and_its_return_are_change_points():
    seen = run(one_tank(lph=0.9, leak_days=(25, 33), days=40).records())
    up, down = seen.notices("change_point")
    assert (25 < day_of(up) < 29, 33 < day_of(down) < 37) == (True, True)
    assert (up.shift_lph > 0.3, down.shift_lph < -0.3, up.score >= up.threshold) == (True, True, True)
    assert "2024-01-25" <= up.onset_at < "2024-01-28"
    moved_by = {alert.detected_at for alert in seen.alerts if alert.reason == "change_point"}
    assert moved_by <= {up.detected_at}


def test_a_noisier_probe_is_a_change_point_and_no_alert():
    seen = run(one_tank(days=60, habits=(Habit.new_probe,), seed=1).records())
    (notice,) = seen.notices("change_point")
    assert (notice.measure, seen.alerts) == ("spread", [])
    assert (30 < day_of(notice) < 35, notice.spread_ratio > 1.5) == (True, True)


def test_mocpd_starts_in_two_weeks_at_a_site_that_is_never_idle():
    site = one_tank(days=15, never_idle=True)
    assert not run(site.records()).sites["S001"].tanks["1"].state.memory.collecting


def test_a_large_leak_does_not_make_a_gross_volume_look_net():
    # The demo's tank that leaks 3 gal/h. At low levels, its slowest half hours pass for quiet ones.
    seen = run(record for record in simulate_site(demo.SCENARIO, 1).records() if record.tank == "3")
    assert (seen.notices("survey"), seen.states) == ([], ["suspected", "leaking", "tight"])
