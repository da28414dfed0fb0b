"""Sales that name their nozzle."""

import random
import tomllib

import pytest

from tankwatch.messages.records import Reading, Sale
from tests.pipeline.test_plumbing import links, site
from tests.support.pipeline import changed, run


def by_nozzle(records, errors=None, nozzles="abcd"):
    rng = random.Random(0)
    for record in records:
        if isinstance(record, Sale) and record.volume:
            nozzle = record.tank + rng.choice(nozzles)
            yield changed(record, nozzle=nozzle, volume=record.volume * (1 + (errors or {}).get(nozzle, 0)))
        else:
            yield record


@pytest.mark.parametrize("error", [0.01, -0.012])
def test_a_meter_that_is_out_is_named_and_its_neighbours_are_not(error):
    notices = run(by_nozzle(site(days=60).records(), {"1c": error})).notices("meter_drift")
    assert {(notice.tank_id, notice.nozzle) for notice in notices if notice.status == "started"} == {("1", "1c")}
    assert notices[0].drift_percent == pytest.approx(100 * error, abs=0.45)
    assert f"Nozzle 1c counts about {notices[0].litres_a_month:,} L a month" in notices[0].summary


def test_a_nozzle_that_is_booked_to_the_wrong_tank_gives_a_map_that_mends_the_site():
    records = [
        changed(record, tank="2") if getattr(record, "nozzle", "") == "1b" else record
        for record in by_nozzle(site(days=12).records(), nozzles="abc")
    ]
    (notice,) = run(records).notices("tanks_linked")
    assert notice.nozzles == {tank + nozzle: {tank: 1.0} for tank in "12" for nozzle in "abc"}
    settings = tomllib.loads(notice.summary.partition(", set ")[2].rstrip("."))
    unbooked = [changed(record, tank=None) if getattr(record, "nozzle", "") else record for record in records]
    mended = run(unbooked, sites={"S001": settings})
    assert (links(mended), mended.alerts, mended.rejected) == ([], [], [])


def test_a_blending_nozzle_gets_a_grade():
    records, drawn = [], 0.0
    for record in by_nozzle(site(days=12).records(), nozzles="ab"):
        if getattr(record, "nozzle", "") == "1b":
            records.append(changed(record, volume=record.volume * 2.5))
            drawn += record.volume * 1.5
        elif isinstance(record, Reading) and record.tank == "2":
            records.append(changed(record, volume=record.volume + 90_000 - drawn, height=None))
        else:
            records.append(record)
    (notice,) = run(records).notices("tanks_linked")
    assert notice.nozzles["1b"] == pytest.approx({"1": 0.4, "2": 0.6}, abs=0.06)
    assert '"1b" = "blend 1b"' in notice.summary
