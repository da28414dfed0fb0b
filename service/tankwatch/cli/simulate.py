"""simulate."""

import time
from pathlib import Path
from typing import Annotated

import typer

from tankwatch.cli.common import ConfigOption, Counting, settings_from, show
from tankwatch.errors import UsageError
from tankwatch.lab.simulator.scenario import Fault, Gauge, Habit, LeakShape, Scenario
from tankwatch.lab.truth import PAPER_GROUPS_GPH
from tankwatch.messages.units import DAY
from tankwatch.stream.admin.publish import publish
from tankwatch.stream.kafka.sender import Sender

RatesOption = Annotated[
    list[float] | None,
    typer.Option(
        "--rate",
        min=0,
        max=100,
        metavar="GAL/H",
        help="A group's leak rate. May be repeated.",
        show_default="0.2, 0.1, 0.05, 0",
    ),
]
SeedOption = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]


def simulate(
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write CSV and a truth file here.")] = None,
    live_days: Annotated[
        int | None,
        typer.Option(min=0, help="Publish to Kafka instead: the past at once, the last N days in real time."),
    ] = None,
    seed: SeedOption = 0,
    days: Annotated[int, typer.Option(min=1, max=1000)] = 300,
    tanks_per_group: Annotated[int, typer.Option(min=1)] = 16,
    rates: RatesOption = None,
    leak: Annotated[LeakShape, typer.Option(help="Where and when the leaks are.")] = LeakShape.bottom,
    gauge: Annotated[Gauge, typer.Option(help="What the gauges round to.")] = Gauge.fine,
    faults: Annotated[
        list[Fault] | None, typer.Option("--fault", help="Strikes every tank once. May be repeated.")
    ] = None,
    never_idle: Annotated[bool, typer.Option("--never-idle", help="Every interval has a sale.")] = False,
    heartbeats: Annotated[bool, typer.Option("--heartbeats", help="The sales feed sends heartbeats.")] = False,
    manifolds: Annotated[bool, typer.Option("--manifolds", help="Each tank is a siphoned pair.")] = False,
    habits: Annotated[
        list[Habit] | None,
        typer.Option("--habit", metavar="HABIT", help=f"Every site has it. May be repeated. {', '.join(Habit)}."),
    ] = None,
    mixed: Annotated[bool, typer.Option("--mixed", help="Each site draws several habits of its own.")] = False,
    config: ConfigOption = None,
) -> None:
    """Make a seeded fleet with known leaks."""
    from tankwatch.lab.fleet_files import write_fleet
    from tankwatch.lab.live_fleet import fleet_ending_at, in_real_time

    settings = settings_from(config)
    scenario = Scenario(
        seed,
        days,
        tanks_per_group,
        tuple(rates or PAPER_GROUPS_GPH),
        leak,
        gauge,
        tuple(dict.fromkeys(faults or ())),
        never_idle=never_idle,
        heartbeats=heartbeats,
        manifolds=manifolds,
        habits=tuple(habits or ()),
        mixed=mixed,
    )
    if out is not None and live_days is None:
        with Counting("Simulating sites", scenario.sites) as counting:
            write_fleet(scenario, out, counting.advance)
        show(f"Wrote {scenario.tanks} tanks and {days} days to {out}.")
    elif live_days is not None and out is None:
        sender = Sender(settings.kafka, timeout=120)
        records, _ = fleet_ending_at(scenario, time.time() + live_days * DAY)
        sent = sum(sum(publish(batch, sender, settings.kafka.topics)) for batch in in_real_time(records))
        show(f"Published {sent:,} records.")
    else:
        raise UsageError("give either --out FOLDER or --live-days N")
