"""A worker's memory under live traffic, while a second worker comes and goes.

A young tank's state grows until its history is full. So another worker takes the tanks through that first, and the one
that is measured starts from its checkpoints, with no memory left over from a backlog in which growth could hide.

Usage: python -m benchmarks.soak [MINUTES]
"""

import sys
import time

import numpy as np

from benchmarks.common import record, servers
from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import Scenario
from tests.support.pipeline import in_order
from tests.support.stack import Stack

SCENARIO = Scenario(seed=9, days=200, tanks_per_group=8, groups_gph=(0.0,))
RECORDS_A_SECOND, REBALANCE_EVERY_S, SETTLING_S = 10, 180, 300


def main(minutes):
    records = in_order(*(simulate_site(SCENARIO, index).records() for index in range(SCENARIO.sites)))
    with servers() as (kafka, redis, folder), Stack(kafka, redis, folder, partitions=4).create_topics() as stack:
        del stack.values["worker"]
        live = minutes * 60 * RECORDS_A_SECOND
        stack.load(records[:-live])
        records, earlier = records[-live:], stack.start_worker()
        stack.drain(600)
        earlier.stop(15)
        worker, visitor, samples = stack.start_worker().await_readiness(), None, []
        started = time.monotonic()
        for second in range(minutes * 60):
            stack.load(records[second * RECORDS_A_SECOND : (second + 1) * RECORDS_A_SECOND])
            if second % REBALANCE_EVERY_S == REBALANCE_EVERY_S - 1:
                visitor = visitor.stop(15) and None if visitor else stack.start_worker()
            if second % 10 == 0 and second >= SETTLING_S:
                samples.append((second / 60, worker.metric("process_resident_memory_bytes") / 1e6))
            time.sleep(max(started + second + 1 - time.monotonic(), 0))
    at, megabytes = np.array(samples).T
    print("MB each minute:", megabytes[::6].round(1))
    record(
        "performance.md",
        "soak",
        f"Over {minutes} minutes at {RECORDS_A_SECOND} records a second, with a rebalance every three, a worker held "
        f"{megabytes[0]:.1f} MB after five minutes and {megabytes[-1]:.1f} MB at the end. A straight line through its "
        f"samples rises by {np.polyfit(at, megabytes, 1)[0] * 1000 / 60:.2f} KB a second.",
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
