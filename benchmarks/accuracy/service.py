"""How the service's alerts, monthly results and notices score."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

from benchmarks.accuracy.fleets import run_fleet
from benchmarks.accuracy.habits import whole_months
from benchmarks.common import markdown, record
from tankwatch.lab.evaluation import VIEWS, score_groups
from tankwatch.lab.scoring import YEAR
from tankwatch.lab.simulator.scenario import Fault, Scenario
from tankwatch.messages.units import HOUR

PAGE = "accuracy.md"


def scores(tanks, view):
    return score_groups((tank[:2] for tank in tanks), VIEWS[view])


def plain(figure):
    return "" if math.isnan(figure.value) else f"{figure.value:.2f}"


def ranged(figure):
    return "" if math.isnan(figure.value) else "{:.2f} ({:.2f} to {:.2f})".format(*figure)


def full_table(tanks):
    rows = [
        (
            view,
            f"{group:g}" if group else "tight",
            ranged(s.f2),
            plain(s.recall),
            plain(s.precision),
            plain(s.delay_days),
            ranged(s.false_alarms_per_year) * (not group),
        )
        for view in VIEWS
        for group, s in scores(tanks, view).items()
    ]
    return markdown(("Counting", "Gal/h", "F2", "Recall", "Precision", "Delay, days", "False a tank-year"), rows)


def coverage(tanks):
    """Of each leak's first `leaking` alert."""
    hits = []
    for truth, outcome, leaked in tanks:
        during = (a for a in outcome.alerts if truth.start and truth.start < a.detected_at.timestamp() < truth.stop)
        if alert := next((alert for alert in during if alert.state == "leaking"), None):
            now, (low, high) = alert.detected_at.timestamp(), alert.leak_rate_interval_lph
            hits.append((low <= leaked(now) * HOUR / (now - truth.start) <= high, low <= truth.rate_lph <= high))
    mean, full = (sum(column) / len(hits) for column in zip(*hits, strict=True))
    return (
        f"Of {len(hits)} leaks called `leaking`, the interval covers the true mean rate in {mean:.0%} "
        f"and the full-tank rate in {full:.0%}."
    )


def fault_table(pool):
    scenario = Scenario(seed=3004, days=70, tanks_per_group=24, groups_gph=(0.0,), glitches=False)
    rows = []
    for fault in (None, *Fault):
        outcomes = [outcome for _, outcome, _ in run_fleet(pool, replace(scenario, faults=(fault,) * bool(fault)))]
        named = sum([n.status for n in o.notices if n.type == fault] == ["started", "ended"] for o in outcomes)
        others = sum(
            any(n.status and n.type not in (fault, "level_falling", "detection_limited") for n in o.notices)
            for o in outcomes
        )
        alerted = sum(any(alert.state == "leaking" for alert in o.alerts) for o in outcomes)
        rows.append((f"`{fault}`" if fault else "None", named if fault else "", others, alerted))
    return markdown(
        (f"Fault, in {scenario.tanks} tight tanks", "One start and one end", "Another notice too", "`leaking`"), rows
    )


def monthly_table(tanks):
    tallies = defaultdict(Counter)
    for truth, outcome, _ in tanks:
        for leaks, notice in whole_months(truth, outcome):
            tallies[truth.group_gph * leaks][notice.result] += 1
    rows = [
        (
            f"{group:g} gal/h" if group else "Tight",
            tally.total(),
            *(f"{tally[r] / tally.total():.1%}" for r in ("fail", "pass", "inconclusive")),
        )
        for group, tally in sorted(tallies.items(), reverse=True)
    ]
    return markdown(("Whole month at", "Months", "Fail", "Pass", "Inconclusive"), rows)


def sudden_losses(tanks):
    tight = [outcome for truth, outcome, _ in tanks if not truth.start]
    count = sum(notice.type == "sudden_loss" for outcome in tight for notice in outcome.notices)
    years = sum(outcome.last - outcome.first for outcome in tight) / YEAR
    return f"Its tight tanks had {count} `sudden_loss` notices in {years:.0f} tank-years."


def shift_table(pool):
    rows = []
    for scale in (0.5, 2):
        scenario = Scenario(seed=3006, days=200, tanks_per_group=24, groups_gph=(0.2, 0.1, 0.0), shift_scale=scale)
        tanks = run_fleet(pool, scenario)
        leaking, small = scores(tanks, "leaking"), scores(tanks, "suspected or leaking")[0.1]
        rows.append((scale, ranged(leaking[0.2].f2), ranged(small.f2), ranged(leaking[0].false_alarms_per_year)))
    headings = ("Harmless shifts times", "F2 at 0.2", "F2 at 0.1, with `suspected`", "False `leaking` a tank-year")
    return markdown(headings, rows)


def report(pool):
    tanks = run_fleet(pool, Scenario(seed=3001, tanks_per_group=160))
    record(PAGE, "service", f"{full_table(tanks)}\n\n{coverage(tanks)}\n{sudden_losses(tanks)}")
    record(PAGE, "monthly", monthly_table(tanks))
    record(PAGE, "shifts", shift_table(pool))
    record(PAGE, "faults", fault_table(pool))
