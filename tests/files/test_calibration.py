"""The balance's parts, the findings about meters and loads, and `tankwatch calibrate`."""

import csv
import tomllib

import numpy as np
import pytest

from tankwatch.calibration.fine import chart_from
from tankwatch.lab.simulator.scenario import START
from tankwatch.messages.records import FEEDS, Reading, Sale
from tankwatch.messages.units import DAY
from tankwatch.settings.pipeline import PipelineSettings
from tankwatch.survey.survey import Survey
from tankwatch.survey.surveyed import Stated
from tests.support.losses import one_tank, rewrite_readings
from tests.support.outside import records_in, records_of
from tests.support.pipeline import changed, run
from tests.support.stack import tankwatch


def test_a_charts_error_is_not_blamed_on_the_meters_and_the_tickets():
    site = one_tank(days=62)
    february = run(rewrite_readings(site.records(), lambda _, volume: 1.03 * volume)).notices("monthly_result")[1]
    sold = sum(sale.volume for sale in site.sales) / 62 * 29
    assert february.balance["meter_l"] / sold == pytest.approx(site.meters["1"] - 1, abs=0.003)
    assert max(abs(february.balance[part]) for part in ("delivery_l", "unexplained_l")) < 0.003 * sold


@pytest.mark.parametrize("factor", [0.991, 1.009])
def test_meters_that_have_always_been_out_are_told_in_litres_a_month(factor):
    site = one_tank(days=62)
    sales = lambda r: changed(r, volume=r.volume * factor / site.meters["1"]) if isinstance(r, Sale) else r
    (notice,) = run(map(sales, site.records())).notices("meter_drift")
    assert notice.drift_percent == pytest.approx(100 * (factor - 1), abs=0.3)
    assert f"{notice.litres_a_month:,} L a month" in notice.summary


def test_a_load_that_is_a_little_short_is_told_once_the_chart_is_known():
    site = one_tank(days=62)
    assert run(site.records()).notices("short_delivery") == []
    short = next(load for load in site.deliveries if load.time > START + 45 * DAY)
    started, _ = run(changed(r, volume=r.volume * 1.015) if r is short else r for r in site.records()).notices(
        "short_delivery"
    )
    assert started.ticket_l - started.received_l == pytest.approx(0.015 * short.volume, rel=0.3)


def chart_of(records):
    survey = Survey()
    return chart_from([seen for interval in run(records).intervals for seen in survey.observe(interval, Stated())])[0]


DISTORTIONS = {
    "high": lambda litres: 0.04 * litres,
    "bowed": lambda litres: 800 * np.sin(np.pi * litres / 30_000),
    "dent": lambda litres: 300 * np.tanh((litres - 17_000) / 1500),
    "jump": lambda litres: 400.0 * (litres > 17_000),
}


@pytest.mark.parametrize("error", DISTORTIONS.values(), ids=DISTORTIONS)
def test_a_week_removes_three_quarters_of_a_charts_error(outside, error):
    records = [record for record in records_in(outside / "station-sim" / "tight") if record.tank == "3"]
    true = np.array([record.volume for record in records if isinstance(record, Reading)])
    assert true.min() < 15_000 < 19_000 < true.max()
    fit = chart_of(
        changed(r, volume=float(r.volume + error(r.volume))) if isinstance(r, Reading) else r for r in records
    )
    left = error(true) + np.interp(true + error(true), fit.knots, fit.errors)
    assert np.abs(left - np.median(left)).mean() < np.abs(error(true) - np.median(error(true))).mean() / 4


def test_a_chart_from_half_of_a_tilted_tanks_days_halves_the_scatter_of_the_rest(outside):
    records = records_of({feed: [outside / "tilted-tank" / f"{feed}.csv"] for feed in FEEDS})
    middle = (records[0].time + records[-1].time) / 2
    fit, later = chart_of(r for r in records if r.time <= middle), [r for r in records if r.time > middle]
    is_charted = lambda interval: interval.kind == "transaction" and interval.gross > fit.knots[0]
    mended = lambda r: changed(r, volume=r.volume + float(np.interp(r.volume, fit.knots, fit.errors)))
    scatter = lambda records: np.std([i.variance for i in run(records).intervals if is_charted(i)])
    assert scatter(mended(r) if isinstance(r, Reading) else r for r in later) < scatter(later) / 2


def test_the_command_writes_the_chart_and_prints_a_setting_that_can_be_pasted(tmp_path):
    tankwatch("simulate", "--out", tmp_path, "--days", 20, "--tanks-per-group", 1)
    files = {feed: next(tmp_path.glob(f"{feed}.csv*")) for feed in FEEDS}
    done = tankwatch("calibrate", *(f"--{feed}={path}" for feed, path in files.items()), "--out", tmp_path / "c.csv")
    assert "delivery tickets" in done.stderr
    with (tmp_path / "c.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["tank_id"] == "1"]
    assert all(
        abs(float(row["true_l"]) / float(row["shown_l"]) - 1) < 0.04 and float(row["error_l"]) > 0 for row in rows
    )
    table = PipelineSettings(**tomllib.loads(done.stdout)).site("S001").tank("1").strapping
    assert {(round(height, 0), volume) for height, volume in table} >= {
        (round(float(rows[5]["height_mm"])), float(rows[5]["true_l"]))
    }
