import json
import signal

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition, murmur2

from tankwatch.messages.records import Reading
from tankwatch.messages.units import rfc3339
from tankwatch.stream.kafka.sender import Outgoing
from tests.pipeline.test_messages import frame, message, tank_block
from tests.support.pipeline import at, changed, fleet, fleet_alerts, idle_tank, in_order, replayed_alerts
from tests.support.processes import wait_for
from tests.support.stack import get, json_lines


def test_a_fleet_with_a_clean_restart_halfway_gives_replays_alerts(stack):
    half = len(fleet()) // 2
    worker = stack.start_worker().await_readiness()
    stack.publish(fleet()[:half])
    stack.drain()
    assert worker.metric("tankwatch_records_total") == half
    assert get(worker.port, "/healthz")[0] == 200
    assert worker.stop(signal.SIGTERM) == 0
    assert json_lines(worker.log)[-1]["event"] == "stopped"

    stack.publish(fleet()[half:])
    second = stack.start_worker()
    stack.drain()
    assert stack.alerts() == fleet_alerts()
    assert len(stack.messages(stack.topics.alerts)) == len(fleet_alerts())
    assert second.metric("tankwatch_records_total") == len(fleet()) - half
    for alert in stack.messages(stack.topics.alerts):
        assert alert.partition() == murmur2(alert.key(), stack.cluster.partition_count(stack.topics.alerts))

    monitor = Consumer({"bootstrap.servers": stack.broker.address, "group.id": stack.values["kafka"]["group_id"]})
    partitions = [TopicPartition(*partition) for partition in stack.partitions_of(stack.topics.inputs.values())]
    wait_for(
        lambda: sum(max(p.offset, 0) for p in monitor.committed(partitions, 10)) == len(fleet()), "committed offsets"
    )


def test_bad_records_go_to_the_dead_letters_and_the_worker_goes_on(stack):
    bad = [
        (b"{oops", "not_json"),
        (None, "not_json"),
        (message(volume=...), "missing_field"),
        (message(volume=float("nan")), "invalid_field"),
        (message(volume=-5), "invalid_field"),
        (message(pad="x" * 70_000), "too_large"),
        (message(timestamp="2099-01-01T00:00:00Z"), "future_timestamp"),
    ]
    stack.sender.send(Outgoing(stack.topics.inventory, b"S", value) for value, _ in bad)
    stack.publish(idle_tank(12, 12))
    worker = stack.start_worker()
    stack.drain()
    letters = stack.messages(stack.topics.dead_letters)
    assert [letter.value() for letter in letters] == [value for value, _ in bad]
    for offset, (letter, (_, reason)) in enumerate(zip(letters, bad, strict=True)):
        headers = {name: value.decode() for name, value in letter.headers()}
        assert headers.pop("reason").startswith(reason)
        source = {"topic": stack.topics.inventory, "partition": str(letter.partition()), "offset": str(offset)}
        assert headers == {f"source_{name}": value for name, value in source.items()}
    assert [alert["state"] for alert in stack.alerts()] == ["leaking"]
    assert worker.metric("tankwatch_rejected_records_total", reason="not_json") == 2


@pytest.mark.usefixtures("real_kafka")
def test_a_dead_letter_too_large_for_its_topic_is_cut_short(bare_stack):
    stack = bare_stack.create_topics([bare_stack.topics.inventory], config={"max.message.bytes": "5000000"})
    stack.create_topics(stack.topics.names[1:])
    gateway = Producer({"bootstrap.servers": stack.broker.address, "message.max.bytes": 5_000_000})
    gateway.produce(stack.topics.inventory, b"x" * 3_000_000, b"S")
    gateway.flush()
    stack.start_worker()
    stack.drain()
    (letter,) = stack.messages(stack.topics.dead_letters)
    assert (len(letter.value()), dict(letter.headers())["truncated_from_bytes"]) == (65_536, b"3000001")


def test_gauge_frames_with_the_site_as_key(stack):
    stack.values |= {"sites": {"Depot-7": {"units": "us", "sales_feed": False}}}
    polls = [
        frame("i201", tank_block(1, 5000 - 2 * n) + tank_block(2, 900), f"240101{n // 2:02}{n % 2 * 30:02}")
        for n in range(40)
    ]
    stack.sender.send(Outgoing(stack.topics.inventory, b"Depot-7", poll) for poll in polls)
    stack.start_worker()
    stack.drain()
    (alert,) = stack.alerts()
    assert (alert["site_id"], alert["tank_id"], round(alert["leak_rate_lph"])) == ("Depot-7", "1", 15)


def test_limits_silence_and_the_bound_on_per_tank_series(stack):
    stack.values["worker"] |= {"max_tanks_per_lane": 4, "site_silence": "2s"}
    stack.values["metrics"] |= {"max_tank_series": 2}
    site = '<b>"S*"\n{x}:é'
    tanks = [[changed(record, tank=str(n)) for record in idle_tank(8, 12 * (n == 4), site=site)] for n in range(1, 6)]
    stack.publish(in_order(*tanks))
    worker = stack.start_worker()
    stack.drain()
    assert worker.metric("tankwatch_rejected_records_total", reason="limit") == 17
    series = lambda: {
        (s.labels["site_id"], s.labels["tank_id"], s.value) for s in worker.samples("tankwatch_tank_state")
    }
    wait_for(lambda: series() == {(site, "4", 3), (site, "1", 0)}, series)

    silences = lambda: [(n["tank_id"], n["status"]) for n in stack.notices() if n["type"] == "site_silent"]
    wait_for(silences, "a site_silent notice")
    stack.publish([Reading(at(8.5), site, "1", 20_000.0)])
    wait_for(lambda: silences()[:2] == [(None, "started"), (None, "ended")], silences)
    assert len(json_lines(stack.run("status", site, "--json").stdout)) == 4
    assert all(json.loads(line) for line in worker.log.splitlines())


@pytest.mark.usefixtures("tensorflow")
def test_every_measure_and_scheme_continues_across_a_restart(stack):
    small = {"window": 20, "stride": 5, "min_memory": 10, "max_memory": 14, "buffer": 4, "alpha": 6}
    choices = {"1": ("mean", "random"), "2": ("mmd", "reservoir"), "3": ("vae", "prototype")}
    tanks = {tank: {"detector": {"measure": measure, "scheme": scheme}} for tank, (measure, scheme) in choices.items()}
    settings = {"detector": small, "leaks": {"method": "paper"}, "sites": {"S": {"tanks": tanks}}}
    stack.values |= settings
    records = in_order(
        *([changed(record, tank=tank) for record in idle_tank(400, 1.6, (300, 999))] for tank in choices)
    )
    for part in (records[: len(records) // 2], records[len(records) // 2 :]):
        stack.publish(part)
        worker = stack.start_worker()
        stack.drain()
        worker.stop(signal.SIGTERM)
    # Only replay closes the last interval.
    decided_by = rfc3339(records[-1].time)
    assert stack.alerts() == [a for a in replayed_alerts(records, **settings) if a["detected_at"] <= decided_by]
    assert {alert["evidence"]["measure"] for alert in stack.alerts()} == {"mean", "mmd", "vae"}


def test_the_outside_leaks_through_kafka_with_a_restart(stack, outside):
    files = {feed: outside / "station-sim/leaking" / f"{feed}.csv" for feed in ("inventory", "sales", "deliveries")}
    for half in (True, False):
        for path in files.values():
            header, *rows = path.read_text().splitlines()
            (stack.folder / path.name).write_text(
                "\n".join([header, *(row for row in rows if (row < "2014-01-03T01") == half)])
            )
        stack.run("publish", *(f"--{feed}={path.name}" for feed, path in files.items()))
        worker = stack.start_worker()
        stack.drain()
        worker.stop(signal.SIGTERM)
    replayed = json_lines(stack.run("replay", "--json", *(f"--{feed}={path}" for feed, path in files.items())).stdout)
    assert stack.alerts() == replayed
    assert len(replayed) == 2
