"""How the service does on the data that real sites send: one habit at a time, and a mixed estate."""

from collections import Counter
from dataclasses import replace
from datetime import datetime

from benchmarks.accuracy.fleets import run_fleet
from benchmarks.common import markdown, record
from tankwatch.lab.simulator.scenario import Gauge, Habit, LeakShape, Scenario
from tankwatch.messages.units import DAY
from tankwatch.verdict.monthly import Month

# Half of the tanks leak 0.2 gal/h from day 60. The last day lets April close.
TRIAL = Scenario(seed=2003, days=122, tanks_per_group=12, groups_gph=(0.2, 0.0), leak_days=(60, 999))
# Other tables have the first two. The rest are near a habit that is listed, and have tests of their own.
NOT_LISTED = (
    *(Habit.sale_starts, Habit.blended_grade, Habit.totals_stamped_at_start, Habit.shift_totals, Habit.hourly_readings),
    *(Habit.till_minutes_out, Habit.till_drifts, Habit.tenth_degrees, Habit.sales_in_gallons, Habit.stock_in_gallons),
    *(Habit.few_tickets, Habit.new_probe, Habit.air_temperature),
)
HEADINGS = (
    "False `leaking`",
    "False `suspected`",
    "`leaking` in 30 days",
    "Any alert in 30 days",
    "Silent",
    "Leaking months passed",
    "Tight months passed",
    "Tight months failed",
    "Limited",
)


def whole_months(truth, outcome):
    """Each monthly result, with whether the tank leaked throughout. Months in which that changed are left out."""
    for notice in (notice for notice in outcome.notices if notice.type == "monthly_result"):
        first = datetime.fromisoformat(f"{notice.month}-01T00:00Z").timestamp()
        last = Month.containing(first).ends_at
        if not truth.start or last <= truth.start or first >= truth.stop:
            yield False, notice
        elif truth.start <= first + DAY and last <= truth.stop:
            yield True, notice


def count(tanks, within_days=30):
    counts = Counter()
    for truth, outcome, *_ in tanks:
        start = truth.start or float("inf")
        alerts = [((a.detected_at.timestamp() - start) / DAY, a.state) for a in outcome.alerts if a.state != "tight"]
        limited = [notice.status for notice in outcome.notices if notice.type == "detection_limited"][-1:] == [
            "started"
        ]
        counts.update(tanks=1, limited=limited, leaks=bool(truth.start))
        counts["years"] += (min(start, outcome.last) - outcome.first) / DAY / 365.25
        counts.update(f"false {state}" for day, state in alerts if day < 0)
        counts.update(f"{'leaking' if leaks else 'tight'} {n.result}" for leaks, n in whole_months(truth, outcome))
        counts["sudden"] += sum(notice.type == "sudden_loss" for notice in outcome.notices)
        if truth.start:
            before = [a.state for a in outcome.alerts if a.detected_at.timestamp() < start][-1:]
            found = {state for day, state in alerts if 0 <= day <= within_days} | set(before) - {"tight"}
            counts.update(leaking="leaking" in found, alerted=bool(found))
            counts["silent"] += not (limited or found or any(day >= 0 for day, _ in alerts))
    return counts


def months(counts, kind, result):
    return f"{counts[f'{kind} {result}']} of {sum(counts[f'{kind} {r}'] for r in ('pass', 'fail', 'inconclusive'))}"


def row(counts):
    return (
        *(counts[name] for name in ("false leaking", "false suspected", "leaking", "alerted", "silent")),
        months(counts, "leaking", "pass"),
        months(counts, "tight", "pass"),
        counts["tight fail"],
        counts["limited"],
    )


def table(pool, title, cases):
    rows = []
    for name, scenario in cases.items():
        rows.append((name, *row(count(run_fleet(pool, scenario), 35 if scenario.leak == LeakShape.growing else 30))))
        print(*rows[-1], flush=True)
    return markdown((title, *HEADINGS), rows)


def report(pool):
    cases = {"None": TRIAL, "**Mixed estate**": replace(TRIAL, mixed=True)}
    cases |= {f"`{habit}`": replace(TRIAL, habits=(habit,)) for habit in Habit if habit not in NOT_LISTED}
    record("accuracy.md", "habits", table(pool, "Habit", cases))
    line = replace(TRIAL, leak=LeakShape.line, groups_gph=(3.0, 0.0))
    cases = {
        "Line leak of 3 gal/h": line,
        "Line leak, and sales have `started_at`": replace(line, habits=(Habit.sale_starts,)),
        "Line leak, with rough meters": replace(line, habits=(Habit.rough_meters,)),
        "60 L a day taken past the meter": replace(TRIAL, leak=LeakShape.past_meter, groups_gph=(0.66, 0.0)),
        "Growing for 30 days (35 are allowed)": replace(TRIAL, leak=LeakShape.growing),
        "Hole in mid-wall": replace(TRIAL, leak=LeakShape.mid_wall),
        "Never idle": replace(TRIAL, never_idle=True),
        "Manifolded pairs": replace(TRIAL, manifolds=True),
        "Gauge in whole millimetres": replace(TRIAL, gauge=Gauge.millimetre),
    }
    record("accuracy.md", "hard cases", table(pool, "Case", cases))
