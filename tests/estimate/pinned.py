"""What the witnesses and the verdict make of a fixed set of tanks.

These figures are not known to be right; the other tests see to that. They show a change that nobody meant. After one
that was meant, and measured, `python -m tests.estimate.pinned` writes them again.
"""

import json
from collections import defaultdict
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
from msgspec import structs

from tankwatch.lab.simulator.scenario import Fault, Habit, LeakShape, Theft
from tankwatch.pipeline.judge import Judge
from tests.support.losses import day_of, one_tank
from tests.support.pipeline import run

PINNED = Path(__file__).parents[1] / "fixtures" / "pinned-results.json"
DAILY, REPAIRED = (Habit.daily_books,), {"leak_days": (14, 24)}
CASES = {
    "a leak and its repair": {"lph": 0.9, "glitches": True, **REPAIRED},
    "daily books": {"lph": 6, "habits": DAILY, "leak_days": (25, 45), "days": 92},
    "a theft": {"theft": Theft(900, 20.1), "glitches": True},
    "a large leak": {"lph": 14, **REPAIRED},
    "a line leak": {
        "lph": 14,
        "leak": LeakShape.line,
        "habits": (Habit.sale_starts,),
        "leak_days": (24, 45),
        "days": 62,
    },
    "no sales": {"lph": 9, "habits": (Habit.no_sales,), **REPAIRED},
    "nightly thefts": {"theft": Theft(130, 20.1, nights=5), "faults": (Fault.spike, Fault.stuck_float)},
    "a rupture": {"lph": 600, "leak_days": (20.4, 20.8)},
    "no temperature": {"lph": 2, "habits": (Habit.no_temperature, Habit.hourly_totals), **REPAIRED},
    "whole degrees": {"lph": 3, "habits": (Habit.whole_degrees, Habit.four_hourly_readings), **REPAIRED},
    "a coarse gauge": {"lph": 30, "habits": (Habit.fifty_litre_steps,), **REPAIRED},
    "a meter's step": {"habits": (Habit.meter_step, *DAILY), "days": 92},
    "a new probe": {"habits": (Habit.new_probe, Habit.heavy_vapour), "days": 45},
    "a hole in the wall": {"lph": 2, "leak": LeakShape.mid_wall, "never_idle": True},
    "a theft and a dead feed": {"theft": Theft(3000, 12.5), "faults": (Fault.sales_feed_dead, Fault.clock_shift)},
    "a theft from daily books": {"theft": Theft(2500, 22.5), "habits": DAILY, "lph": 0},
}


@cache
def records(case):
    return one_tank(seed=list(CASES).index(case), **CASES[case]).records()


def results(case):
    """The rulings of each kind are summed, so that the file stays small."""
    sums, obey = defaultdict(float), Judge._obey

    def obeying(judge, kind, ruling, time):
        found = ruling.evidence
        figures = (1, ruling.chance, found.chance_of_leak, found.imitable, *found.newest, *found.loss)
        sums[f"{kind}, {ruling.state}, {ruling.reason}"] += np.array(figures)
        obey(judge, kind, ruling, time)

    with patch.object(Judge, "_obey", obeying):
        seen = run(map(structs.replace, records(case)))
    pinned = {name: total.tolist() for name, total in sums.items()}
    for number, alert in enumerate(seen.alerts):
        pinned[f"{number}: {alert.state}, {alert.reason}"] = [
            day_of(alert),
            alert.leak_rate_lph,
            alert.estimated_loss_l,
        ]
    for number, notice in enumerate(seen.notices("change_point")):
        pinned[f"change point {number}, {notice.onset_at}"] = [day_of(notice), notice.shift_lph, notice.score]
    for month in seen.notices("monthly_result"):
        rates = (month.leak_rate_lph or 0, month.threshold_lph or 0)
        pinned[f"{month.month}: {month.reason}"] = [month.days, *rates, *month.balance.values()]
    (tank,) = seen.sites["S001"].tanks.values()
    days = np.nansum([day[2:] for day in tank.judge.learnt.history.days()], axis=0).tolist()
    return pinned | {f"limited by {tank.live.fitness.cause}": [tank.live.fitness.detectable or 0, *days]}


if __name__ == "__main__":
    lines = (
        json.dumps([case, name, [float(f"{figure:.6g}") for figure in figures]])
        for case in CASES
        for name, figures in results(case).items()
    )
    PINNED.write_text("[\n" + ",\n".join(lines) + "\n]\n")
