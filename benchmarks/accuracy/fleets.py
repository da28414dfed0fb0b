"""Runs the service over simulated fleets, whole or with parts switched off."""

from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np

from tankwatch.estimate.evidence import UNKNOWN
from tankwatch.lab.evaluation import run
from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.settings.pipeline import PipelineSettings


def _nothing(target, instead=None):
    return f"tankwatch.{target}", lambda *_: instead


MOCPD_PART = "MOCPD"
WITHOUT = {
    "the books": _nothing("estimate.books.Books.testify"),
    "the nights": _nothing("estimate.nights.witness.Nights.measure"),
    MOCPD_PART: _nothing("estimate.nights.change_points.ChangePoints.observe_day", ()),
    "the till's correction": _nothing("survey.till.Till.take"),
    "the thermometer's survey": _nothing("survey.thermometer.Thermometer.observe", "gross"),
    "the watch on the thermometer": _nothing("survey.thermometer.Thermometer.is_alive", True),
    "the learnt chart": _nothing("estimate.nights.chart.Chart.learn"),
    "what trails the sales": _nothing("estimate.nights.witness.Nights._learn_trailing"),
    "the pump's time": _nothing("estimate.nights.witness._pumping_since", UNKNOWN),
    "even losses": _nothing("estimate.steps.even.Even.hear"),
    "jumps in the chart": _nothing("estimate.steps.past.Past.take_for_chart"),
}


def _run_site(scenario, without, keep_samples, settings, index):
    site = simulate_site(scenario, index)
    pairs = {truth.tank: [truth.tank + "a", truth.tank + "b"] for truth in site.truths if scenario.manifolds}
    with ExitStack() as switched_off:
        for part in without:
            switched_off.enter_context(patch(*WITHOUT[part]))
        outcomes = run(
            site.records(), PipelineSettings(sites={site.id: {"manifolds": pairs}}, **settings), keep_samples
        )
    return [
        (
            truth,
            outcomes[truth.site, truth.tank],
            partial(np.interp, xp=site.times[::12], fp=site.leaked[truth.tank][::12]),
        )
        for truth in site.truths
    ]


def run_fleet(pool, scenario, without=(), keep_samples=False, **settings):
    """For each tank: its truth, its outcome, and the litres that it had really leaked by any time."""
    sites = pool.map(partial(_run_site, scenario, without, keep_samples, settings), range(scenario.sites))
    return [tank for site in sites for tank in site]
