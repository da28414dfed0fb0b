"""One worker with 1,000 and with 100,000 tanks that have half a year of learnt state."""

import json
import time
from collections import defaultdict
from itertools import count, cycle, islice
from threading import Event, Thread

import numpy as np
from confluent_kafka import Consumer, TopicPartition, murmur2

from benchmarks.common import machine, markdown, record, servers
from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import START, Scenario
from tankwatch.messages.units import DAY, HOUR
from tankwatch.packing import pack
from tankwatch.pipeline.site import Site
from tankwatch.pipeline.tank import Output
from tankwatch.settings.pipeline import PipelineSettings
from tankwatch.stream.redis import checkpoint
from tankwatch.stream.redis.store import Store
from tests.support.pipeline import changed, idle_tank, in_order
from tests.support.processes import wait_for
from tests.support.stack import Stack, json_lines

TANKS_PER_LANE, BACKLOG, PROBES = 5000, 1_500_000, 300
NOW = START + 200 * DAY
RECORDS_PER_TANK_DAY = 220
# A large fleet is checkpointed only every two minutes.
DRAIN_SECONDS = 300


def templates():
    """Twelve sites, two hours apart on the clock: each one's stored fields at NOW, and its records after."""
    made = []
    for index in range(12):
        records = simulate_site(Scenario(seed=9, days=210, tanks_per_group=48, groups_gph=(0.0,)), index).records()
        site = Site("template", PipelineSettings(), Output())
        for entry in records:
            entry.time -= 2 * HOUR * index
            if entry.time <= NOW:
                site.feed(entry)
        made.append((dict(checkpoint.changed_fields(site)), [entry for entry in records if entry.time > NOW]))
    return made


def store_fleet(stack, sites):
    store, inputs, lanes = Store(stack.settings), stack.cluster.inputs(), defaultdict(dict)
    for name, (fields, _) in sites.items():
        lanes[murmur2(name.encode(), inputs.partitions)] |= {
            key.replace(b"template", name.encode()): value for key, value in fields.items()
        }
    position = pack(checkpoint.Position((0, 0, 0), inputs.topic_ids, inputs.partitions))
    for lane, fields in lanes.items():
        store.claim(lane).write(fields | {checkpoint.POSITION: position})


def telemetry(sites, made):
    """Every site's records from NOW on, a quarter of an hour at a time."""
    for quarter in count():
        due = {id(later): [entry for entry in later if (entry.time - NOW) // 900 == quarter] for _, later in made}
        yield from in_order(changed(entry, site=name) for name, (_, later) in sites.items() for entry in due[id(later)])


def alert_latencies(stack, background, records_per_second):
    """From sending the reading that decides a large loss to reading its alert, amid the fleet's live traffic."""
    history = [changed(entry, time=entry.time - START + NOW) for entry in idle_tank(2.5, 12)]
    stack.publish(in_order(changed(entry, site=f"probe{n}") for n in range(PROBES) for entry in history[:-1]))
    consumer = Consumer({"bootstrap.servers": stack.broker.address, "group.id": "latency", "fetch.wait.max.ms": 10})
    consumer.assign([TopicPartition(*partition, 0) for partition in stack.partitions_of([stack.topics.alerts])])
    sent, received, done = {}, {}, Event()

    def listen():
        while not done.is_set():
            if (message := consumer.poll(0.05)) is not None:
                received.setdefault(json.loads(message.value())["site_id"], time.perf_counter())

    Thread(target=listen, daemon=True).start()
    stack.drain(DRAIN_SECONDS)
    for n in range(PROBES):
        stack.load(islice(background, round(records_per_second / 10)))
        sent[f"probe{n}"] = time.perf_counter()
        stack.load([changed(history[-1], site=f"probe{n}")])
        time.sleep(0.09)
    wait_for(lambda: sent.keys() <= received.keys(), "the probes' alerts")
    done.set()
    return [received[name] - moment for name, moment in sent.items()]


def measure(stack, tanks, made):
    sites = dict(zip((f"site{n}" for n in range(tanks // 4)), cycle(made), strict=False))
    stack.store.client.flushall()
    empty = stack.store.client.info("memory")["used_memory"]
    stack.values["kafka"]["session_timeout_ms"] = 45_000
    del stack.values["worker"]
    store_fleet(stack.create_topics(), sites)
    records = telemetry(sites, made)
    stack.load(islice(records, BACKLOG))
    worker = stack.start_worker()
    takeovers = lambda: [line["seconds"] for line in json_lines(worker.log) if line["event"] == "lane_opened"]
    is_over = lambda: not worker.is_running or worker.metric("tankwatch_records_total") >= BACKLOG
    wait_for(is_over, "the backlog", 900, pause=1)
    assert (worker.is_running, '"stall"' in worker.log) == (True, False), worker.log
    stack.drain(DRAIN_SECONDS)
    # Processor time, less that of loading and starting, so that the last checkpoint counts and waiting does not.
    seconds = worker.metric("process_cpu_seconds_total") - sum(takeovers()) - 1.5
    resident = worker.metric("process_resident_memory_bytes")
    stored = stack.store.client.info("memory")["used_memory"] - empty
    latencies = alert_latencies(stack, records, tanks * RECORDS_PER_TANK_DAY / DAY)
    return (
        seconds / BACKLOG * 1e6,
        resident,
        stored,
        np.median(takeovers()),
        np.quantile(latencies, 0.99),
    )


def main():
    made, results = templates(), {}
    with servers() as (kafka, redis, folder):
        for tanks in (1_000, 100_000):
            with Stack(kafka, redis, folder, partitions=max(tanks // TANKS_PER_LANE, 1)) as stack:
                results[tanks] = measure(stack, tanks, made)
    rows = [
        (
            f"{tanks:,}",
            f"{cost:.1f}",
            f"{resident / 1e6:,.0f}",
            f"{stored / 1e3 / tanks:.0f}",
            f"{takeover:.1f}",
            f"{latency:.2f}",
        )
        for tanks, (cost, resident, stored, takeover, latency) in results.items()
    ]
    headings = (
        "Tanks",
        "CPU µs a record",
        "Worker MB",
        "Redis KB a tank",
        "Seconds to take over a lane",
        "Alert latency, 99th percentile, s",
    )
    small, large = results.values()
    note = (
        f"A record costs {large[0] / small[0]:.2f} times as much in the larger fleet. Each further tank takes "
        f"{(large[1] - small[1]) / 99_000 / 1e3:.0f} KB of worker memory. {machine()}."
    )
    record("performance.md", "scale", f"{markdown(headings, rows)}\n\n{note}")


if __name__ == "__main__":
    main()
