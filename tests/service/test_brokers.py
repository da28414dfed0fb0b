"""What Kafka really does, where that differs from what one might assume."""

import json
import random
import time
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AclBinding

from tankwatch.messages.units import DAY, rfc3339
from tankwatch.stream.kafka.sender import Outgoing
from tests.pipeline.test_messages import message
from tests.service.test_faults import chaos, real_kafka, set_topic
from tests.support.pipeline import idle_tank
from tests.support.processes import ROOT, wait_for
from tests.support.servers import Kafka, running
from tests.support.stack import Stack, json_lines


@real_kafka
def test_a_worker_fenced_through_its_instance_id_exits(stack):
    stack.values["kafka"]["properties"] = {"group_instance_id": "one"}
    first = stack.start_worker().await_readiness()
    stack.start_worker().await_readiness()
    assert first.popen.wait(30) == 1
    assert "fenced" in first.log.lower()


@real_kafka
def test_many_dead_letters_that_are_too_large_only_as_a_batch(stack):
    set_topic(stack, stack.topics.dead_letters, max_message_bytes=str(256 * 1024))
    noise = [random.Random(n).randbytes(250).hex().encode() for n in range(1900)]
    stack.sender.send(Outgoing(stack.topics.inventory, b"S", b"?" + value) for value in noise)
    stack.start_worker()
    stack.drain()
    assert {letter.value()[1:] for letter in stack.messages(stack.topics.dead_letters)} == set(noise)


def test_a_broker_from_before_topic_ids_gives_none(stack):
    described = SimpleNamespace(result=lambda: SimpleNamespace(topic_id="AAAAAAAAAAAAAAAAAAAAAA"))
    answers = dict.fromkeys(stack.topics.names, described)
    stack.cluster.admin = SimpleNamespace(describe_topics=lambda *_, **__: answers, poll=lambda _: None)
    assert stack.cluster.topic_ids() == ("", "", "")


@real_kafka
def test_the_right_to_describe_is_not_the_right_to_read(store, tmp_path):
    authorizer = {"authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer"}
    with (
        running(Kafka(tmp_path, properties=authorizer | {"allow.everyone.if.no.acl.found": "true"})) as broker,
        Stack(broker, store, tmp_path).create_topics() as stack,
    ):

        def allow(operation):
            binding = AclBinding("TOPIC", stack.topics.sales, "LITERAL", "User:ANONYMOUS", "*", operation, "ALLOW")
            broker.admin.create_acls([binding])[binding].result()

        allow("DESCRIBE")
        worker = stack.start_worker()
        assert "lacks Read on" in stack.run("check", expect=1).stdout
        worker.await_log("lacks Read on")
        worker.await_readiness(503)
        allow("READ")
        worker.await_readiness()


@real_kafka
def test_a_records_kafka_timestamp_is_only_the_producers_word(stack):
    # As brokers before Kafka 4 have it.
    set_topic(stack, stack.topics.inventory, message_timestamp_after_max_ms=str(2**62))
    gateway, now = Producer({"bootstrap.servers": stack.broker.address}), time.time()
    ahead = now + 3650 * DAY
    for tank, event, stamped in (("ahead", ahead, ahead), ("unset clock", now, 5)):
        value = message(tank_id=tank, timestamp=rfc3339(event))
        gateway.produce(stack.topics.inventory, value, b"S", 0, timestamp=round(1000 * stamped))
    assert gateway.flush(30) == 0
    stack.start_worker()
    stack.drain()
    (letter,) = stack.messages(stack.topics.dead_letters)
    assert (json.loads(letter.value())["tank_id"], dict(letter.headers())["reason"][:6]) == ("ahead", b"future")
    assert [tank["tank_id"] for tank in json_lines(stack.run("status", "--json").stdout)] == ["unset clock"]


@pytest.mark.parametrize("deaf_fetchers", [1, pytest.param(99, marks=chaos)])
def test_a_stall_with_no_known_cause_gets_new_clients_and_then_a_restart(stack, deaf_fetchers):
    stack.values["worker"]["stall_timeout"] = 2
    stack.publish(idle_tank(12, 12))
    worker = stack.start_worker((ROOT / "tests/service/deaf_worker.py", deaf_fetchers))
    if deaf_fetchers == 1:
        stack.drain()
        assert [alert["state"] for alert in stack.alerts()] == ["leaking"]
        wait_for(lambda: worker.metric("tankwatch_incidents_total", kind="stall"), "the incident")
        worker.await_readiness()
    else:
        assert worker.popen.wait(60) == 1
        assert "exiting so that it is restarted" in worker.log


def test_lanes_that_are_slow_to_load_are_no_stall(stack):
    stack.values["worker"]["stall_timeout"] = 3
    stack.publish(idle_tank(12, 12))
    worker = stack.start_worker((ROOT / "tests/service/slow_worker.py", 2))
    stack.drain()
    assert [alert["state"] for alert in stack.alerts()] == ["leaking"]
    assert (worker.log.count('"lane_opened"') >= 2, '"stall"' in worker.log) == (True, False)


@chaos
def test_a_long_outage_causes_no_restart(stack, store):
    stack.values["worker"]["stall_timeout"] = 1
    worker = stack.start_worker().await_readiness()
    store.stop()
    stack.publish(idle_tank(12, 12))
    wait_for(lambda: worker.metric("tankwatch_incidents_total", kind="stall") > 5, "several sets of clients")
    store.start()
    stack.drain()
    assert (worker.is_running, [alert["state"] for alert in stack.alerts()]) == (True, ["leaking"])
