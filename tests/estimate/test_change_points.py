"""MOCPD as the nights use it, and as the paper does."""

import numpy as np
import pytest

from tankwatch import tuning
from tankwatch.estimate.nights.change_points import ChangePoints, Leftovers, signature
from tankwatch.mocpd.algorithm import Memory
from tankwatch.mocpd.parameters import Parameters
from tests.support.pipeline import at
from tests.support.surveyed import surveyed


def change_points(shift_lph=0.0, noise_times=1.0):
    """Either change comes at the start of day 30."""
    rng, parameters, memory = np.random.default_rng(0), Parameters(), Memory()
    witness, found = ChangePoints(signature(parameters)), []
    for day in range(45):
        noise = rng.normal(0, 0.2 * (noise_times if day >= 30 else 1), 48)
        starts, variances = at(24 * day) + 1800 * np.arange(48.0), noise - shift_lph / 2 * (day >= 30)
        found += witness.observe_day(parameters, memory, Leftovers(starts, variances, noise[:12]), at(24 * day + 24))
    return found


def test_mocpd_dates_a_change_of_mean_and_sizes_a_change_of_spread():
    assert change_points() == change_points(shift_lph=0.3) == []
    (mean,) = change_points(shift_lph=2)
    assert (mean.onset, mean.spread_ratio) == (pytest.approx(at(720), abs=5 * 3600), None)
    assert mean.loss(at(744)).low < 2 < mean.loss(at(744)).high * 1.2
    (spread,) = change_points(noise_times=4)
    assert spread.measure == "spread"
    assert tuning.LEAST_SPREAD_RATIO < spread.spread_ratio < 4


def test_the_papers_method_dates_a_change_to_the_start_of_its_window():
    parameters, memory = Parameters(), Memory()
    witness, samples = ChangePoints(signature(parameters)), np.random.default_rng(0).normal(0, 0.1, 2000)
    samples[1500:] -= 1
    every = (witness.observe_sample(parameters, memory, n, n + 1, sample) for n, sample in enumerate(samples.tolist()))
    now, change = next((n + 1, change) for n, change in enumerate(every) if change)
    assert now - change.onset == parameters.window
    assert change.shift_lph == pytest.approx(2 * (now - 1500) / parameters.window, abs=0.06)


@pytest.mark.parametrize(
    ("fields", "is_taken"),
    [({"change": -1.5}, True), ({"change": -1.6}, False), ({"sales": 1}, False), ({"hours": 3}, False)],
)
def test_the_papers_method_takes_small_idle_variances(fields, is_taken):
    assert (ChangePoints("").idle_sample(surveyed(**fields).raw) is not None) == is_taken


def test_the_kernels_width_matters_only_to_mmd():
    for measure, differs in (("mean", False), ("mmd", True)):
        assert (signature(Parameters(measure=measure, gamma=1)) != signature(Parameters(measure=measure))) == differs
    assert signature(Parameters(seed=1)) != signature(Parameters()) != signature(Parameters(alpha=9))
