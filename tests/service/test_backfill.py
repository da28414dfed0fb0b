"""History is given to sites while a worker runs."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from tankwatch.messages.codec import encode
from tankwatch.messages.records import Reading, Sale
from tests.support.losses import one_tank
from tests.support.pipeline import at, changed, idle_tank, in_order, replayed_alerts
from tests.support.stack import expire, json_lines


def between(records, first_day, last_day):
    return [record for record in records if at(24 * first_day) <= record.time < at(24 * last_day)]


def backfill(stack, records, *options):
    for name, kind in (("inventory", Reading), ("sales", Sale)):
        (stack.folder / f"{name}.jsonl").write_bytes(b"\n".join(encode(r) for r in records if isinstance(r, kind)))
    done = stack.run("backfill", "--inventory", "inventory.jsonl", "--sales", "sales.jsonl", *options)
    stack.drain()
    return done.stdout


def story(stack, tank):
    return [(alert["sequence"], alert["state"]) for alert in stack.alerts() if alert["tank_id"] == tank]


@pytest.mark.parametrize("live_from_day", [None, 29], ids=["a new site", "a live site"])
def test_tanks_are_judged_as_if_the_history_had_come_first(stack, live_from_day):
    # Tank 1 had a leak that is long repaired, tank 2 has one now, and tank 3 springs one after the history ends.
    leaks = {"1": (10, 16), "2": (20, 99), "3": (31, 99)}
    records = in_order(
        *([changed(r, tank=tank) for r in idle_tank(24 * 36, 0.8, (24 * a, 24 * b))] for tank, (a, b) in leaks.items())
    )
    stack.start_worker().await_readiness()
    if live_from_day:
        stack.publish(between(records, live_from_day, 30))
        stack.drain()
    backfill(stack, between(records, 0, 30))
    assert [(tank["tank_id"], tank["state"]) for tank in json_lines(stack.run("status", "--json").stdout)] == [
        ("2", "leaking"),
        ("1", "tight"),
        ("3", "tight"),
    ]
    stack.publish(between(records, 30, 37))
    stack.drain()
    assert (story(stack, "1"), story(stack, "2")[-1][1]) == ([], "leaking")
    third = lambda alerts: [alert for alert in alerts if alert["tank_id"] == "3"]
    assert third(stack.alerts()) == third(replayed_alerts(records)) != []


def test_an_open_alert_stays_open_and_is_not_sent_again(stack):
    records = idle_tank(24 * 30, 12, (24 * 20, 24 * 24))
    stack.start_worker()
    stack.publish(between(records, 19, 22))
    stack.drain()
    for _ in range(2):
        backfill(stack, between(records, 0, 19))
        assert story(stack, "1") == [(1, "leaking")]
    stack.publish(between(records, 22, 31))
    stack.drain()
    assert story(stack, "1") == [(1, "leaking"), (2, "tight")]


@pytest.mark.usefixtures("real_kafka")
def test_tanks_that_the_files_cannot_improve_are_left_alone(stack):
    tanks = {"leaks": 0.8, "retired": 0, "live": 0, "in files": 12}
    records = {
        name: [changed(r, tank=name) for r in idle_tank(24 * 40, rate, (24 * 20, 1e9))] for name, rate in tanks.items()
    }
    stack.start_worker()
    stack.publish(in_order(records["leaks"], between(records["retired"], 0, 30), between(records["live"], 38, 41)))
    stack.drain()
    stack.run("reset", "S", "retired", "--reason", "gone", "--remove")
    stack.drain()
    expire(stack)
    status = lambda: {tank["tank_id"]: tank for tank in json_lines(stack.run("status", "--json").stdout)}
    before, files = status(), in_order(between(records["leaks"], 0, 9), *(records[name] for name in list(tanks)[1:]))
    assert "Left alone, because it was retired" in backfill(stack, files, "--dry-run")
    assert status() == before
    backfill(stack, files)
    after = status()
    assert (after["leaks"], after["leaks"]["last_month"]["result"]) == (before["leaks"], "fail")
    assert {name: tank["state"] for name, tank in after.items()} == {
        "leaks": "leaking",
        "live": "tight",
        "in files": "leaking",
    }
    assert (story(stack, "leaks")[-1][1], story(stack, "in files")) == ("leaking", [(1, "leaking")])


def test_records_that_no_worker_has_read_count_once_and_their_month_is_published(stack):
    records = [changed(r, id=None) if isinstance(r, Sale) else r for r in one_tank(days=34).records()]
    stack.publish(between(records, 29, 35))
    (stack.folder / "i.jsonl").write_bytes(b"\n".join(encode(r) for r in records if isinstance(r, Reading)))
    (stack.folder / "s.jsonl").write_bytes(b"\n".join(encode(r) for r in records if isinstance(r, Sale)))
    stack.run("backfill", "--inventory", "i.jsonl", "--sales", "s.jsonl")
    stack.start_worker()
    stack.drain()
    (january,) = (notice for notice in stack.notices() if notice["type"] == "monthly_result")
    assert (stack.alerts(), january["result"], january["days"]) == ([], "pass", 31)


@pytest.mark.chaos
@pytest.mark.usefixtures("real_kafka")
def test_three_hundred_sites_are_filled_on_a_busy_lane_of_five_thousand_tanks(bare_stack):
    stack, records = bare_stack.create_topics(partitions=1), idle_tank(24 * 3, heartbeats=False)
    stack.values["sales_feed"] = False

    def estate(sites, readings):
        return (changed(r, site=f"S{site}", tank=tank) for r in readings for site in range(sites) for tank in "1234")

    def keep_busy():
        for reading in between(records, 2.1, 3):
            if not is_done.wait(2):
                stack.load(estate(1250, [reading]))

    stack.start_worker()
    stack.load(estate(1250, between(records, 2, 2.1)))
    stack.drain()
    is_done = Event()
    (stack.folder / "old.jsonl").write_bytes(b"\n".join(map(encode, estate(300, between(records, 1, 2)))))
    with ThreadPoolExecutor() as pool:
        traffic = pool.submit(keep_busy)
        try:
            said = stack.run("backfill", "--inventory", "old.jsonl").stdout
        finally:
            is_done.set()
        traffic.result()
    stack.drain()
    assert said.count("Filled") == 1200
    assert len(json_lines(stack.run("status", "--json").stdout)) == 5000
