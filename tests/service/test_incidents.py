"""Faults that no design can hide. Each gets a clear message, and loses nothing that is still there."""

import signal

import pytest
from confluent_kafka import murmur2
from confluent_kafka.admin import NewPartitions

from tankwatch.stream.redis import checkpoint
from tankwatch.stream.redis.store import Store
from tests.service.test_faults import delete_records, parts, real_kafka
from tests.support.pipeline import at, fleet_alerts, idle_tank, replayed_alerts
from tests.support.processes import wait_for

LEAK = idle_tank(24 * 40, 0.8, (24 * 10, 24 * 30))


def days(first, last):
    return [record for record in LEAK if at(24 * first) <= record.time < at(24 * last)]


def run_until_drained(stack, records):
    stack.publish(records)
    worker = stack.start_worker().await_readiness()
    stack.drain()
    assert worker.stop(signal.SIGTERM) == 0
    return worker.log


def assert_one_whole_episode(stack):
    story = lambda alerts: [(alert["sequence"], alert["state"]) for alert in alerts]
    assert story(stack.alerts()) == story(replayed_alerts(LEAK))


def key_of(stack, site="S"):
    return Store(stack.settings).lane_key(murmur2(site.encode(), stack.cluster.partition_count(stack.topics.sales)))


def add_partitions(stack, names, count):
    for answer in stack.broker.admin.create_partitions([NewPartitions(name, count) for name in names]).values():
        answer.result()
    wait_for(lambda: all(stack.cluster.partition_count(name) == count for name in names), "the new partitions")


@real_kafka
def test_a_stored_offset_that_retention_has_removed(stack):
    run_until_drained(stack, days(0, 20))
    stack.publish(days(20, 23))
    delete_records(stack, stack.cluster.end_offsets(stack.partitions_of(stack.topics.inputs.values())))
    assert "retention removed offsets 960 to 1103" in run_until_drained(stack, days(23, 40))
    assert_one_whole_episode(stack)


@real_kafka
@pytest.mark.parametrize("while_running", [False, pytest.param(True, marks=pytest.mark.chaos)])
def test_a_recreated_topic(stack, while_running):
    stack.publish(days(0, 15))
    worker = stack.start_worker()
    stack.drain()
    if not while_running:
        worker.stop()
    stack.broker.admin.delete_topics([stack.topics.inventory])[stack.topics.inventory].result()
    wait_for(lambda: stack.topics.inventory not in stack.broker.admin.list_topics().topics, "the deletion")
    stack.create_topics([stack.topics.inventory])
    stack.publish(days(15, 40))  # More than before, so the old offset exists again.
    (worker if while_running else stack.start_worker()).await_log("was recreated")
    stack.drain()
    assert stack.alerts() == replayed_alerts(LEAK)


@real_kafka
def test_missing_topics_are_waited_for_and_unequal_counts_are_refused(bare_stack):
    worker = bare_stack.start_worker()
    worker.await_log("--create-topics")
    worker.await_readiness(503)
    bare_stack.create_topics([bare_stack.topics.sales], partitions=2)
    bare_stack.create_topics([name for name in bare_stack.topics.names if name != bare_stack.topics.sales])
    assert worker.popen.wait(60) == 1
    assert "equal partition counts" in worker.log
    assert "the input topics differ" in bare_stack.run("check", expect=1).stdout


@real_kafka
def test_adding_partitions_as_documented(stack):
    first, second = parts(2)
    run_until_drained(stack, first)
    add_partitions(stack, list(stack.topics.inputs.values()), 8)
    assert "tankwatch repartition" in stack.run("run", expect=1).stderr
    assert "Moved 0" not in stack.run("repartition").stdout
    assert "Moved 0" in stack.run("repartition").stdout
    stack.sender = type(stack.sender)(stack.settings.kafka)  # A gateway must restart too, to see the new count.
    log = run_until_drained(stack, second)
    assert stack.alerts() == fleet_alerts()
    assert "site_split" not in log
    assert "no checkpoint" not in log


def test_a_corrupt_tank_is_set_aside_and_keeps_its_leak_while_the_others_go_on(stack, store):
    first, second = parts(2)
    run_until_drained(stack, days(0, 20) + first)
    field = checkpoint.tank_fields("S", "1")[1]
    store.client.hset(key_of(stack), field, b"garbage")
    assert "corrupt" in stack.run("status").stderr
    assert "set aside" in run_until_drained(stack, days(20, 40) + second)
    assert store.client.hget(key_of(stack), checkpoint.SET_ASIDE + field) == b"garbage"
    assert [alert for alert in stack.alerts() if alert["site_id"] != "S"] == fleet_alerts()
    assert [alert["state"] for alert in stack.alerts() if alert["site_id"] == "S"][-2:] == ["leaking", "tight"]


def test_a_corrupt_position_rebuilds_the_lane(stack, store):
    run_until_drained(stack, days(0, 20))
    store.client.hset(key_of(stack), checkpoint.POSITION, b"garbage")
    assert "position is corrupt" in run_until_drained(stack, days(20, 40))
    assert stack.alerts() == replayed_alerts(LEAK)
    assert len(store.client.keys("*:set-aside:*")) == 1


def test_a_newer_checkpoint_stops_the_worker_and_is_left_untouched(stack, store):
    newer = {b"format": b"99", b"position": b"something new"}
    store.client.hset(key_of(stack), mapping=newer)
    assert "format 99" in stack.run("run", expect=1).stderr
    assert store.client.hgetall(key_of(stack)) == newer
