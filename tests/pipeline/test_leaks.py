import math
import random

import numpy as np
import pytest

from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import Gauge, LeakShape, Scenario
from tankwatch.messages.records import Delivery, Reading, Reset, Sale
from tankwatch.messages.units import DAY, US_GALLON
from tests.support.pipeline import at, changed, hours_of, idle_tank, in_order, run

THREE_GPH = 3 * US_GALLON


@pytest.mark.parametrize("start", [0, 7.01, 7.3, 500.45])
@pytest.mark.parametrize(("noise", "step"), [(0, 0), (0.3, 0), (0.1, 1), (0.1, US_GALLON)])
def test_three_gallons_an_hour_is_leaking_within_three_hours(start, noise, step):
    (alert,) = run(idle_tank(start + 8, THREE_GPH, (start, math.inf), noise, step)).alerts
    assert (alert.state, alert.reason) == ("leaking", "large_loss")
    assert hours_of(alert) - start <= 3
    assert alert.leak_rate_interval_lph[0] <= THREE_GPH <= alert.leak_rate_interval_lph[1]


@pytest.mark.parametrize("rate", [4, 10, 60, 400])
@pytest.mark.parametrize("step", [0, 8, 16])
def test_a_large_loss_is_one_alert_and_one_recovery_even_in_whole_millimetres(rate, step):
    seen = run(idle_tank(24 * 20, rate, (100, 100 + min(120, 12_000 / rate)), step=step))
    assert [state for state in seen.states if state != "suspected"] == ["leaking", "tight"]
    assert hours_of(seen.alerts[-2]) - 100 <= (24 if rate >= 10 else 76)


@pytest.mark.parametrize("size", [-3000, -40, -6, 6, 3000])
@pytest.mark.parametrize("lasts", [0.5, math.inf], ids=["spike", "step"])
def test_one_spike_or_step_is_never_a_leak(size, lasts):
    records = [
        changed(record, volume=record.volume + size)
        if isinstance(record, Reading) and at(200) <= record.time < at(200 + lasts)
        else record
        for record in idle_tank(400)
    ]
    is_theft = size < -1000 and lasts == math.inf
    assert run(records).states == ["suspected", "tight"] * is_theft


@pytest.mark.parametrize("method", ["tankwatch", "paper"])
def test_a_slow_leak_and_its_repair(method):
    seen = run(idle_tank(24 * 150, 0.76, (24 * 40, 24 * 120)), leaks={"method": method})
    leaking, tight = (alert for alert in seen.alerts if alert.state != "suspected")
    assert (leaking.state, tight.state, tight.previous_state) == ("leaking", "tight", "leaking")
    assert 0 < hours_of(leaking) / 24 - 40 < 4
    assert 0 < hours_of(tight) / 24 - 120 < 4
    assert [alert.sequence for alert in seen.alerts] == list(range(1, len(seen.alerts) + 1))
    assert abs(leaking.onset_at.timestamp() - at(24 * 40)) < 3 * DAY


@pytest.mark.parametrize("rate", [-0.8, -12])
def test_neither_a_gain_nor_its_end_is_a_leak(rate):
    assert run(idle_tank(24 * 70, rate, (24 * 20, 24 * 45))).alerts == []


def test_a_leak_from_the_first_day_is_found_and_never_absorbed():
    seen = run(idle_tank(24 * 400, 0.7))
    assert seen.states[-1] == "leaking"
    assert "tight" not in seen.states
    assert hours_of(seen.alerts[-1]) < 24 * 10
    assert {notice.result for notice in seen.notices("monthly_result")} == {"fail"}


def test_a_tank_with_no_thermometer_or_sales_feed_is_still_watched():
    records = [
        changed(record, temperature=None) for record in idle_tank(24 * 45, 0.76, (24 * 30, math.inf), heartbeats=False)
    ]
    assert run(records, sales_feed=False).states[-1:] == ["leaking"]


@pytest.mark.parametrize(
    "hardship",
    [{"never_idle": True}, {"leak": LeakShape.mid_wall}, {"gauge": Gauge.gallon}, {"gauge": Gauge.litre}],
    ids=str,
)
def test_hard_leaks_are_found_and_stay_one_episode(hardship):
    site = simulate_site(Scenario(seed=4, days=90, tanks_per_group=2, groups_gph=(0.35, 0.0), **hardship), 0)
    alerts = run(site.records()).alerts
    for truth in site.truths:
        times = [a.detected_at.timestamp() for a in alerts if a.tank_id == truth.tank and a.state == "leaking"]
        assert [0 < time - (truth.start or 0) < 10 * DAY for time in times] == [True] * bool(truth.start)


def test_leak_state_does_not_depend_on_tickets():
    records = simulate_site(Scenario(seed=4, days=50, tanks_per_group=1, groups_gph=(0.3, 3.0)), 0).records()
    alerts = run(records).alerts
    assert len(alerts) >= 3
    assert run([record for record in records if not isinstance(record, Delivery)]).alerts == alerts


def test_monthly_results_follow_the_rule():
    records = [record for record in idle_tank(24 * 95) if not at(24 * 33) < record.time < at(24 * 59)]
    january, february, march = run(records).notices("monthly_result")
    assert [(n.month, n.result) for n in (january, february, march)] == [
        ("2024-01", "pass"),
        ("2024-02", "inconclusive"),
        ("2024-03", "pass"),
    ]
    assert abs(january.leak_rate_lph) < january.threshold_lph <= january.minimum_detectable_leak_lph / 2 <= 0.757 / 2
    assert run(idle_tank(24 * 33, -1.0)).notices("monthly_result")[0].result == "fail"


@pytest.mark.parametrize("remove", [False, True])
def test_a_reset_ends_the_episode_and_a_leak_that_goes_on_is_found_again(remove):
    seen = run(
        in_order(idle_tank(60, 12), [Reset(at(30.2), "S", "1", "repaired", remove), Reset(at(31), "S", "9", "typo")])
    )
    assert [(a.sequence, a.state, a.reason) for a in seen.alerts] == [
        (1, "leaking", "large_loss"),
        (2, "learning", "removed" if remove else "reset"),
        (3, "leaking", "large_loss"),
    ]
    assert seen.notices("tank_removed" if remove else "tank_reset")[0].reason == "repaired"
    assert seen.rejected == ["unknown_tank"]


@pytest.mark.parametrize("seed", range(30))
def test_absurd_but_valid_telemetry_never_breaks_the_estimate(seed):
    rng = random.Random(seed)
    wild = lambda usual, share: rng.choice([0.0, 1e-9, 1.0, 300.0, 1e4, 1e7]) if rng.random() < share else usual
    share, hour, records = rng.choice([0.02, 0.3, 1.0]), 0.0, []
    for _ in range(700):
        hour += rng.choice([1e-6, 0.01, 3, 29, 200]) if rng.random() < share / 5 else 0.5
        measures = [rng.choice([None, wild(usual, share)]) for usual in (20.0, 1500.0, 5.0)]
        records.append(Reading(at(hour), "S", "1", wild(20_000 - hour, share), *measures))
        records.append(Sale(at(hour), "S", "1", wild(0.0, share)))
        if rng.random() < share / 10:
            records.append(Delivery(at(hour), "S", "1", wild(5000.0, share), started=at(hour - wild(1, share))))
    seen = run(records)
    learnt = seen.sites["S"].tanks["1"].judge.learnt
    nights = learnt.nights
    parts = (learnt.books.trend.table, nights.trend.table, nights.noise.sizes, nights.trailing, nights.chart.sums)
    assert all(np.isfinite(part).all() for part in parts)
    assert all(math.isfinite(alert.leak_rate_lph) and alert.leak_rate_lph >= 0 for alert in seen.alerts)
