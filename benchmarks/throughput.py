"""One worker draining a backlog, beside a bare consumer, release 0.1, a Quix Streams job and replay."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import machine, markdown, record, servers
from tankwatch.lab.fleet_files import write_fleet
from tankwatch.lab.simulator.scenario import Scenario
from tests.support.processes import ROOT, wait_for
from tests.support.stack import Stack, tankwatch

SCENARIO = Scenario(seed=7, days=90)
ROUNDS = int(sys.argv[1]) if __name__ == "__main__" and len(sys.argv) > 1 else 3
# Quix Streams pins its own confluent-kafka, so `make benchmarks` gives it an environment of its own.
QUIX_PYTHON = ROOT / ".cache" / "quix" / "bin" / "python"
EARLIER_RELEASE = {"PYTHONPATH": str(ROOT / ".cache" / "release-0.1" / "service")}


def files_of(folder):
    return [f"--{feed}={folder / feed}.csv.gz" for feed in ("inventory", "sales", "deliveries")]


def reference(python, kind, stack, count):
    script = Path(__file__).with_name("references.py")
    command = [python, script, kind, stack.broker.address, count, stack.folder / "quix", *stack.topics.inputs.values()]
    return float(subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout)


def worker_rate(stack, count, env=None):
    """From the first record handled to the last, with default checkpoints."""
    stack.store.client.flushall()
    stack.values["kafka"]["topics"]["alerts"] += "x"  # Old alerts would make this a rebuild.
    stack.create_topics([stack.values["kafka"]["topics"]["alerts"]])
    worker = stack.start_worker(env=env)
    first = wait_for(lambda: worker.metric("tankwatch_records_total"), "the first record", pause=0.05)
    started = time.perf_counter()
    wait_for(lambda: worker.metric("tankwatch_records_total") >= count, "the backlog", 900, pause=0.25)
    seconds = time.perf_counter() - started
    worker.stop(15)
    return (count - first) / seconds


def replay_rate(folder, count, *options):
    """The whole command: start-up, reading gzipped CSV, and the pipeline."""
    started = time.perf_counter()
    tankwatch("replay", "--json", *files_of(folder), *options)
    return count / (time.perf_counter() - started)


def main():
    with servers() as (kafka, redis, folder):
        write_fleet(SCENARIO, folder, lambda: None)
        stack = Stack(kafka, redis, folder, partitions=4).create_topics()
        del stack.values["worker"]
        stack.values["kafka"]["session_timeout_ms"] = 45_000
        stack.run("publish", *files_of(folder))
        count = stack.unread()
        contenders = {
            "Consume and validate only": lambda: reference(sys.executable, "loop", stack, count),
            "One worker": lambda: worker_rate(stack, count),
            "One worker of release 0.1": lambda: worker_rate(stack, count, EARLIER_RELEASE),
            "Quix Streams, one running sum": lambda: reference(QUIX_PYTHON, "quix", stack, 200_000),
            "`replay`": lambda: replay_rate(folder, count),
            "`replay --jobs 1`": lambda: replay_rate(folder, count, "--jobs", 1),
        }
        with stack:
            rounds = [{name: measure() for name, measure in contenders.items()} for _ in range(ROUNDS)]
    rows = []
    for name in contenders:
        ratios = [rates["One worker"] / rates[name] for rates in rounds]
        rate = statistics.median(rates[name] for rates in rounds)
        rows.append((name, f"{rate:,.0f}", f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"))
    note = f"{count:,} records of {SCENARIO.tanks} simulated tanks; median and range of {ROUNDS} rounds; {machine()}."
    record("performance.md", "throughput", markdown(("", "Records/s", "Worker ÷ this"), rows) + "\n\n" + note)


if __name__ == "__main__":
    main()
