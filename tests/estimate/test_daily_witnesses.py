"""How intervals become days, and what the books and the nights each make of days whose answer is known."""

import numpy as np
import pytest

from tankwatch.estimate import books, trend
from tankwatch.estimate.day import OpenDay
from tankwatch.estimate.nights.change_points import ChangePoints
from tankwatch.estimate.nights.witness import Nights, NightsWitness
from tankwatch.mocpd.algorithm import Memory
from tests.support.pipeline import at
from tests.support.surveyed import in_a_row

LOAD = {"change": 9000, "filling": True, "is_load": True}


def days_of(intervals, **common):
    return list(filter(None, map(OpenDay().add, in_a_row(intervals, **common))))


def spans_of(intervals, **common):
    """Each as its hours and its loss."""
    witness = books.Books()
    for day in days_of(intervals, **common):
        witness.enter(day)
    return witness.trend.table[[trend.HOURS, trend.LOSS]].T.tolist() if len(witness.trend) else []


def test_every_interval_is_in_one_day_and_days_end_at_the_same_hour():
    days = days_of([{"change": -number} for number in range(48 * 4)])
    assert [(day.ends[-1] - at(0)) / 3600 for day in days] == [23.5, 47.5, 71.5, 95.5]
    assert np.concatenate([day.rows[1] for day in days]).tolist() == list(range(48 * 4 - 1))


def test_a_day_ends_early_to_avoid_a_sale_under_way():
    (day,) = days_of([*[{}] * 47, {"sales": 90, "raw": {"straddle": 80}}])
    assert day.ends[-1] == at(23)


def test_the_first_reading_is_as_doubtful_as_the_next_where_sales_are_totals():
    (day,) = days_of([{}] * 48, sales=100, timed=False, unplaced=40)
    assert set(day.doubts) == {40}


@pytest.mark.parametrize(
    ("middle", "spans"),
    [
        pytest.param([{}] * 4, [[23.5, 47]], id="a plain day"),
        pytest.param([{}, LOAD, {}, {}], [[10, 20], [11.5, 23]], id="a load and the intervals beside it are left out"),
        pytest.param([{}, {"frozen": True}, {"thawed": True}, {}], [[23.5, 47]], id="a freeze inside cancels"),
        pytest.param([{"raw": {"blind": True}}] * 4, [[10, 20], [11.5, 23]], id="missing sales"),
    ],
)
def test_where_the_books_are_cut(middle, spans):
    assert spans_of([*[{}] * 20, *middle, *[{}] * 24], change=-1, sales=10) == spans


def heard(extra_loss, days=40):
    """A tank that is idle for 8 hours a night. From day 30, `extra_loss(hour, sales)` goes in each interval."""
    rng, intervals = np.random.default_rng(0), []
    noise = np.diff(rng.normal(0, 0.3, 48 * days + 1))
    for number in range(48 * days):
        hour = number % 48 / 2
        sales = rng.uniform(0, 300) * rng.uniform(0.5, 1.5) * (4 <= hour < 20)
        intervals.append({"sales": sales, "change": noise[number] - extra_loss(hour, sales) * (number >= 48 * 30)})
    witnesses = books.Books(), NightsWitness(Nights(), ChangePoints(""), None, Memory())
    for day in days_of(intervals):
        found = [(witness.enter(day), witness.testify(day.last))[1] for witness in witnesses]
    return found


def test_both_see_a_leak_and_give_its_rate_and_its_age():
    for evidence in heard(lambda hour, sales: 0.5):
        assert evidence.chance_of_leak > 0.99
        assert evidence.loss.low < 1 < evidence.loss.high < 1.5
        assert evidence.loss.age_hours == pytest.approx(240, abs=12)
        assert evidence.rate_between(at(24 * 30), at(24 * 40)).rate == pytest.approx(1, abs=0.2)
        assert evidence.rise_along(evidence.course).rate == pytest.approx(1, abs=0.2)


def test_only_the_books_see_fuel_that_is_taken_in_trading_hours():
    by_books, by_nights = heard(lambda hour, sales: 60 * (hour == 18))
    assert (by_books.loss.rate, by_nights.chance_of_loss) == (pytest.approx(2.5, rel=0.1), pytest.approx(0, abs=0.1))


def test_only_the_nights_are_fooled_by_fuel_that_goes_at_night_and_comes_back():
    by_books, by_nights = heard(lambda hour, sales: 1.0 * (not 4 <= hour < 20) - 16 * (hour == 10))
    assert by_books.chance_of_loss < 0.1 < 0.9 < by_nights.chance_of_loss


def test_neither_sees_a_loss_in_a_tight_tank():
    for evidence in heard(lambda hour, sales: 0.0):
        assert (evidence.chance_of_loss < 0.1, evidence.is_enough) == (True, True)
