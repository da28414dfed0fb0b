"""Recovery and `pass` are claims that need evidence."""

import math

import pytest

from tankwatch.lab.simulator.scenario import LeakShape
from tankwatch.messages.records import Reading, Reset
from tankwatch.pipeline.site import Site
from tankwatch.settings.pipeline import PipelineSettings
from tests.support.losses import day_of, one_tank, results, rewrite_readings
from tests.support.pipeline import Seen, at, changed, idle_tank, in_order, run


def reasons(seen):
    return [(notice.result, notice.reason) for notice in seen.notices("monthly_result")]


def rebuilt(alert, records):
    seen = Seen()
    site = Site("S", PipelineSettings(), seen)
    if alert:
        site.resume_from(alert)
    for record in records:
        site.feed(record)
    return seen


@pytest.mark.parametrize("lph", [1.5, 12, 60])
def test_a_level_below_a_hole_in_the_wall_is_no_recovery(lph):
    for seed in range(2):
        assert run(one_tank(lph=lph, leak=LeakShape.mid_wall, days=60, seed=seed).records()).states[-1:] == ["leaking"]


@pytest.mark.parametrize("seed", [0, 4])
def test_books_that_take_a_growing_leak_for_drifting_meters_do_not_clear_it(seed):
    site = one_tank(lph=0.76, leak=LeakShape.growing, leak_days=(30, 999), days=60, seed=seed)
    assert run(site.records()).states[-1:] in (["suspected"], ["leaking"])


def test_an_idle_tank_that_drains_down_to_its_hole_stays_leaking():
    # The flow goes with the square root of the head, so 3,000 L above the hole drain in 10 days.
    drained = lambda day, volume: volume - 3000 * (1 - (1 - min(max(day - 8, 0) / 10, 1)) ** 2)
    assert run(rewrite_readings(idle_tank(24 * 40), drained)).states == ["leaking"]


def test_a_frozen_gauge_is_no_recovery_and_is_reported():
    records = idle_tank(24 * 30, 1.0)
    last = next(record.volume for record in records if isinstance(record, Reading) and record.time >= at(24 * 15))
    seen = run(rewrite_readings(records, lambda day, volume: last if day >= 15 else volume))
    assert seen.states[-1] == "leaking"
    (limit,) = seen.notices("detection_limited")
    assert (limit.cause, limit.minimum_detectable_leak_lph) == ("gauge_frozen", None)
    assert 17 < day_of(limit) < 20


def test_a_month_with_a_leak_or_a_reset_in_it_does_not_pass():
    assert reasons(run(idle_tank(24 * 63, 1.0, (24 * 12, 24 * 16)))) == [
        ("inconclusive", "leak_ended"),
        ("pass", "within_threshold"),
    ]
    assert reasons(run(idle_tank(24 * 32, 12, (24 * 30.5, math.inf)))) == [("fail", "leaking")]
    assert reasons(run(in_order(idle_tank(24 * 32), [Reset(at(24 * 9), "S", "1", "new probe")]))) == [
        ("inconclusive", "reset")
    ]
    reset_leak = in_order(idle_tank(24 * 32, 1.0, (0, 24 * 20)), [Reset(at(24 * 20), "S", "1", "repaired")])
    assert results(run(reset_leak)) == ["fail"]


@pytest.mark.parametrize(
    ("missing", "days", "result"),
    [((0, 0), 31, "pass"), ((5, 15), 21, "pass"), ((5, 25), 11, "inconclusive"), ((0, 9), 22, "inconclusive")],
)
def test_days_counts_days_of_data(missing, days, result):
    records = rewrite_readings(
        idle_tank(24 * 32), lambda day, volume: None if missing[0] <= day < missing[1] else volume
    )
    (january,) = run(records).notices("monthly_result")
    assert (january.days, january.result) == (days, result)


def test_days_are_not_counted_twice_while_a_large_leak_is_judged_more_often():
    assert run(idle_tank(24 * 32, 12)).notices("monthly_result")[0].days == 31


def test_a_stuck_delivery_flag_is_reported_and_the_tank_is_still_watched():
    records = [
        changed(r, filling=r.time > at(100)) if isinstance(r, Reading) else r for r in idle_tank(300, 12, (200, 999))
    ]
    seen = run(records)
    assert ([notice.type for notice in seen.notices()], seen.states) == (["delivery_flag_stuck"], ["leaking"])


@pytest.mark.parametrize("stops_at", [0, 100])
def test_a_silent_manifold_member_is_reported(stops_at):
    second = [changed(record, tank="2") for record in idle_tank(stops_at, heartbeats=False) if stops_at]
    seen = run(in_order(idle_tank(200, heartbeats=False), second), sites={"S": {"manifolds": {"1+2": ["1", "2"]}}})
    (limit,) = seen.notices("detection_limited")
    assert (limit.tank_id, limit.status, day_of(limit)) == ("1+2", "started", pytest.approx(stops_at / 24 + 3))


def test_a_site_that_has_been_silent_for_days_is_not_being_judged():
    seen = rebuilt(None, [])
    site = Site("S", PipelineSettings(), seen)
    for record in idle_tank(24 * 8):
        site.feed(record)
    site.heard(1000.0)
    assert [site.check_silence(1000.0 + hours * 3600, 7200) for hours in (1, 3, 4, 73, 74)] == [
        False,
        True,
        False,
        True,
        False,
    ]
    assert [notice.type for notice in seen.notices()] == ["site_silent", "detection_limited"]


def test_a_rebuild_never_turns_a_failed_month_into_a_pass():
    records = idle_tank(24 * 65, 1.0, (0, 24 * 22))
    first = run(records)
    failed = first.notices("monthly_result")[0]
    assert failed.result == "fail"
    for last_alert in (first.alerts[-1], None):
        again = rebuilt(last_alert, [record for record in records if record.time > at(24 * 23)])
        january = [notice for notice in again.notices("monthly_result") if notice.month == "2024-01"]
        assert all(notice.result != "pass" and notice.id != failed.id for notice in january)


@pytest.mark.parametrize("cause", ["small leak", "theft"])
def test_suspected_comes_back_as_suspected(cause):
    records = idle_tank(24 * 50, 0.36 * (cause == "small leak"), (24 * 15, math.inf))
    records = list(rewrite_readings(records, lambda day, volume: volume - 900 * (cause == "theft" and day > 28)))
    (alert, *_) = run(records).alerts
    assert alert.state == "suspected"
    seen = rebuilt(alert, [record for record in records if record.time > at(24 * 30)])
    assert seen.states == ["tight"] * (cause == "theft")
    assert all(day_of(alert) > 36 for alert in seen.alerts)
