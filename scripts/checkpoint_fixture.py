"""Writes the test fixture for the current checkpoint format. Run it once, when a new format is complete."""

import base64
import gzip
import json

from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import Habit, Scenario
from tankwatch.messages.events import Alert
from tankwatch.packing import pack
from tankwatch.pipeline.site import Site
from tankwatch.pipeline.storage.state import FORMAT
from tankwatch.pipeline.tank import Output
from tankwatch.report.view import TankView
from tankwatch.settings.service import Settings
from tankwatch.stream.kafka.last_alerts import outgoing
from tankwatch.stream.redis import checkpoint
from tests.service.test_checkpoint_format import FIXTURES, fixture
from tests.support.pipeline import changed, idle_tank, in_order

# Every measure, a manifold, an open leak, a corrected till and daily books, so that each kind of state is in it.
HABITS = {"2": (), "3": (Habit.till_in_another_zone,), "4a": (), "4b": (), "5": (Habit.daily_books,)}


def main():
    written_under = fixture(1)[1]
    settings, output = Settings(**written_under), Output()
    feeds = [idle_tank(24 * 40, 0.8, (24 * 30, 24 * 40))]
    for tank, habits in HABITS.items():
        simulated = simulate_site(Scenario(seed=5, days=40, tanks_per_group=1, groups_gph=(0.0,), habits=habits), 0)
        feeds.append([changed(record, site="S", tank=tank) for record in simulated.records()])
    site = Site("S", settings, output)
    for record in in_order(*feeds):
        site.feed(record)
    alerts = [event for event in output.events if isinstance(event, Alert) and event.tank_id == "1"]
    fields = dict(checkpoint.changed_fields(site)) | {
        b"format": b"%d" % FORMAT,
        b"owner": b"fixture",
        b"generation": b"1",
        checkpoint.POSITION: pack(checkpoint.Position((1, 2, 3), ("", "", ""), 3)),
        checkpoint.OUTBOX: pack([outgoing(alert, settings.kafka.topics, 0, 3) for alert in alerts]),
    }
    stored = {
        "hash": {name.decode(): base64.b64encode(value).decode() for name, value in fields.items()},
        "settings": written_under,
        "status": [TankView.of("S", name, tank.state, settings).as_json() for name, tank in site.tanks.items()],
    }
    # The mode refuses to replace a fixture.
    with gzip.open(FIXTURES / f"checkpoint-format-{FORMAT}.json.gz", "xt") as file:
        json.dump(stored, file)


if __name__ == "__main__":
    main()
