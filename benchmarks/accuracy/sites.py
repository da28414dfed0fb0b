"""Tanks that share fuel with no setting to say so, and what is found of meters and loads."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.accuracy.habits import TRIAL
from benchmarks.common import markdown, record
from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import Habit
from tankwatch.messages.units import DAY
from tests.support.pipeline import changed, run

PAIRS = {
    "Siphoned pairs": replace(TRIAL, seed=5001, manifolds=True),
    "Blended grades": replace(
        TRIAL, seed=5002, tanks_per_group=12, groups_gph=(0.2, 0.0, 0.0, 0.0), habits=(Habit.blended_grade,)
    ),
}
UNRELATED = replace(TRIAL, seed=5003, groups_gph=(0.0,), tanks_per_group=860, days=92, mixed=True)
KNOWN_ERRORS = replace(TRIAL, seed=5004, groups_gph=(0.0,), tanks_per_group=48, days=92)


def _pairs_of_site(scenario, index):
    site, counts = simulate_site(scenario, index), Counter()
    seen = run(site.records())
    pair_of = (lambda tank: tank[0]) if scenario.manifolds else (lambda tank: (int(tank) + 1) // 2)
    starts = {pair_of(truth.tank): np.inf for truth in site.truths}
    starts |= {pair_of(truth.tank): truth.start for truth in site.truths if truth.start}
    for pair, start in starts.items():
        alerts = [
            ((a.detected_at.timestamp() - start) / DAY, a.state) for a in seen.alerts if pair_of(a.tank_id) == pair
        ]
        counts.update(f"false {state}" for day, state in alerts if day < 0)
        counts["alerted"] += any(0 <= day <= 30 and state != "tight" for day, state in alerts)
        counts["twice"] += sum(day >= 0 and state == "leaking" for day, state in alerts) > 1
    counts.update(notice.status for notice in seen.notices("tanks_linked"))
    return counts


def _false_links(scenario, index):
    site = simulate_site(scenario, index)
    is_unrelated = Habit.swapped_nozzles not in site.habits
    links = run(site.records()).notices("tanks_linked") if is_unrelated else []
    return Counter(years=is_unrelated * scenario.days / 365.25, links=sum(link.status == "started" for link in links))


def _findings_of_site(scenario, index):
    """Tank 1's meters are made 0.8% out, and one of tank 2's loads short. Other meters are within 0.3%."""
    site, counts = simulate_site(scenario, index), Counter()
    factor = 1.008 if index % 2 else 0.992
    short = next(load for load in site.deliveries if load.tank == "2" and load.time > site.times[48 * 50])
    short.volume *= 1.015
    site.sales = [
        changed(sale, volume=sale.volume * factor / site.meters["1"]) if sale.tank == "1" else sale
        for sale in site.sales
    ]
    seen, meters = run(site.records()), site.meters | {"1": factor}
    told = {(notice.tank_id, notice.type) for notice in seen.notices()}
    counts.update(meters=("1", "meter_drift") in told, loads=("2", "short_delivery") in told, sites=1)
    counts["blamed"] += sum(any((tank, kind) in told for kind in ("meter_drift", "short_delivery")) for tank in "34")
    for month in seen.notices("monthly_result"):
        sold = sum(sale.volume for sale in site.sales if sale.tank == month.tank_id) / scenario.days * month.days
        counts.update(months=1, true=abs(month.balance["meter_l"] / sold - meters[month.tank_id] + 1) < 0.003)
    return counts


def _total(pool, of_site, scenario):
    return sum(pool.map(partial(of_site, scenario), range(scenario.sites)), Counter())


def report(pool):
    names = ("started", "ended", "false leaking", "false suspected", "alerted", "twice")
    totals = {name: _total(pool, _pairs_of_site, scenario) for name, scenario in PAIRS.items()}
    rows = [(name, *(counts[key] for key in names)) for name, counts in totals.items()]
    headings = (
        "",
        "Linked",
        "Parted",
        "False `leaking`",
        "False `suspected`",
        "Any alert in 30 days",
        "`leaking` twice",
    )
    unrelated = _total(pool, _false_links, UNRELATED)
    links = f"A mixed estate of unrelated tanks had {unrelated['links']} links in {unrelated['years']:.0f} site-years."
    record("accuracy.md", "pairs", f"{markdown(headings, rows)}\n\n{links}")
    found = _total(pool, _findings_of_site, KNOWN_ERRORS)
    rows = [
        ("Months whose `meter_l` is within 0.3% of sales", f"{found['true']} of {found['months']}"),
        ("Meters 0.8% out that are told", f"{found['meters']} of {found['sites']}"),
        ("Loads 1.5% short that are told", f"{found['loads']} of {found['sites']}"),
        ("Sound tanks that are blamed in three months", f"{found['blamed']} of {2 * found['sites']}"),
    ]
    record("accuracy.md", "findings", markdown(("", "Count"), rows))
