"""backfill."""

from collections.abc import Iterator
from typing import Annotated

import typer

from tankwatch.cli.common import ConfigOption, Counting, settings_from, show, tell
from tankwatch.cli.file_options import Files, reads_files
from tankwatch.errors import UsageError
from tankwatch.messages.events import Alert
from tankwatch.messages.records import Telemetry
from tankwatch.pipeline.rejoining.handover import FILLED
from tankwatch.replay.jobs import describe
from tankwatch.report.terminal import alerts_table, table
from tankwatch.stream.admin.backfill import Backfill


@reads_files
def backfill(
    files: Files,
    config: ConfigOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would happen, and change nothing.")] = False,
) -> None:
    """Give sites their history, so that they need not wait weeks to learn. Workers may keep running."""
    settings = settings_from(config)
    if not files.inventory:
        raise UsageError("give --inventory FILE")
    if not files.sales and settings.sales_feed:
        tell("No sales file, so this history is judged as if the sales feed had been down.")
    rows: list[tuple[str, ...]] = []
    alerts: list[Alert] = []
    with files.read(settings) as (dataset, log), Counting("Judging sites") as counting:

        def records() -> Iterator[Telemetry]:
            return (record for batch in dataset.batches() for record in batch)

        filler = Backfill(settings, lambda record, cause: log.bad_row(describe(record), str(cause)), dry_run)
        try:
            for site in filler.run(records):
                counting.advance()
                alerts += (event for event in site.events if isinstance(event, Alert))
                for tank, outcome in sorted(site.outcomes.items()):
                    said = "Filled" if outcome == FILLED else f"Left alone, because {outcome}"
                    rows.append((site.site, tank, f"{site.added[tank]:,}", said))
        finally:
            # Batches that were written before a failure stay written.
            title = "A dry run, which changed nothing" if dry_run else "Backfilled"
            show(table(title, ("Site", "Tank", "New records", "Outcome"), rows))
    if alerts:
        show(
            alerts_table(
                alerts, f"Losses that are still going on, which a worker {'would' if dry_run else 'will'} publish"
            )
        )
