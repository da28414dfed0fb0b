"""What each part of the method contributes. Each is switched off in turn, on the same tanks."""

from dataclasses import replace

import numpy as np

from benchmarks.accuracy.fleets import MOCPD_PART, run_fleet
from benchmarks.accuracy.habits import TRIAL, count
from benchmarks.common import markdown, record
from tankwatch.lab.simulator.scenario import Habit, LeakShape
from tankwatch.messages.units import DAY

SMALL = replace(TRIAL, seed=3003, days=92)
_CAP_DAYS = 30
# Each part is switched off on a case that it exists for.
CASES = {
    "the books": ("60 L a day taken past the meter", {"leak": LeakShape.past_meter, "groups_gph": (0.66, 0.0)}),
    "the nights": ("Rough meters", {"habits": (Habit.rough_meters,)}),
    MOCPD_PART: ("Never idle, with rough meters", {"habits": (Habit.rough_meters,), "never_idle": True}),
    "the till's correction": ("A till in another zone", {"habits": (Habit.till_in_another_zone,)}),
    "the thermometer's survey": ("Net volumes", {"habits": (Habit.net_volume,)}),
    "the watch on the thermometer": ("A thermometer that sticks", {"habits": (Habit.stuck_thermometer,)}),
    "the learnt chart": ("Never idle, with rough meters", {"habits": (Habit.rough_meters,), "never_idle": True}),
    "what trails the sales": ("Heavy vapour", {"habits": (Habit.heavy_vapour,), "tanks_per_group": 24}),
    "the pump's time": ("A line leak of 3 gal/h", {"leak": LeakShape.line, "groups_gph": (3.0, 0.0)}),
    "even losses": ("A leak of 3 gal/h", {"groups_gph": (3.0, 0.0)}),
    "jumps in the chart": ("A chart that jumps", {"habits": (Habit.chart_jump,)}),
}
HEADINGS = ("Days to any alert", "Days to `leaking`", "False alerts a tank")


def first_alert(truth, outcome, states):
    """An alert that still stands when the leak starts counts too. It is also counted as a false one."""
    earlier = sum(alert.detected_at.timestamp() <= truth.start for alert in outcome.alerts)
    return next((alert for alert in outcome.alerts[max(earlier - 1, 0) :] if alert.state in states), None)


def delays(tanks, states=("leaking",)):
    found = [(truth, first_alert(truth, outcome, states)) for truth, outcome, _ in tanks if truth.start]
    return np.clip([(a.detected_at.timestamp() - t.start) / DAY if a else np.inf for t, a in found], 0, _CAP_DAYS)


def alert_delays(tanks):
    return delays(tanks, ("suspected", "leaking"))


def onset_errors(tanks):
    found = [
        (truth, first_alert(truth, outcome, ("suspected", "leaking"))) for truth, outcome, _ in tanks if truth.start
    ]
    return [min(abs(a.onset_at.timestamp() - t.start) / DAY, _CAP_DAYS) if a else _CAP_DAYS for t, a in found]


def false_alerts(tanks):
    return [(counts := count([tank]))["false leaking"] + counts["false suspected"] for tank in tanks]


def change(without, whole):
    """The mean over tanks of what is added by switching a part off, with a 95% range from resampling them."""
    differences = np.subtract(without, whole)
    means = np.random.default_rng(0).choice(differences, (2000, len(differences))).mean(axis=1)
    return "{:+z.2f} ({:+z.2f} to {:+z.2f})".format(differences.mean(), *np.quantile(means, (0.025, 0.975)))


def parts_table(pool):
    rows = []
    for part, (name, differences) in CASES.items():
        scenario = replace(SMALL, **differences)
        whole, without = run_fleet(pool, scenario), run_fleet(pool, scenario, [part])
        changes = (change(of(without), of(whole)) for of in (alert_delays, delays, false_alerts))
        rows.append((f"Without {part}", name, *changes))
    return markdown(("", "Case", *HEADINGS), rows)


def mocpd_table(pool):
    leaks = replace(TRIAL, seed=3007, days=75, tanks_per_group=48, groups_gph=(0.2,))
    probes = replace(TRIAL, seed=3008, days=80, tanks_per_group=32, groups_gph=(0.0,), habits=(Habit.new_probe,))
    (whole, without), (noisy, noisy_without) = (
        [run_fleet(pool, scenario, parts) for parts in ([], [MOCPD_PART])] for scenario in (leaks, probes)
    )
    measures = {
        "Error in the onset, days": (onset_errors, whole, without),
        "Days to the first alert": (alert_delays, whole, without),
        "Days to `leaking`": (delays, whole, without),
        "False alerts a tank, when a probe's noise triples": (false_alerts, noisy, noisy_without),
    }
    rows = [
        (name, f"{np.mean(of(one)):.2f}", change(of(other), of(one))) for name, (of, one, other) in measures.items()
    ]

    def noticed(tanks, since):
        return sum(
            any(0 < point.time - since(truth, outcome) <= 10 * DAY for point in outcome.change_points())
            for truth, outcome, _ in tanks
        )

    return markdown(("", "With MOCPD", "Added without it"), rows) + (
        f"\n\nA `change_point` notice came within 10 days for {noticed(whole, lambda truth, _: truth.start)} of "
        f"{len(whole)} leaks, and for {noticed(noisy, lambda _, o: (o.first + o.last) / 2)} of {len(noisy)} probes."
    )


def report(pool):
    record("accuracy.md", "mocpd", mocpd_table(pool))
    record("accuracy.md", "ablation", parts_table(pool))
