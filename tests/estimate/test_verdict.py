"""The rules for states, months and fitness, at their edges."""

import numpy as np
import pytest
from msgspec import structs
from scipy import stats

from tankwatch.estimate.evidence import NO_LOSS, UNKNOWN, Course, Evidence, Explained, Loss, Rate, Stretch
from tankwatch.messages.units import DAY
from tankwatch.survey.surveyed import Profile
from tankwatch.verdict.balance import Accounts
from tankwatch.verdict.fitness import Fitness, rate_of_month, weakest_link
from tankwatch.verdict.history import Day, History, Mark, MonthlyResult
from tankwatch.verdict.monthly import Month
from tankwatch.verdict.state import Charge, Verdict
from tankwatch.verdict.table import Ruling, rule_on_day
from tests.support.pipeline import at


def day(state="tight", rate=0.0, hours=24, volume=10_000, chance=None, by_nights=None, is_enough=True, error=0.1):
    chance = float(state != "tight") if chance is None else chance
    loss, newest = NO_LOSS._replace(rate=rate, high=2 * rate), Stretch(hours, rate, error, volume)
    evidence = Evidence(chance_of_loss=chance, chance_of_leak=chance, newest=newest, loss=loss, is_enough=is_enough)
    return Ruling(state, "leak_rate", evidence, chance, by_nights)


CLEAN, LOW, LEAK, DOUBT = day(), day(volume=7000), day("leaking", 1), day("suspected", 1)


@pytest.mark.parametrize(
    ("days", "state"),
    [
        ([day(is_enough=False)], "learning"),
        ([CLEAN], "tight"),
        ([DOUBT], "suspected"),
        ([DOUBT, LEAK, DOUBT], "leaking"),
        ([LEAK, CLEAN, CLEAN], "leaking"),
        ([LEAK, CLEAN, CLEAN, CLEAN], "tight"),
        ([day("suspected", 0.3), *[CLEAN] * 4], "suspected"),
        ([day("suspected", 0.3), *[CLEAN] * 5], "tight"),
        ([LEAK, CLEAN, CLEAN, LEAK, CLEAN, CLEAN], "leaking"),
        ([LEAK, *[day(hours=0)] * 9], "leaking"),
        ([LEAK, *[LOW] * 9], "leaking"),
        ([LEAK, *[LOW] * 9, day(volume=8500)], "tight"),
        ([LEAK, *[day(volume=5000)] * 9, LOW], "leaking"),
        ([LEAK, day("leaking", 1, volume=7000), LOW, LOW, LOW], "tight"),
        ([LEAK, *[day(chance=0.6, by_nights=0.0)] * 9], "leaking"),
        ([LEAK, day("leaking", 1, by_nights=1.0), *[day(chance=0.6, by_nights=0.0)] * 3], "tight"),
    ],
)
def test_states(days, state):
    verdict = Verdict()
    for ruling in days:
        verdict.state = verdict.weigh("steady", ruling)
    assert verdict.state == state


def test_clean_days_do_not_clear_a_sudden_loss():
    verdict = Verdict()
    verdict.weigh("sudden", DOUBT)
    assert {verdict.weigh("steady", CLEAN) for _ in range(9)} == {"suspected"}


def test_a_leak_has_worsened_once_it_is_surely_three_times_as_fast():
    verdict = Verdict(state="leaking", told_rate=2)
    assert [verdict.worsened_rate(day("leaking", rate)) for rate in (7.2, 7.5, 7.5)] == [None, 7.5, None]


def witness(hours=0, rise=(0.0, 0.05), rate=1.0, **more):
    """It has seen a loss for so many hours, and gives `rise` when it is asked about the other's."""
    chance, loss = float(hours > 0), Loss(rate, 0, 2 * rate, hours, rate * hours) if hours else NO_LOSS
    fields = {"chance_of_loss": chance, "chance_of_leak": chance, "loss": loss, "hours_seen": hours}
    fields |= {"is_enough": True, "course": Course(0, np.zeros(1), np.ones(1)) if hours else None}
    return Evidence(newest=Stretch(24, rate, 0.1, 10_000), rise_along=lambda _: Rate(*rise), **fields | more)


SEES, BLUNT = (1.0, 0.1), (0.0, 5.0)


@pytest.mark.parametrize(
    ("books", "nights", "ruling"),
    [
        pytest.param(witness(), witness(), "tight recovered", id="nothing"),
        pytest.param(witness(24, SEES), witness(24, SEES), "tight recovered", id="one day"),
        pytest.param(witness(36, SEES), witness(36, SEES), "suspected leak_rate", id="both, briefly"),
        pytest.param(witness(60, SEES), witness(60, SEES), "leaking leak_rate", id="both"),
        pytest.param(witness(24, SEES), witness(60, imitable=20), "suspected leak_rate", id="errors can do as much"),
        pytest.param(
            witness(0, SEES), witness(60), "suspected leak_rate", id="a rise that the books put down to chance"
        ),
        pytest.param(witness(24, SEES, is_enough=False), witness(60), "suspected leak_rate", id="untried books"),
        pytest.param(witness(), witness(500), "tight recovered", id="the nights against the books"),
        pytest.param(witness(0, BLUNT), witness(500), "suspected leak_rate", id="the nights, with blunt books"),
        pytest.param(witness(500), witness(), "suspected line_leak", id="the books against the nights"),
        pytest.param(witness(100), None, "suspected leak_rate", id="the books alone"),
        pytest.param(witness(210), None, "leaking leak_rate", id="the books, outgrowing any error"),
        pytest.param(witness(500, form="with sales"), None, "suspected leak_rate", id="the books, like a meter"),
        pytest.param(witness(100), witness(0, BLUNT, change_age_hours=9), "leaking change_point", id="with MOCPD"),
        pytest.param(
            witness(100, pump_hours=10),
            witness(pumping_since=lambda _: Rate(9, 1)),
            "leaking line_leak",
            id="shown to follow the pump",
        ),
    ],
)
def test_the_table(books, nights, ruling):
    assert " ".join(rule_on_day(books, nights, is_unmetered=False)[:2]) == ruling


@pytest.mark.parametrize(
    ("changes", "rate", "state", "reason"),
    [
        ({}, 0.2, "tight", "within_threshold"),
        ({}, 0.22, "tight", "loss"),
        ({}, -0.22, "tight", "gain"),
        ({}, None, "tight", "detection_limited"),
        ({}, 0, "suspected", "suspected"),
        ({"had_sudden_loss": True}, 0, "tight", "sudden_loss"),
        ({"had_leak": True}, 0, "leaking", "leaking"),
        ({"had_leak": True}, 0, "tight", "leak_ended"),
        ({"had_leak": True, "data_hours": 0}, None, "leaking", "too_few_days"),
        ({"had_clear_day": False}, 0, "suspected", "lasting_loss"),
        ({"was_reset": True}, 0, "tight", "reset"),
        ({"data_hours": 24 * 14}, 0, "tight", "within_threshold"),
        ({"data_hours": 24 * 13}, 0, "tight", "too_few_days"),
        ({"first_data_at": at(24 * 5)}, 0, "tight", "too_few_days"),
        ({"accounts": Accounts(variance=-800, sales=100_000, doubt=100)}, 0, "tight", "within_threshold"),
        ({"accounts": Accounts(variance=-805, sales=100_000, doubt=100)}, 0, "tight", "unexplained_loss"),
    ],
)
def test_months(changes, rate, state, reason):
    whole = {"first_data_at": at(0), "data_hours": 24 * 31, "had_clear_day": True}
    month = structs.replace(Month.containing(at(100)), **whole | changes)
    verdict = Verdict(state=state, charges={"steady": Charge(False, 1, 1)} if state != "tight" else {})
    result = month.result(UNKNOWN if rate is None else Rate(rate, 0.1), verdict, is_limited=False)
    assert (result.month, result.reason) == ("2024-01", reason)
    if rate is not None:
        assert result.threshold == result.detectable / 2 == round(0.1 * stats.norm.ppf(0.98), 3)


@pytest.mark.parametrize(
    ("books", "nights", "rate"),
    [((0.1, 0.3), (0.2, 0.1), 0.2), ((0.1, 0.1), (0.2, 0.3), 0.1), ((2, 0.3), (0, 0.1), 2), ((0, 0.3), (-0.5, 0.1), 0)],
)
def test_a_month_takes_the_sharper_rate_unless_the_books_dispute_it(books, nights, rate):
    assert rate_of_month(Rate(*books), Rate(*nights)).rate == rate


def test_the_parts_of_a_balance_add_up_and_no_litre_is_counted_twice():
    accounts = Accounts(variance=-500, sudden=-400, meter=5, fitted=Explained(meter=-15, vapour=-10, leak=-200))
    accounts.correct(sales=50, delivered=20)
    assert structs.astuple(accounts.balance()) == (-470, -10, 0, -20, 0, -10, -30, -400, 0)


def test_a_tank_is_limited_after_a_weeks_grace_and_fit_again_only_with_a_margin():
    fitness, causes = Fitness(), []
    for day, detectable in ((0, 1), (6, 1), (7, 1), (8, 0.75), (9, 0.7), (10, 0.75), (11, 0.76)):
        fitness.judged_at, fitness.month_error = at(24 * day), detectable / 2 / stats.norm.ppf(0.98)
        fitness.assess(at(24 * day), Profile(), is_frozen=False)
        causes.append(fitness.cause is not None)
        assert fitness.detectable == detectable
    assert causes == [False, False, True, True, False, False, True]
    fitness.assess(at(24 * 14), Profile(), is_frozen=True)
    assert (fitness.detectable, fitness.cause) == (None, "gauge_frozen")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"step_l": 50, "sales": "missing"}, "coarse_gauge"),
        ({"step_l": 50, "reading_period": DAY}, "sparse_readings"),
        ({"sales": "mismatch"}, "sales_mismatch"),
        ({"sales": "missing"}, "no_sales"),
        ({"temperature": "coarse"}, "no_temperature"),
        ({"sales_period": 3600}, "sales_totals"),
        ({"temperature": "net"}, "noisy_data"),
    ],
)
def test_the_change_that_would_help_most(fields, cause):
    assert weakest_link(Profile(**fields)) == cause


def test_history_is_bounded_and_keeps_alerts_before_notices():
    history = History()
    for day in range(20):
        history.add_day(Day(at(24 * day), day, 0, 0.5, 0.25, 1, 2), limit=3)
        history.add_mark(Mark(day, "any", is_alert=day == 0), days=80)
        history.add_month(MonthlyResult(str(day), "pass", 0, 0, 0), days=450)
    assert history.days() == [(at(24 * day), day, 0, 0.5, 0.25, 1, 2) for day in (17, 18, 19)]
    assert ([mark.time for mark in history.marks], len(history.months)) == ([0, *range(11, 20)], 15)
