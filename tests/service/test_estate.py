"""What an SRE does on purpose: restoring Redis, keying by tank, leaving a topic out, and publishing the variance."""

import json

import jsonschema
import pytest
from confluent_kafka import Producer

from tankwatch.messages.units import rfc3339
from tankwatch.stream.redis.store import Store
from tests.support.losses import one_tank
from tests.support.pipeline import at, changed, idle_tank, in_order, replayed_alerts, run
from tests.support.processes import ROOT
from tests.support.stack import expire, json_lines


def days(records, first, last):
    return [record for record in records if at(24 * first) <= record.time < at(24 * last)]


@pytest.mark.usefixtures("real_kafka")
def test_redis_restored_from_a_copy_that_is_older_than_retention(stack, store):
    leak = [
        changed(record, tank="2", site="S001")
        for record in idle_tank(24 * 45, 12, (24 * 27, 24 * 36), heartbeats=False)
    ]
    records, worker = in_order(one_tank(days=45).records(), leak), stack.start_worker()
    stack.publish(days(records, 0, 25))
    stack.drain()
    keys = [Store(stack.settings).lane_key(lane) for lane in range(stack.partitions)]
    copy = {key: store.client.hgetall(key) for key in keys}
    stack.publish(days(records, 25, 34))
    stack.drain()
    worker.stop()
    expire(stack)
    for key, fields in copy.items():
        store.client.delete(key)
        store.client.hset(key, mapping=fields)
    stack.start_worker()
    stack.publish(days(records, 34, 46))
    stack.drain()
    assert [(alert["tank_id"], alert["sequence"], alert["state"]) for alert in stack.alerts()] == [
        ("2", 1, "leaking"),
        ("2", 2, "tight"),
    ]
    kinds = [notice["type"] for notice in stack.notices()]
    assert (kinds.count("monthly_result"), kinds.count("sudden_loss")) == (2, 0)


def test_a_site_that_is_keyed_by_tank_is_judged(stack):
    gateway = Producer({"bootstrap.servers": stack.broker.address})
    for partition, (tank, rate) in enumerate({"1": 0, "2": 12}.items()):
        for record in idle_tank(24 * 7, rate, (100, 1e9)):
            outgoing = stack.outgoing(changed(record, tank=tank))
            gateway.produce(outgoing.topic, outgoing.value, tank.encode(), partition)
    gateway.flush()
    stack.start_worker()
    stack.drain()
    assert [(alert["tank_id"], alert["state"]) for alert in stack.alerts()] == [("2", "leaking")]
    assert [tank["state"] for tank in json_lines(stack.run("status", "--json").stdout)] == ["leaking", "tight"]
    assert ([notice["type"] for notice in stack.notices()], stack.messages(stack.topics.dead_letters)) == (
        ["site_spread"],
        [],
    )


@pytest.mark.usefixtures("real_kafka")
def test_a_missing_output_topic_is_named_and_not_created(bare_stack):
    bare_stack.create_topics([name for name in bare_stack.topics.names if name != bare_stack.topics.notices])
    worker = bare_stack.start_worker()
    worker.await_log(f"topic {bare_stack.topics.notices}")
    worker.await_readiness(503)
    assert bare_stack.topics.notices not in bare_stack.broker.admin.list_topics().topics


def test_after_a_kill_the_variance_topic_equals_a_replay(stack):
    topic = stack.values["kafka"]["topics"]["variance"] = f"{stack.topics.alerts}.variance"
    stack.create_topics([topic])
    records, worker = one_tank(days=12, lph=12, leak_days=(3, 99)).records(), stack.start_worker()
    stack.publish(days(records, 0, 3))
    stack.drain()
    stack.publish(days(records, 3, 13))
    worker.stop(9)
    stack.start_worker()
    stack.drain()
    published = stack.events(topic)
    jsonschema.validate(published[0], json.loads((ROOT / "docs/schemas/variance.json").read_text()))
    expected = [(rfc3339(one.end), one.kind, round(one.variance, 6)) for one in run(records).intervals]
    assert len(published) > len(expected) - 30
    assert [(one["end"], one["kind"], one["variance_l"]) for one in published] == expected[: len(published)]


@pytest.mark.usefixtures("real_kafka")
def test_linked_tanks_survive_a_kill_a_rebalance_and_a_rebuild(stack, store):
    records, worker = one_tank(days=46, lph=3, leak_days=(14, 32), manifolds=True).records(), stack.start_worker()
    expected = replayed_alerts(records)
    assert (expected[-1]["state"], len(expected[-1]["judged_with"])) == ("tight", 1)
    stack.publish(days(records, 0, 10))
    stack.drain()
    stack.publish(days(records, 10, 16))
    worker.stop(9)
    survivor = stack.start_worker()
    stack.drain()
    stack.publish(days(records, 16, 25))
    visitor = stack.start_worker().await_readiness()
    stack.drain()
    visitor.stop(15)
    survivor.stop(15)
    store.client.flushall()
    stack.start_worker()
    stack.publish(days(records, 25, 47))
    stack.drain()
    assert stack.alerts() == expected
