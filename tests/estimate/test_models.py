"""Each model against an answer that is worked out another way."""

import numpy as np
import pytest
from scipy import stats

from tankwatch import tuning
from tankwatch.estimate.errors import Errors, extra_variances, whitening
from tankwatch.estimate.levels import scan
from tankwatch.estimate.nights.chart import Chart
from tankwatch.estimate.nights.fit import Noise, fit_day
from tankwatch.estimate.nights.floor import find_idle


def test_whitening_inverts_the_covariance():
    root = np.random.default_rng(0).normal(size=(6, 6))
    whiten = whitening(root @ root.T, 2.0)
    assert whiten.T @ whiten == pytest.approx(np.linalg.inv(root @ root.T + 2 * np.eye(6)), abs=1e-5)


def test_the_sizes_of_errors_are_learnt_from_the_residuals():
    rng, count = np.random.default_rng(1), 400
    groups = np.arange(count) // 4
    errors = Errors(np.zeros((count, count)), np.array((np.eye(count), groups[:, None] == groups)), np.ones(2))
    residuals, sizes = rng.normal(0, 2, count) + rng.normal(0, 5, 100)[groups], errors.first
    for _ in range(20):
        precision = np.linalg.inv(errors.covariance(sizes))
        sizes = errors.learn(sizes, precision, precision @ residuals, outliers=0)
    assert np.sqrt(sizes) == pytest.approx((2, 5), rel=0.15)


def test_one_bad_span_is_doubted_alone_and_a_run_of_them_spoils_the_span_among_them():
    one, run = np.array([1, 1, 1, 25.0, 1, 1, 1]), np.array([1, 25, 25, 1.0, 25, 1, 1])
    assert extra_variances(one, np.ones(7)).tolist() == [0, 0, 0, 99, 0, 0, 0]
    assert extra_variances(run, np.ones(7))[3] == 99


def scanned(rates, deviation=0.05):
    count, unit = len(rates), np.full(len(rates), 24.0)
    nothing = np.zeros(count)
    return scan(np.eye(count) / (24 * deviation), unit * rates, unit, nothing, nothing, np.ones(count), 0.0)


@pytest.mark.parametrize("rate", [0.8, 30, 2000])
def test_a_level_of_any_size_is_found_with_its_start(rate):
    found = scanned([0.0] * 20 + [rate] * 4)
    assert (found.first, found.level) == (20, pytest.approx(rate, rel=0.02))
    assert found.error == pytest.approx(0.05 / 4**0.5)
    assert found.chance_of_leak > 0.99


@pytest.mark.parametrize("rates", [[0.0] * 24, [0.0] * 20 + [-3.0] * 4, [0.0] * 20 + [0.1] * 4])
def test_rest_a_gain_and_a_harmless_shift_are_no_loss(rates):
    assert scanned(rates).chance_of_loss < 0.01


def day_of_trade(seed, rate=0.7, meter=0.0, spike=0.0):
    """16 idle intervals, then 32 with sales."""
    rng, hours = np.random.default_rng(seed), np.full(48, 0.5)
    sales, readings = np.concatenate((np.zeros(16), rng.uniform(50, 300, 32))), rng.normal(0, 0.4, 49)
    readings[7] += spike
    own = rng.normal(0, np.hypot(0.15 * np.sqrt(hours), 0.005 * sales))
    losses, nothing = rate * hours + meter * sales - np.diff(readings) + own, (np.zeros(49), np.zeros(48))
    return fit_day(losses, hours, sales, np.zeros(49), (tuning.METER_ERROR * sales)[None], nothing, Noise())


def test_a_days_rate_is_unbiased_and_its_stated_error_is_true():
    fits = [day_of_trade(seed) for seed in range(300)]
    errors = [(fit.rate - 0.7) / np.sqrt(fit.variance) for fit in fits]
    assert abs(np.mean(errors)) < 0.2
    assert 0.8 < np.std(errors) < 1.1
    assert stats.kstest(errors, "norm").pvalue > 0.001


@pytest.mark.parametrize("fault", [{"meter": 0.02}, {"meter": -0.02}, {"spike": 900}])
def test_neither_the_meters_nor_a_spike_move_a_days_rate(fault):
    assert day_of_trade(0, **fault).rate == pytest.approx(day_of_trade(0).rate, abs=0.02)


@pytest.mark.parametrize(
    ("falls", "step", "idle"),
    [
        pytest.param([0.4, 40, 0.5, 90, 0.3, 0.4, 23], 0, [0, 2, 4, 5], id="a small leak under trade"),
        pytest.param([0.4, 40, 0.5, 90, 0.3, 23], 0, None, id="too few idle intervals"),
        pytest.param([20, 21, 20, 21, 90], 0, None, id="a few sales that are alike"),
        pytest.param([*[20, 21] * 3, 90], 0, [0, 1, 2, 3, 4, 5], id="a large leak"),
        pytest.param([*[20, 21] * 3, 0, 0], 0, None, id="sales above idle intervals"),
        pytest.param([0, 0, 0, 0, 50], 50, None, id="a coarse gauge"),
    ],
)
def test_idle_intervals_are_the_lowest_tight_cluster_of_falls(falls, step, idle):
    found = find_idle(np.array(falls, float), np.full(len(falls), 0.5), np.ones(len(falls), bool), step)
    assert (None if found is None else np.flatnonzero(found).tolist()) == idle


def test_the_chart_learns_each_levels_error_and_then_follows_the_meters():
    chart, volumes, sales = Chart(), np.array([5000.0, 500_000.0]), np.full(2, 7000.0)
    chart.learn(volumes, sales, sales * (0.01, 0.03), np.zeros(2))
    errors, doubts = chart.predict(np.array([5000.0, 252_500.0, 20_000.0]))
    assert errors[:2] == pytest.approx([0.01, 0.02])
    assert doubts.tolist() == [tuning.CHART_KNOWN_ERROR, tuning.CHART_KNOWN_ERROR, tuning.CHART_UNKNOWN_ERROR]
    chart.learn(volumes, sales, sales * (0.015, 0.035), np.array([0.01, 0.03]))
    assert (chart.latest, chart.bias) == pytest.approx((0.005, 0.005 / tuning.LEARNING_D))
