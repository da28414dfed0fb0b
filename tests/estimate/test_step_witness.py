"""The step witness alone, at the edges of its rules. Intervals last half an hour."""

import math

import pytest

from tankwatch import tuning
from tankwatch.estimate.steps.even import Even
from tankwatch.estimate.steps.sudden import Sudden
from tankwatch.estimate.steps.witness import Steps
from tests.support.pipeline import at
from tests.support.surveyed import in_a_row

LEAST_SCALE = 0.1
CALM = [0.0] * 32
DAY_OF_CALM = [0.0] * 47


def reports(intervals, steps=None, leak_lph=0.0, **common):
    """By the number of the interval that gave each."""
    steps = steps or Sudden(scale=LEAST_SCALE)
    every = (steps.hear(seen, leak_lph) for seen in in_a_row(intervals, **common))
    return {number: report for number, report in enumerate(every) if report}


def fill(litres, **fields):
    return {"change": litres, "filling": True, "is_load": litres > tuning.SMALLEST_LOAD_L, **fields}


@pytest.mark.parametrize(
    ("intervals", "litres"),
    [
        pytest.param([-201], 201, id="a step"),
        pytest.param([-199], 0, id="one small step"),
        pytest.param([{"change": -240, "step": 50}, *[{"step": 50}] * 9], 0, id="a coarse gauge's rounding"),
        pytest.param([-150, -150], 300, id="a step across a reading"),
        pytest.param([-900, fill(900)], 0, id="a spike down"),
        pytest.param([-900, fill(790)], 0, id="a spike that nearly comes back"),
        pytest.param([-900, fill(5000)], 900, id="a theft before a delivery"),
        pytest.param([-900, fill(5000, unplaced=50, raw={"straddle": 30})], 770, id="a sale under way at a delivery"),
        pytest.param([fill(900), -900], 0, id="a spike up"),
        pytest.param([fill(500), fill(400), -900], 0, id="a spike up in two parts"),
        pytest.param([fill(1900), *[0] * 8, -1900], 1900, id="a fall long after a load"),
        pytest.param([fill(20_000), -700], 500, id="a theft while the surface settles"),
        pytest.param([fill(20_000), 0, 0, -700], 700, id="a theft after it has"),
        pytest.param([-300, *[0] * 5, 290], 0, id="a late sale"),
        pytest.param([300, -300], 0, id="an early sale"),
        pytest.param([300, -900], 600, id="an early sale and a theft"),
        pytest.param([{"change": 300, "sales": 2000}, -900], 700, id="a gain that is partly the meter's"),
        pytest.param([{"change": 400, "frozen": True}, {"change": -400, "thawed": True}], 0, id="a frozen gauge"),
        pytest.param([{"change": 400, "frozen": True}, {"change": -700, "thawed": True}], 300, id="a theft under it"),
        pytest.param([{"change": -900, "raw": {"blind": True}}], 0, id="sales that are known to be missing"),
        pytest.param([{"change": -450, "trusted": False, "usual_fall": 100}], 0, id="trade with no sales feed"),
        pytest.param([{"change": -900, "trusted": False, "usual_fall": 100}], 800, id="a fall beyond all trade"),
    ],
)
def test_what_counts_as_lost(intervals, litres):
    found = reports([*intervals, *CALM]).values()
    assert sum(report.litres for report in found) == pytest.approx(litres)
    assert sum(report.is_new for report in found) == bool(litres)


@pytest.mark.parametrize(
    ("intervals", "common", "hours"),
    [
        pytest.param([-300], {}, 4.5, id="a step"),
        pytest.param([-2500], {}, 2.5, id="a huge step"),
        pytest.param([-300], {"usual_fall": 110}, 14.5, id="a feed that may have died"),
        pytest.param([-300, {"sales": 20}], {"usual_fall": 110}, 4.5, id="a feed that speaks"),
        pytest.param([-300, 50, -50, 50, -50], {}, 14.5, id="clocks that swing"),
        pytest.param([-300, *[{"change": 50, "raw": {"straddle": 40}}, -50] * 2], {}, 4.5, id="sales under way"),
        pytest.param([-300, *[{"change": 25, "raw": {"straddle": 10}}, -25] * 8], {}, 4.5, id="many small ones"),
        pytest.param([-300], {"hours": 4}, 28, id="readings four hours apart"),
        pytest.param([-300], {"hours": 24}, 72, id="daily books"),
    ],
)
def test_how_long_a_loss_is_given_to_come_back(intervals, common, hours):
    report = next(iter(reports([*intervals, *CALM], **common).values()))
    assert report.loss.age_hours == hours


def test_a_steps_evidence_has_its_size_and_a_rate_within_the_tanks_error():
    (report,) = reports([-300, *CALM]).values()
    error = tuning.GATE_SIGMAS * LEAST_SCALE * math.sqrt(tuning.STEP_PIECE_L) / 0.5
    assert report.loss == pytest.approx((600, 600 - error, 600 + error, 4.5, 300))
    assert (report.at, report.chance_of_loss, report.chance_of_leak) == (at(0.5), 1, 0)


@pytest.mark.parametrize(
    ("intervals", "common", "is_leak", "litres"),
    [
        pytest.param([-300, *DAY_OF_CALM * 6, -100], {}, True, 400, id="it recurs within a week"),
        pytest.param([-300, *DAY_OF_CALM * 8, -300], {}, False, 600, id="it recurs later"),
        pytest.param([-120, *DAY_OF_CALM] * 3, {}, True, 360, id="three small steps"),
        pytest.param([-100] * 14, {}, True, 1400, id="it goes on"),
        pytest.param([-100] * 4, {}, False, 400, id="it stops after two hours"),
        pytest.param([-9000], {"raw": {"volume": 200}}, True, 9000, id="it empties the tank"),
    ],
)
def test_when_a_sudden_loss_is_a_leak(intervals, common, is_leak, litres):
    found = list(reports([*intervals, *CALM], **common).values())
    assert (any(report.chance_of_leak for report in found), sum(report.litres for report in found)) == (is_leak, litres)


def test_small_steps_far_apart_and_a_known_leak_are_no_sudden_loss():
    assert not any(report.chance_of_loss for report in reports([-120, *DAY_OF_CALM * 2] * 4).values())
    assert reports([-45] * 40, leak_lph=90) == {}
    assert reports([-45] * 40)


def test_the_error_is_learnt_from_four_hour_blocks_and_one_bad_block_counts_for_little():
    steps, sales = Sudden(scale=1.0), 8 * 43.75
    error = math.sqrt(sales + tuning.STEP_PIECE_L)
    assert reports([{"change": -20, "sales": sales / 8}] * 8, steps) == {}
    assert steps.scale == pytest.approx(1 + (3 - 1) / 2)
    assert steps.share == pytest.approx(3 * error * sales / (sales**2 + 500**2) / 2)


def test_a_step_is_cleared_after_a_quiet_week_even_across_a_rebuild():
    steps = Steps()
    steps.hold(at(0))
    found = reports([0.0] * 48 * 7, steps.sudden)
    assert list(found) == [48 * day - 1 for day in range(1, 8)]
    assert [report.chance_of_loss < tuning.CALM_CHANCE for report in found.values()] == [False] * 6 + [True]


def test_a_late_sale_refunds_only_the_step_that_it_fell_in():
    steps = Sudden(scale=LEAST_SCALE)
    reports([0, -300, *CALM], steps)
    refunds = [steps.take_late_sale(at(hour), 200) for hour in (0.5, 9, 0.7, 0.7, 0.7)]
    assert refunds == [0, 0, 200, 100, 0]


def even_rates(intervals, **common):
    witness = Even()
    return list({round(found.loss.rate) for found in map(witness.hear, in_a_row(intervals, **common)) if found})


@pytest.mark.parametrize(
    ("intervals", "common", "rates"),
    [
        pytest.param([-6] * 4, {}, [12], id="two idle hours"),
        pytest.param([-6] * 3, {}, [], id="less"),
        pytest.param([-1.4] * 24, {}, [], id="a small leak"),
        pytest.param([-40, -6, -23, -35] * 3, {}, [], id="unreported sales"),
        pytest.param([-6] * 8, {"sales": 11}, [], id="what a rough chart could do"),
        pytest.param([-6] * 8, {"expansion": 5.5}, [], id="a level that does not fall"),
        pytest.param([-6] * 8, {"timed": False}, [12], id="an even fall with no sales"),
        pytest.param([-6] * 7, {"timed": False}, [], id="the same, for under four hours"),
        pytest.param([0, -1, -2, -3, -4, -5, *[-6] * 8, -4, -2, 0], {}, [], id="an error that swells and fades"),
        pytest.param([0, -1, -2, -3, -4, -5, *[-6] * 40], {}, [12], id="the same, once it has outgrown errors"),
    ],
)
def test_even_losses(intervals, common, rates):
    assert even_rates(intervals, **common) == rates
