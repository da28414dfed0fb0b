"""Events depend on what the topics hold, not on how they interleave, nor on batches or snapshots."""

import random
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import Fault, Scenario
from tankwatch.messages.records import Delivery, Reading, Sale
from tankwatch.messages.units import HOUR, MINUTE
from tankwatch.pipeline.site import Site
from tankwatch.settings.pipeline import PipelineSettings
from tankwatch.stream.lanes.merge import LaneMerge
from tests.support.pipeline import Restorable, Seen, at, idle_tank, in_order, run

FAULTS = (Fault.spike, Fault.gauge_silent, Fault.failed_poll, Fault.delivery_without_ticket)


@cache
def site():
    return simulate_site(Scenario(seed=8, days=18, tanks_per_group=1, groups_gph=(0.5, 3.0), faults=FAULTS), 0)


def promised(seen):
    return sorted(event.model_dump_json() for event in seen.events if getattr(event, "type", "") != "level_falling")


@cache
def expected():
    seen = run(site().records())
    assert len(seen.alerts) >= 2
    assert len(seen.notices()) >= 8
    return promised(seen)


def arrivals(rng, readings_delay, sales_delay):
    """Each topic arrives in bursts, up to its delay late. Sales come a little out of order, and some come twice."""
    burst = lambda record, delay: -(-record.time // delay) * delay
    timed = [(burst(record, readings_delay), record.time, record) for record in site().readings]
    for record in site().sales:
        for _ in range(1 + (rng.random() < 0.05)):
            order = record.time + rng.uniform(0, 25 * MINUTE)
            timed.append((max(order, burst(record, sales_delay)), order, record))
    timed += [(record.time + rng.uniform(0, 25 * MINUTE), record.time, record) for record in site().deliveries]
    return [record for *_, record in sorted(timed, key=lambda entry: entry[:2])]


DELAYS = st.sampled_from([1.0, HOUR, 9 * HOUR, 48 * HOUR])


@settings(max_examples=25)
@given(st.integers(0, 9999), DELAYS, DELAYS, st.sampled_from([7, 500, 5000]))
def test_any_interleaving_batch_size_and_snapshot_point_gives_the_same_events(seed, readings_delay, sales_delay, batch):
    rng, config, seen = random.Random(seed), PipelineSettings(), Seen()
    records = arrivals(rng, readings_delay, sales_delay)
    kept, merge = Restorable(site().id, config, seen), LaneMerge([0, 0, 0])
    while records:
        size = rng.randint(1, batch)
        for record in records[:size]:
            queue = merge.queues[[Reading, Sale, Delivery].index(type(record))]
            queue.push(record.time, queue.fetched, 1, record)
        del records[:size]
        merge.start_round([queue.fetched for queue in merge.queues])
        while released := merge.release(rng.randint(1, batch)):
            for record in released:
                kept.site.feed(record)
            if rng.random() < batch / 400:
                kept.restore(config) if rng.random() < 0.5 else kept.save()
    kept.site.finish()
    assert promised(seen) == expected()


def test_a_changed_setting_relearns_only_the_tanks_that_it_touches_and_keeps_their_state():
    seen = Seen()
    kept = Restorable(site().id, PipelineSettings(), seen)
    for record in site().records():
        if record.time < at(24 * 12):
            kept.site.feed(record)
    seen.events.clear()
    kept.restore(
        PipelineSettings(detector={"gamma": 5}, sites={site().id: {"tanks": {"1": {"detector": {"measure": "mmd"}}}}})
    )
    assert [(event.type, event.tank_id) for event in seen.events] == [("detector_relearning", "1")]
    first, second = (kept.site.tanks[name].live for name in "12")
    assert first.change_points.cursor.count == 0 < second.change_points.cursor.count
    assert first.verdict.state == "leaking"


def test_the_detectors_memory_is_written_only_when_it_changes():
    pipeline, written = Site("S", PipelineSettings(detector={"alpha": 50}, leaks={"method": "paper"}), Seen()), 0
    for record in idle_tank(24 * 30):
        pipeline.feed(record)
        written += sum(parts.memory is not None for _, parts in pipeline.snapshot_changed_tanks())
    assert written == 1 + 50 + (24 * 30 * 2 - 590) // 150


@pytest.mark.parametrize("retained_from", [0, 24 * 12, 24 * 25])
def test_a_rebuild_repeats_nothing_and_keeps_an_open_leak_open(retained_from):
    records = idle_tank(24 * 60, 0.8, (24 * 10, 24 * 40))
    *before, repair = run(records).alerts
    seen = Seen()
    rebuilt = Site("S", PipelineSettings(), seen)
    rebuilt.resume_from(before[-1])
    for record in in_order(record for record in records if record.time >= at(retained_from)):
        rebuilt.feed(record)
        assert rebuilt.tanks["1"].live.verdict.announced.state == "leaking" or record.time > at(24 * 40)
    (alert,) = seen.alerts
    assert (alert.state, alert.previous_state, alert.sequence) == ("tight", "leaking", repair.sequence)
    assert alert == repair or retained_from
