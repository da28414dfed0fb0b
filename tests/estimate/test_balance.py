"""Where an interval's litres go in the balance."""

import pytest
from msgspec import structs

from tankwatch.estimate.evidence import Explained
from tankwatch.verdict.balance import Accounts
from tests.support.surveyed import surveyed

FILL = {"change": 9000, "filling": True, "is_load": True}


def parts_of(accounts):
    return {name: litres for name, litres in structs.asdict(accounts.balance()).items() if litres}


@pytest.mark.parametrize(
    ("fields", "parts"),
    [
        pytest.param({"change": -7}, {"variance_l": -7, "unexplained_l": -7}, id="a plain loss"),
        pytest.param({"raw": {"variance": -7, "unmetered": -7}}, {"variance_l": -7, "temperature_l": -7}, id="net"),
        pytest.param(
            {"sales": 40, "raw": {"sales": 10, "variance": -30, "unmetered": -30}},
            {"variance_l": -30, "meter_l": -30},
            id="sales in the wrong unit",
        ),
        pytest.param({"change": -90, "is_unmetered": True}, {"variance_l": -90, "meter_l": -90}, id="no sales feed"),
        pytest.param(
            FILL | {"raw": {"delivered": 10_000}}, {"variance_l": -1000, "delivery_l": -1000}, id="a short delivery"
        ),
        pytest.param(
            FILL | {"hours": 9, "raw": {"delivered": 10_000}},
            {"variance_l": -1000, "delivery_l": -500, "unexplained_l": -500},
            id="the same across a gap",
        ),
    ],
)
def test_where_an_intervals_litres_go(fields, parts):
    accounts = Accounts()
    accounts.book(surveyed(**fields))
    assert parts_of(accounts) == parts


def test_with_no_sales_feed_a_loss_that_is_found_is_no_longer_counted_as_trade():
    accounts, seen = Accounts(), surveyed(change=-1000, trusted=False, is_unmetered=True)
    accounts.book(seen)
    accounts.lose_suddenly(600, seen)
    accounts.explain(Explained(meter=1, chart=2, temperature=3, vapour=-4, leak=-50), is_unmetered=True)
    found = {"chart_l": 2, "temperature_l": 3, "vapour_l": -4, "leak_l": -50, "sudden_l": -600}
    assert (accounts.sales, parts_of(accounts)) == (1000, {"variance_l": -1000, "meter_l": -351, **found})
