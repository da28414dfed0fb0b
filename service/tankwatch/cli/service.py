"""run, check and repartition."""

import signal
from typing import Annotated

import typer

from tankwatch.cli.common import ConfigOption, settings_from, show
from tankwatch.report.terminal import table
from tankwatch.stream.admin import check as checks
from tankwatch.stream.admin.repartition import repartition as move_sites
from tankwatch.stream.logs import mask_secrets
from tankwatch.stream.worker import Worker


def run(config: ConfigOption = None) -> None:
    """Run a worker until SIGTERM."""
    worker = Worker(settings_from(config))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: worker.stop.set())
    worker.run()


def check(
    config: ConfigOption = None,
    create_topics: Annotated[bool, typer.Option("--create-topics", help="Make the topics that are missing.")] = False,
    partitions: Annotated[int, typer.Option(min=1, help="For new topics, unless an input topic exists.")] = 12,
) -> None:
    """Test the settings, Kafka and Redis, and say how to fix what is wrong. Exits 1 on an error."""
    findings = list(checks.check(settings_from(config), partitions if create_topics else None))
    show(
        table(
            "Checks",
            ("Result", "Check", "Finding", "Fix"),
            ((f.level, f.subject, mask_secrets(f.detail), f.fix) for f in findings),
        )
    )
    if any(finding.level == "error" for finding in findings):
        raise typer.Exit(1)


def repartition(
    config: ConfigOption = None,
    allow_unread: Annotated[bool, typer.Option("--allow-unread", help="Go on although records are unread.")] = False,
) -> None:
    """After adding partitions, move each site's state to its new lane. Stop the workers first."""
    moved, partitions = move_sites(settings_from(config), allow_unread)
    show(f"Moved {moved} sites. The checkpoints now match {partitions} partitions.")
