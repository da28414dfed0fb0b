"""What a record costs at a large site, where each tank has more neighbours to be compared with."""

import time

from benchmarks.common import machine, record
from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import Scenario
from tankwatch.pipeline.site import Site
from tankwatch.pipeline.tank import Output
from tankwatch.settings.pipeline import PipelineSettings
from tests.support.pipeline import changed, in_order

SCENARIO = Scenario(seed=9, days=30, tanks_per_group=32, groups_gph=(0.0,))
ROUNDS = 3


def one_site(tanks):
    renamed = (
        changed(entry, site="S", tank=str(4 * index + int(entry.tank)))
        for index in range(SCENARIO.sites)
        for entry in simulate_site(SCENARIO, index).records()
    )
    return in_order(entry for entry in renamed if int(entry.tank) <= tanks)


def microseconds_a_record(records):
    site, started = Site("S", PipelineSettings(), Output()), time.process_time()
    for entry in records:
        site.feed(entry)
    return (time.process_time() - started) / len(records) * 1e6


def main():
    small, large = (min(map(microseconds_a_record, [one_site(tanks)] * ROUNDS)) for tanks in (4, 30))
    record(
        "performance.md",
        "site size",
        f"In the pipeline alone, a record costs {large / small:.2f} times as much at a site of 30 tanks as at a site "
        f"of 4. Best of {ROUNDS} rounds; {machine()}.",
    )


if __name__ == "__main__":
    main()
