"""Tanks that share fuel, and fuel that only moved."""

import random
from functools import cache

import numpy as np
import pytest

from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import START, Habit, Scenario
from tankwatch.messages.records import Reading, Sale
from tankwatch.messages.units import DAY
from tankwatch.settings.pipeline import PipelineSettings
from tests.support.losses import day_of, results
from tests.support.pipeline import Restorable, Seen, changed, in_order, run


@cache
def site(tanks=2, days=34, lph=(0.0,), **more):
    more = {"glitches": False, "shift_scale": 0.0, "leak_days": (18, 999), "seed": 310} | more
    groups = tuple(rate / 3.785 for rate in lph)
    return simulate_site(Scenario(days=days, tanks_per_group=tanks // len(lph), groups_gph=groups, **more), 0)


def siphoned(simulated, tanks, days=(0, 999), minutes_apart=0):
    """While the siphon is open, each half hour evens out a fifth of what these tanks have gained or lost apart."""
    readings = [[r for r in simulated.readings if r.tank == tank] for tank in tanks]
    moves = np.diff([[r.volume for r in column] for column in readings], prepend=0).clip(max=50)
    lead, flowed, rewritten = np.zeros(len(tanks)), np.zeros(len(tanks)), []
    for at, poll in enumerate(zip(*readings, strict=True)):
        if at and days[0] < at / 48 < days[1]:
            lead += moves[:, at] - moves[:, at].mean()
            flowed, lead = flowed * 0.998 - lead / 5, lead * 0.8
        for number, reading in enumerate(poll):
            volume, time = reading.volume + flowed[number] + 30_000, reading.time + 60 * minutes_apart * number
            rewritten.append(changed(reading, time=time, volume=float(volume), height=None, temperature=15.0))
    others = [r for r in simulated.records() if not (isinstance(r, Reading) and r.tank in tanks)]
    return in_order(others, rewritten)


def shifted(records, litres):
    """`litres` takes a reading's tank and day."""
    return [
        changed(r, volume=r.volume + litres(r.tank, (r.time - START) / DAY), height=None)
        if isinstance(r, Reading)
        else r
        for r in records
    ]


def links(seen):
    return [(notice.status, notice.tank_ids, notice.cause) for notice in seen.notices("tanks_linked")]


def test_a_siphoned_pair_is_found_and_its_leak_is_one_episode():
    seen = run(site(1, lph=(1.5,), manifolds=True).records())
    assert links(seen) == [("started", ["1a", "1b"], "siphon")]
    assert "manifolds" in seen.notices("tanks_linked")[0].summary
    assert (seen.states.count("leaking"), 18 < day_of(seen.alerts[0]) < 26) == (1, True)
    assert {(alert.tank_id, *alert.judged_with) for alert in seen.alerts} == {("1a", "1b")}
    months = [(month.tank_id, month.judged_with, month.result) for month in seen.notices("monthly_result")]
    assert months == [("1a", ["1b"], "fail"), ("1b", ["1a"], "fail")]


def test_a_linked_months_balance_holds_every_members_litres():
    seen = run(site(1, manifolds=True).records())
    published = sum(interval.variance for interval in seen.intervals if interval.end < START + 31 * DAY)
    assert seen.notices("monthly_result")[0].balance["variance_l"] == pytest.approx(published, abs=0.1)
    assert (seen.alerts, results(seen)) == ([], ["pass", "pass"])


def test_settings_win():
    seen = run(site(1, manifolds=True).records(), sites={"S001": {"manifolds": {"1": ["1a", "1b"]}}})
    assert [(month.tank_id, month.judged_with) for month in seen.notices("monthly_result")] == [("1", [])]


@pytest.mark.parametrize("habit", [Habit.blended_grade, Habit.swapped_nozzles])
def test_sales_that_are_booked_across(habit):
    seen = run(site(habits=(habit,)).records())
    assert (links(seen), "leaking" in seen.states) == ([("started", ["1", "2"], "booked_across")], False)


def test_three_of_four_tanks_polled_minutes_apart_from_a_later_day_until_it_ends():
    seen = run(siphoned(site(4), "124", days=(10, 22), minutes_apart=1))
    assert links(seen) == [(status, ["1", "2", "4"], "siphon") for status in ("started", "ended")]
    assert [round(day_of(notice) / 5) for notice in seen.notices("tanks_linked")] == [2, 5]
    assert "leaking" not in seen.states


def test_two_tanks_that_leak_at_once_are_not_linked_or_excused():
    seen = run(site(lph=(12.0,)).records())
    assert (links(seen), sorted(a.tank_id for a in seen.alerts if a.state == "leaking")) == ([], ["1", "2"])


@pytest.mark.parametrize(("litres", "hours"), [(1500, 0.4), (400, 0.4), (900, 3)])
def test_a_transfer_is_a_notice_and_fails_no_month(litres, hours):
    share = lambda day: min(max((day - 20.3) * 24 / hours, 0), 1)
    seen = run(shifted(site().records(), lambda tank, day: litres * share(day) * (1 if tank == "2" else -1)))
    (notice,) = seen.notices("transfer")
    assert (notice.from_tank_id, notice.to_tank_id, notice.volume_l) == ("1", "2", pytest.approx(litres, rel=0.25))
    assert (seen.alerts, links(seen), results(seen)) == ([], [], ["pass", "pass"])


def test_a_transfer_is_found_beside_a_load_that_has_no_ticket():
    moved = lambda day: 1500 * min(max((day - 20.3) * 24 / 3, 0), 1)
    litres = lambda tank, day: moved(day) + 9000 * (day > 20.36) if tank == "2" else -moved(day)
    seen = run(shifted(site().records(), litres))
    assert (len(seen.notices("transfer")), seen.alerts, results(seen)) == (1, [], ["pass", "pass"])


def test_a_transfer_that_arrives_short_is_a_loss():
    seen = run(shifted(site().records(), lambda tank, day: (day > 20.3) * (600 if tank == "2" else -1500)))
    assert (seen.notices("transfer"), len(seen.notices("sudden_loss"))) == ([], 1)


def test_two_tanks_that_swap_numbers_lose_nothing():
    swap = lambda r: changed(r, tank={"1": "2", "2": "1"}[r.tank]) if r.time > START + 20.7 * DAY else r
    seen = run(map(swap, site().records()))
    assert (len(seen.notices("transfer")), seen.alerts, "fail" in results(seen)) == (1, [], False)


@pytest.mark.parametrize(("litres", "hours", "returns"), [(240, 6, True), (2500, 20, True), (240, 30, False)])
def test_fuel_that_comes_back_within_a_day_withdraws_its_loss(litres, hours, returns):
    seen = run(shifted(site(1).records(), lambda _, day: -litres * (0 < day - 20.6 < hours / 24)))
    assert [notice.volume_l for notice in seen.notices("loss_returned")] == [pytest.approx(litres, rel=0.15)] * returns
    assert (seen.alerts[-1].reason == "explained", results(seen)) == (returns, ["pass" if returns else "fail"])


@pytest.mark.parametrize("late", [Reading, Sale])
def test_links_do_not_depend_on_how_the_topics_interleave_nor_on_restarts(late):
    records = site(1, days=24, lph=(1.5,), manifolds=True).records()
    arrival = lambda record: -(-record.time // (DAY / 2)) * DAY / 2 if isinstance(record, late) else record.time
    seen, rng = Seen(), random.Random(0)
    kept = Restorable("S001", PipelineSettings(), seen)
    for record in sorted(records, key=lambda record: (arrival(record), record.time)):
        kept.site.feed(record)
        if rng.random() < 0.01:
            kept.restore(PipelineSettings())
    kept.site.finish()
    promised = lambda seen: sorted(
        e.model_dump_json() for e in seen.events if getattr(e, "type", "") != "level_falling"
    )
    assert promised(seen) == promised(run(records))
