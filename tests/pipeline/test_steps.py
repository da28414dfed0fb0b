"""Thefts, ruptures, and the things that look like them and come back."""

import math

import pytest

from tankwatch.lab.simulator.scenario import START, Habit
from tankwatch.messages.records import Delivery, Reading, Sale
from tankwatch.messages.units import DAY, HOUR, rfc3339
from tankwatch.pipeline.site import Site
from tankwatch.settings.pipeline import PipelineSettings
from tests.support.losses import day_of, first_day_in, one_tank, results, rewrite_readings, robbed
from tests.support.pipeline import Seen, at, hours_of, idle_tank, in_order, run


def drained(records, day, litres, hours=0.5):
    return rewrite_readings(records, lambda now, volume: volume - litres * min(max(now - day, 0) * 24 / hours, 1))


@pytest.mark.parametrize("day", [20.05, 20.3, 20.72], ids=["morning", "evening", "night"])
@pytest.mark.parametrize("litres", [300, 1000, 6000])
def test_a_theft_is_alerted_within_six_hours_sized_and_fails_its_month(litres, day):
    seen = run(robbed(litres, day, seed=1).records())
    (notice,) = seen.notices("sudden_loss")
    assert [(alert.state, alert.reason) for alert in seen.alerts] == [
        ("suspected", "sudden_loss"),
        ("tight", "recovered"),
    ]
    assert 0 < (day_of(seen.alerts[0]) - day) * 24 <= 6
    assert day_of(seen.alerts[1]) - day > 7
    assert notice.loss_l == pytest.approx(litres, rel=0.25)
    assert rfc3339(START + day * DAY - HOUR) <= notice.onset_at <= rfc3339(START + day * DAY + HOUR)
    (january,) = seen.notices("monthly_result")
    assert (january.result, january.reason) == ("fail", "sudden_loss")
    assert january.balance["sudden_l"] == pytest.approx(-litres, rel=0.25)


@pytest.mark.parametrize(("litres", "hours"), [(900, 2), (6000, 3), (4000, 12)])
def test_a_rupture_is_sized_in_the_balance_and_is_leaking_if_it_goes_on(litres, hours):
    seen = run(drained(idle_tank(24 * 32), 20, litres, hours))
    assert (first_day_in(seen, "suspected") - 20) * 24 <= 6
    assert "leaking" in seen.states or hours < 4
    balance = seen.notices("monthly_result")[0].balance
    assert balance["sudden_l"] == pytest.approx(-litres, rel=0.25)
    assert abs(balance["unexplained_l"]) < 0.1 * litres


def test_a_little_every_night_is_leaking_within_four_days():
    for seed in range(3):
        seen = run(robbed(120, 20.72, nights=8, days=28, seed=seed).records())
        assert (seen.alerts[-1].state, seen.alerts[-1].reason) == ("leaking", "sudden_loss")
        assert day_of(seen.alerts[-1]) - 20.72 < 4


def test_a_second_theft_makes_a_leak_and_one_small_step_makes_nothing():
    assert run(drained(drained(idle_tank(24 * 12), 6, 500), 9, 500)).states == ["suspected", "leaking"]
    assert run(drained(idle_tank(24 * 12), 6, 150)).alerts == []


def test_a_burst_in_a_tank_that_is_already_leaking_is_published():
    seen = run(drained(idle_tank(24 * 14, 1.0), 10, 11_000))
    assert seen.states[-1:] == ["leaking"]
    assert seen.states.count("leaking") == 1
    (notice,) = seen.notices("sudden_loss")
    assert (notice.loss_l, day_of(notice)) == (pytest.approx(11_000, rel=0.01), pytest.approx(10.12, abs=0.1))


def test_a_leak_that_grows_much_faster_is_published_once():
    seen = run(drained(idle_tank(24 * 14, 1.0), 10, 12 * 96, 96))
    (notice,) = seen.notices("leak_worsened")
    assert (notice.leak_rate_lph, day_of(notice)) == (pytest.approx(13, rel=0.1), pytest.approx(10.2, abs=0.2))
    assert run(idle_tank(24 * 30, 1.0)).notices("leak_worsened") == []


@pytest.mark.parametrize("size", [-3000, -400, 400, 3000])
@pytest.mark.parametrize("hours", [0.5, 1.5])
def test_a_spike_comes_back_and_is_no_loss(size, hours):
    for records in (idle_tank(24 * 10), one_tank(days=10).records()):
        seen = run(rewrite_readings(records, lambda day, volume: volume + size * (8.1 <= day < 8.1 + hours / 24)))
        assert (seen.alerts, seen.notices("sudden_loss")) == ([], [])


@pytest.mark.parametrize("form", ["half-hourly", "daily"])
def test_stale_readings_are_no_loss(form):
    habits = (Habit.stale_readings, *([Habit.daily_books] * (form == "daily")))
    assert run(one_tank(days=120 if form == "daily" else 30, habits=habits).records()).notices("sudden_loss") == []


def test_a_late_sale_takes_back_what_was_missing():
    records = list(drained(idle_tank(24 * 32), 20, 600))
    late = lambda hours: [
        *(r for r in records if r.time < at(480 + hours)),
        Sale(at(480.2), "S", "1", 600.0),
        *(r for r in records if r.time >= at(480 + hours)),
    ]
    assert run(late(3)).alerts == []
    seen = run(late(12))
    assert seen.states == ["suspected", "tight"]
    assert day_of(seen.alerts[1]) < 24
    assert seen.notices("monthly_result")[0].balance["sudden_l"] == pytest.approx(0, abs=10)


@pytest.mark.parametrize("gap", [(20, 23), (29.5, 31.5)], ids=["inside a month", "across its end"])
def test_a_loss_during_a_gap_in_the_readings_fails_the_month(gap):
    records = drained(idle_tank(24 * 35), gap[0] + 1, 6336)
    seen = run(rewrite_readings(records, lambda day, volume: None if gap[0] < day < gap[1] else volume))
    assert (seen.states[0], results(seen)) == ("suspected", ["fail"])


def test_a_loss_hidden_by_a_delivery_in_a_gap_is_unexplained_and_does_not_pass():
    records = rewrite_readings(
        idle_tank(24 * 32), lambda day, volume: None if 20 < day < 22 else volume + 3664 * (day > 21)
    )
    (january,) = run(in_order(records, [Delivery(at(24 * 21), "S", "1", 10_000.0)])).notices("monthly_result")
    assert (january.result, january.reason) == ("inconclusive", "unexplained_loss")
    assert january.balance["unexplained_l"] == pytest.approx(-6336, rel=0.1)


@pytest.mark.parametrize("lph", [12, 400, 9000])
def test_leaking_does_not_wait_for_a_silent_sales_feed_where_the_level_settles_it(lph):
    seen = Seen()
    site = Site("S", PipelineSettings(), seen)
    records = [r for r in idle_tank(210, lph, (200, 200 + 19_900 / lph)) if isinstance(r, Reading) or r.time <= at(198)]
    for record in records:
        site.feed(record)
        if "leaking" in seen.states:
            break
    assert record.time <= at(206)
    assert hours_of(seen.alerts[-1]) <= 206


def test_a_tank_that_runs_dry_is_not_taken_for_a_failed_poll():
    seen = run(rewrite_readings(idle_tank(24 * 12, 8000, (200, math.inf)), lambda _, volume: max(volume, 0)))
    assert (seen.states[-1], seen.notices("failed_poll")) == ("leaking", [])
    assert seen.total == pytest.approx(-20_000, abs=2)


def test_only_a_tank_that_had_an_alert_keeps_a_close_up_and_it_shows_the_loss():
    close_up_of = lambda site: run(site.records()).sites["S001"].tanks["1"].state.learnt.close_up
    assert close_up_of(one_tank(days=12)) is None
    site = robbed(900, 20.6, days=26)
    close_up = close_up_of(site)
    levels, _, variances = close_up.table
    assert (len(levels), variances.argmin(), variances.min()) == (
        96,
        pytest.approx(47, abs=1),
        pytest.approx(-900, rel=0.1),
    )
    shown = [reading.volume for reading in site.readings if reading.time < close_up.ends_at + 1800][-96:]
    assert levels == pytest.approx(shown, abs=15)
    assert (close_up.heard.books, close_up.heard.nights) == (0, 0)
