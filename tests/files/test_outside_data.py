"""Other people's data, read as it is, against the answers known for it."""

import csv
from collections import Counter

import numpy as np
import pytest

from tankwatch.lab.added_loss import try_added_losses
from tankwatch.messages.records import FEEDS, Delivery, Reading
from tankwatch.messages.units import DAY, US_GALLON
from tankwatch.settings.pipeline import PipelineSettings
from tests.support.outside import full_tanks, records_in, records_of
from tests.support.pipeline import changed, run
from tests.support.stack import json_lines, tankwatch

LEAK_STARTS = {"2": 1_388_534_400, "1": 1_388_534_400 + 2 * DAY}
LEAKING = {"1": -1199.2, "2": -1678.3, "3": 0, "4": 0}


def replay(tmp_path, *arguments):
    done = tankwatch("replay", "--json", "--variance-out", tmp_path / "v.csv", *arguments)
    assert "; 0 bad rows" in done.stderr
    totals = Counter()
    with (tmp_path / "v.csv").open() as file:
        for row in csv.DictReader(file):
            totals[row["tank_id"]] += float(row["variance_l"])
    return dict(totals), [(alert["tank_id"], alert["state"]) for alert in json_lines(done.stdout)], done.stderr


@pytest.mark.parametrize(
    ("name", "totals", "leaks"),
    [
        ("station-sim/tight", dict.fromkeys("1234", 0), ""),
        ("station-sim/leaking", LEAKING, "21"),
        ("tilted-tank", {"2": -400.4}, ""),
    ],
)
def test_totals_and_alerts(outside, tmp_path, name, totals, leaks):
    found, alerts, _ = replay(tmp_path, *(f"--{feed}={outside / name / feed}.csv" for feed in FEEDS))
    assert found == pytest.approx(totals, abs=0.5)
    assert alerts == [(tank, "leaking") for tank in leaks]


DISTORTIONS = {
    "none": lambda share, litres, height: litres,
    "5% high": lambda share, litres, height: litres * 1.05,
    "4% low": lambda share, litres, height: litres * 0.96,
    "bowed": lambda share, litres, height: litres * (1 + 0.05 * np.sin(np.pi * share)),
    "wavy": lambda share, litres, height: litres * (1 + 0.03 * np.sin(3 * np.pi * share)),
    "jumps": lambda share, litres, height: litres * (1 + 0.01 * (int(share * 8) % 3 + int(share * 8) / 4)),
    "saw-tooth": lambda share, litres, height: litres + 0.04 * (litres % 1500),
    "whole millimetres": lambda share, litres, height: round(litres / height) * height,
    "millimetres, bowed": lambda share, litres, height: (
        round(litres / height) * height * (1 + 0.04 * np.sin(np.pi * round(share, 3)))
    ),
}
# Each tank's capacity, and about the litres in a millimetre.
TANKS = {"1": (10_000, 8.2), "2": (20_000, 12.2), "3": (30_000, 14.7), "4": (40_000, 16.3)}


@pytest.mark.parametrize("name", ["tight", "leaking"])
@pytest.mark.parametrize("distortion", DISTORTIONS)
def test_distorted_charts_change_no_verdict(outside, name, distortion):
    def distort(record):
        capacity, millimetre = TANKS[record.tank]
        if "millimetres" in distortion:
            record = changed(record, volume=round(record.volume / millimetre) * millimetre)
        return changed(
            record, volume=float(DISTORTIONS[distortion](record.volume / capacity, record.volume, millimetre))
        )

    records = records_of({feed: [outside / "station-sim" / name / f"{feed}.csv"] for feed in FEEDS})
    alerts = run([distort(record) if isinstance(record, Reading) else record for record in records]).alerts
    if distortion == "jumps":
        # A chart that jumps by hundreds of litres cannot be told from a theft. It must not pass for a steady leak.
        alerts = [alert for alert in alerts if alert.state == "leaking" and alert.reason != "sudden_loss"]
    leaks = LEAK_STARTS if name == "leaking" else {}
    assert sorted((alert.tank_id, alert.state) for alert in alerts) == [(tank, "leaking") for tank in sorted(leaks)]
    # In whole millimetres, a half hour's loss is less than one step.
    within = 3.1 * DAY if distortion == "millimetres, bowed" else DAY
    assert all(0 < alert.detected_at.timestamp() - leaks[alert.tank_id] <= within for alert in alerts)


def test_the_raw_logs_with_options_alone(outside, tmp_path):
    raw = outside / "station-sim" / "raw"
    positions = {"inventory": {"timestamp": 1, "tank_id": 4, "height": 5, "volume": 6, "temperature": 7}}
    positions["deliveries"] = {"started_at": 1, "tank_id": 2, "volume": 3, "flow_rate": 4}
    columns = [f"--column={feed}.{field}={at}" for feed, fields in positions.items() for field, at in fields.items()]
    files = [
        f"--inventory={raw}/tankMeasures.log",
        f"--deliveries={raw}/refuel.log",
        f"--sales={raw}/../leaking/sales.csv",
    ]
    totals, alerts, _ = replay(tmp_path, *files, *columns, "--site=PL1")
    assert totals == pytest.approx(LEAKING, abs=0.5)
    assert alerts == [("2", "leaking"), ("1", "leaking")]


def test_a_real_day_in_cubic_metres(outside, tmp_path):
    columns = [f"--column={pair}" for pair in ("tank_id=1", "timestamp=2", "volume=3", "temperature=6")]
    totals, alerts, said = replay(
        tmp_path, f"--inventory={outside}/station-day/TankMeasures.csv", *columns, "--site=X", "--units=m3"
    )
    assert "Read 300 readings" in said
    assert (totals, alerts) == ({"9602": pytest.approx(-93, abs=2)}, [])


def test_captured_frames(outside):
    frames = outside / "tls-frames"
    first, _ = records_of({"inventory": [frames / "i201002007221307.bin"]}, site="S", units="us")
    assert (first.volume / US_GALLON, first.height / 25.4, first.temperature * 1.8 + 32) == pytest.approx(
        (6455, 57.502, 85.068), abs=1e-3
    )
    records = records_of(
        {"inventory": sorted(frames.glob("i201*")), "deliveries": sorted(frames.glob("i202*"))}, site="S", units="us"
    )
    tickets = sum(isinstance(record, Delivery) for record in records)
    assert run(records).repeats["deliveries"] == tickets / 2 > 0


@pytest.fixture(scope="module")
def hard_sites(outside):
    return run(records_in(outside / "hard-sites"))


@pytest.mark.parametrize(
    ("site", "reasons", "by"),
    [
        ("hourly_sales_totals", (), None),
        ("till_in_another_zone", (), None),
        ("whole_degree", (), None),
        ("till_clock_7_minutes_out", (), None),
        ("net_volume_with_temperature", (), None),
        ("daily_books", ("leak_rate",), "03-31"),
        ("theft", ("sudden_loss",), "03-02T08:30"),
        ("line_leak_while_pumping", ("line_leak",), "03-31"),
        ("slow_growing_leak", ("leak_rate", "change_point"), "03-31"),
    ],
)
def test_hard_sites(hard_sites, site, reasons, by):
    alerts = [alert for alert in hard_sites.alerts if alert.site_id == site]
    march = [notice.result for notice in hard_sites.notices("monthly_result") if notice.site_id == site][2]
    if by is None:
        assert ("leaking" not in [alert.state for alert in alerts], march != "fail") == (True, True)
    else:
        assert alerts[0].reason in reasons
        assert "03-01" < f"{alerts[0].detected_at:%m-%dT%H:%M}" <= by
        assert march != "pass"


def test_real_daily_books_are_mostly_quiet_and_show_an_added_loss(outside):
    records = full_tanks(records_in(outside / "daily-books"))
    as_they_are, added = try_added_losses(lambda: records, PipelineSettings(), [11])
    assert as_they_are.tanks == 26
    assert as_they_are.leaking <= 3
    assert as_they_are.alerted <= 8
    assert added.alerted >= 2 * added.tanks / 3


def test_real_trade_with_no_sales_is_seldom_taken_for_a_loss(outside):
    alerts = run(records_in(outside / "stock-only")).alerts
    assert len({(alert.site_id, alert.tank_id) for alert in alerts}) <= 5
    assert len({(alert.site_id, alert.tank_id) for alert in alerts if alert.state == "leaking"}) <= 1


@pytest.fixture(scope="module")
def working_sites(outside):
    return run(records_in(outside / "working-sites"))


def test_working_sites_alert_on_every_loss_and_call_no_tight_tank_leaking(outside, working_sites):
    with (outside / "working-sites" / "truth.csv").open() as file:
        losing = {(row["site_id"], row["tank_id"]) for row in csv.DictReader(file) if row["leak_start"]}
    in_march = [alert for alert in working_sites.alerts if alert.detected_at.month >= 3 and alert.state != "tight"]
    assert losing <= {(alert.site_id, tank) for alert in in_march for tank in (alert.tank_id, *alert.judged_with)}
    for alert in (alert for alert in working_sites.alerts if alert.state == "leaking"):
        assert alert in in_march
        assert losing & {(alert.site_id, tank) for tank in (alert.tank_id, *alert.judged_with)}


@pytest.mark.parametrize(
    ("site", "kind", "count"),
    [
        ("truck_stop", "short_delivery", 0),
        ("truck_stop", "survey", 0),
        ("damped_gauge", "sudden_loss", 0),
        ("blended_grade_tight", "sudden_loss", 0),
        ("transfer_between_tanks_tight", "transfer", 1),
        ("meter_test", "loss_returned", 1),
    ],
)
def test_working_sites_get_the_notices_that_are_due(working_sites, site, kind, count):
    assert sum(notice.site_id == site for notice in working_sites.notices(kind)) == count
