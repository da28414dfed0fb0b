import pytest

from tests.support.pipeline import changed, idle_tank, in_order
from tests.support.processes import wait_for
from tests.support.stack import json_lines


def test_status_report_reset_and_remove_and_that_they_survive_a_rebuild(stack, store):
    second = [changed(record, tank="2") for record in idle_tank(24 * 9)]
    stack.publish(in_order(idle_tank(24 * 9, 0.9), second, idle_tank(50, site="T")))
    stack.start_worker()
    stack.drain()
    status = lambda *which: json_lines(stack.run("status", *which, "--json").stdout)
    leaking, learning, tight = status()
    assert (leaking["tank_id"], leaking["state"], leaking["last_reading_at"]) == (
        "1",
        "leaking",
        "2024-01-10T00:00:00Z",
    )
    assert leaking["leak_rate_lph"] == pytest.approx(0.85, abs=0.2)
    assert (learning["site_id"], learning["learning_progress"], tight["state"]) == ("T", 0.4, "tight")
    assert status("S", "2") == [tight]
    assert "learning 40%" in stack.run("status").stdout
    stack.run("report", "--out", "live.html")
    assert "Arrange a site visit" in (stack.folder / "live.html").read_text()
    assert "no tank '9'" in stack.run("reset", "S", "9", "--reason", "typo", expect=2).stderr

    adjust = ("adjust", "S", "2", "--volume", "-20", "--kind", "test", "--reason", "[b]meter test", "--at")
    assert "before the tank's first reading" in stack.run(*adjust, "2023-01-05T10:00Z", expect=2).stderr
    stack.run(*adjust, "2024-01-05T10:00Z")
    stack.drain()
    assert "[b]meter test" in stack.run("status", "S", "2").stdout

    stack.run("reset", "S", "1", "--reason", "relined")
    stack.run("reset", "S", "2", "--reason", "filled with sand", "--remove")
    stack.drain()
    alerts, after = stack.alerts(), status("S")
    assert (alerts[-1]["state"], alerts[-1]["reason"]) == ("learning", "reset")
    assert [(tank["tank_id"], tank["state"]) for tank in after] == [("1", "learning")]
    assert {notice.get("reason") for notice in stack.notices()} == {"[b]meter test", "relined", "filled with sand"}

    store.client.flushall()
    stack.drain()
    assert (stack.alerts(), status("S")) == (alerts, after)


@pytest.mark.usefixtures("real_kafka")
def test_check_says_how_to_fix_each_finding(bare_stack, store):
    store.client.config_set("maxmemory-policy", "allkeys-lru")
    bare_stack.create_topics([bare_stack.topics.sales], partitions=5)
    findings = bare_stack.run("check", expect=1).stdout
    for fix in ("--create-topics", "noeviction", "appendonly yes", "retention.ms=7776000000"):
        assert fix in findings
    store.client.config_set("maxmemory-policy", "noeviction")
    findings = bare_stack.run("check", "--create-topics").stdout
    assert findings.count("created with 5 partitions") == 5
    assert "for ever" in findings
    store.stop()
    assert "Check redis.url" in bare_stack.run("check", expect=1).stdout


def test_a_live_simulated_fleet_ends_at_the_present(stack):
    stack.run("simulate", "--live-days", 0, "--days", 3, "--tanks-per-group", 1)
    worker = stack.start_worker()
    stack.drain()
    assert 0 < wait_for(lambda: worker.metric("tankwatch_event_time_lag_seconds"), "the lag") < 3600
