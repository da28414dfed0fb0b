"""A backfill may add knowledge, and never takes any away."""

import random
from collections import Counter
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import START, Habit, Scenario
from tankwatch.messages.records import Delivery, Reading, Sale
from tankwatch.messages.units import DAY
from tankwatch.pipeline.rejoining.handover import FILLED, hand_over, judge_afresh
from tankwatch.pipeline.rejoining.union import in_turn, unite
from tankwatch.pipeline.site import Site
from tankwatch.settings.pipeline import PipelineSettings
from tests.support.losses import one_tank
from tests.support.pipeline import Seen, changed

DAYS = 36


@cache
def history():
    """Tank 1 leaks from day 15, and tank 2 is tight."""
    plan = {"groups_gph": (0.5, 0.0), "leak_days": (15, 999), "glitches": False, "shift_scale": 0.0}
    return in_turn(simulate_site(Scenario(seed=320, days=DAYS, tanks_per_group=1, **plan), 0).records())


def day(record):
    return (record.time - START) / DAY


def fed(records):
    seen = Seen()
    site = Site("S001", PipelineSettings(), seen)
    for record in records:
        site.feed(record)
    return site, seen


def backfilled(files, heard, kept, unread=()):
    """`heard` is what the worker has read, and `kept` the part of that which Kafka still has."""
    old, seen = fed(heard)[0], Seen()
    before, union = {name: tank.state for name, tank in old.tanks.items()}, unite(files, kept, unread)
    site = Site("S001", PipelineSettings(), seen)
    assert judge_afresh(site, union, before) == []
    past = seen.events.copy()
    seen.events.clear()
    added, live_from = Counter(record.tank for record in union.added), min(r.time for r in (*heard, *unread))
    outcomes, _ = hand_over(site, past, before, added, live_from)
    after = {name: (site.tanks[name].state if outcomes[name] == FILLED else before.get(name)) for name in outcomes}
    return before, after, seen, site


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_however_the_history_is_cut_nothing_is_lost_and_no_false_alert_is_sent(seed):
    rng, records = random.Random(seed), history()
    live_from, expired_until, read_until = sorted(rng.uniform(0, DAYS) for _ in range(3))
    heard = [r for r in records if live_from <= day(r) < read_until + 0.1]
    site_span = sorted(rng.uniform(-10, DAYS + 10) for _ in range(2))
    spans = {
        (tank, kind): rng.choice([site_span, site_span, (0, 0) if kind is not Sale else site_span])
        for tank in "12"
        for kind in (Reading, Sale, Delivery)
    }
    files = [r for r in records if spans[r.tank, type(r)][0] <= day(r) < spans[r.tank, type(r)][1]]
    unread = [r for r in records if day(r) >= read_until + 0.1] * rng.randrange(2)
    before, after, seen, _ = backfilled(files, heard, [r for r in heard if day(r) >= expired_until], unread)
    assert {(alert.tank_id, alert.state) for alert in seen.alerts} <= {("1", "leaking"), ("1", "suspected")}
    for name, old in before.items():
        assert old.live.verdict.state != "leaking" or after[name].live.verdict.state == "leaking"
        assert all(month in after[name].learnt.history.months for month in old.learnt.history.months)


def outage(record):
    return 33 < day(record) < 33.3


@pytest.mark.parametrize(
    ("in_files", "is_live"),
    [
        pytest.param(lambda r: day(r) < 33, lambda r: day(r) >= 32.5, id="they overlap"),
        pytest.param(lambda r: day(r) < 33.1, lambda r: day(r) >= 33.1, id="they meet"),
        pytest.param(lambda r: True, lambda r: day(r) >= 32 and not outage(r), id="a short outage"),
        pytest.param(lambda r: True, lambda r: day(r) >= 32 and r.tank == "2", id="only a neighbour is live"),
        pytest.param(lambda r: True, lambda r: day(r) > 35 or (day(r) > 32 and r.time % 3 == 0), id="fragments"),
    ],
)
def test_where_nothing_is_missing_it_equals_a_replay(in_files, is_live):
    # The office stamps each ticket five minutes later than the gateway does.
    files = [
        changed(r, time=r.time + 300) if isinstance(r, Delivery) and is_live(r) else r for r in history() if in_files(r)
    ]
    live = list(filter(is_live, history()))
    _, after, _, _ = backfilled(files, live, live)
    for name, tank in fed(history())[0].tanks.items():
        assert (after[name].live.verdict.state, after[name].live.month) == (tank.live.verdict.state, tank.live.month)
        assert after[name].learnt.history.months == tank.judge.learnt.history.months


@pytest.mark.parametrize("hours", [1, 2.5, 30])
def test_trade_between_the_files_and_the_live_feed_is_no_loss(hours):
    live = [r for r in history() if day(r) >= 33.1 + hours / 24]
    files = [r for r in history() if day(r) < (34.5 if isinstance(r, Delivery) else 33.1)]
    _, after, seen, _ = backfilled(files, live, live)
    assert ([alert.tank_id for alert in seen.alerts], after["2"].live.month.had_sudden_loss) == (["1"], False)


def test_sales_in_another_form_do_not_count_twice():
    singles, totals = one_tank(days=9).records(), one_tank(days=9, habits=(Habit.hourly_totals,)).records()
    union = unite([r for r in totals if day(r) < 6], [r for r in singles if day(r) > 4], [])
    sold = lambda records: sum(record.volume for record in records if isinstance(record, Sale))
    assert sold(union.records) == pytest.approx(sold(singles), rel=0.003)
