"""How the service does on faults and losses that are drawn at random."""

from dataclasses import replace

from benchmarks.accuracy.fleets import run_fleet
from benchmarks.accuracy.habits import TRIAL, count, months
from benchmarks.common import markdown, record
from tankwatch.lab.simulator.scenario import HELD_OUT, TUNED_ON, LeakShape

# Each pair of tanks gives half a tight year.
FLEETS = {
    "Kinds kept out of tuning": replace(TRIAL, seed=4001, tanks_per_group=404, unnamed=HELD_OUT),
    "Kinds that were tuned on": replace(TRIAL, seed=4002, tanks_per_group=60, unnamed=TUNED_ON),
    "No fault, and a loss at random hours": replace(TRIAL, seed=4003, tanks_per_group=24, leak=LeakShape.unnamed),
}
HEADINGS = (
    "Tight tank-years",
    "False `leaking` a year",
    "False `suspected` a year",
    "Any alert in 30 days",
    "Silent",
    "Leaking months passed",
    "Tight months passed",
)


def row(counts):
    return (
        f"{counts['years']:.0f}",
        *(f"{counts[f'false {state}'] / counts['years']:.2f}" for state in ("leaking", "suspected")),
        f"{counts['alerted']} of {counts['leaks']}",
        counts["silent"],
        months(counts, "leaking", "pass"),
        months(counts, "tight", "pass"),
    )


def report(pool):
    rows = [(name, *row(count(run_fleet(pool, scenario)))) for name, scenario in FLEETS.items()]
    record("accuracy.md", "unnamed", markdown(("Faults", *HEADINGS), rows))
