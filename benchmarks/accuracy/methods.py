"""The paper's comparisons, on the filtered idle variances of simulated tanks."""

from functools import cache, partial

from benchmarks.accuracy import published
from benchmarks.accuracy.detectors import DETECTORS, changes
from benchmarks.accuracy.fleets import run_fleet
from benchmarks.common import markdown, record
from tankwatch.lab.scoring import Detection, score, tally
from tankwatch.lab.simulator.scenario import Scenario

PAGE = "paper.md"
RATES, WINDOWS, MEMORIES = (0.2, 0.1, 0.05), (50, 75, 100, 125), (50, 75, 100, 125)
SCHEMES = ("random", "reservoir", "prototype")
# These train a network for each tank, so they are run at the paper's own settings only.
SLOW = ("AE", "MOCPD VAE")
PAPER = {"keep_samples": True, "leaks": {"method": "paper"}}
USUAL = {"window": 100, "stride": 10, "warm_up": 500, "scheme": "random", "max_memory": 75}


def _tally(name, sensitivity, options, tank):
    truth, outcome, _ = tank
    found = [
        Detection(outcome.sample_times[position])
        for position, _ in changes(name, sensitivity, options, outcome.samples)
    ]
    return tally(truth, found, outcome.first, outcome.last)


def report(pool):
    tuning = run_fleet(pool, Scenario(seed=1, tanks_per_group=20, groups_gph=(0.2,)), **PAPER)
    reported = run_fleet(pool, Scenario(seed=1005, tanks_per_group=40, groups_gph=RATES), **PAPER)

    def f2(name, sensitivity, tanks, options):
        return score(list(pool.map(partial(_tally, name, sensitivity, options), tanks))).f2.value

    tuned = {
        name: max(grid, key=partial(f2, name, tanks=tuning, options=USUAL)) for name, (_, grid) in DETECTORS.items()
    }

    @cache
    def result(name, rate, options):
        return f2(name, tuned[name], [tank for tank in reported if tank[0].group_gph == rate], dict(options))

    def row(name, theirs, settings):
        return published.beside(
            [result(name, rate, tuple((USUAL | change).items())) for rate, change in settings], theirs
        )

    rows = [
        (name, tuned[name], *row(name, published.METHODS[name][0], [(rate, {}) for rate in RATES]))
        for name in DETECTORS
    ]
    record(PAGE, "rates", markdown(("F2", "Tuned sensitivity", *(f"{rate} gal/h" for rate in RATES)), rows))
    rows = [
        (name, *row(name, published.METHODS[name][1], [(0.2, {"window": size}) for size in WINDOWS]))
        for name in DETECTORS
        if name not in SLOW
    ]
    record(PAGE, "windows", markdown(("F2 at 0.2 gal/h", *(f"Window {size}" for size in WINDOWS)), rows))
    variants = [*({"scheme": scheme} for scheme in SCHEMES), *({"max_memory": size} for size in MEMORIES)]
    rows = [
        (name, *row(name, [*a, *b], [(0.2, variant) for variant in variants]))
        for name, (a, b) in published.VARIANTS.items()
        if name not in SLOW
    ]
    record(
        PAGE,
        "memory",
        markdown(("F2 at 0.2 gal/h", *map(str.capitalize, SCHEMES), *(f"Memory {size}" for size in MEMORIES)), rows),
    )
