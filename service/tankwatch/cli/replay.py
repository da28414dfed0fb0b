"""replay and publish."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from tankwatch.cli.common import ConfigOption, Counting, JsonOption, print_json, settings_from, show, tell
from tankwatch.cli.file_options import Files, reads_files, with_progress
from tankwatch.errors import UsageError
from tankwatch.files.writing import create, row_writer
from tankwatch.messages.events import Alert
from tankwatch.replay import jobs as replaying
from tankwatch.report import html, terminal
from tankwatch.stream.admin.publish import publish as publish_records
from tankwatch.stream.kafka.sender import Sender

_REPORT_DAYS = 800


def _file(text: str) -> object:
    return typer.Option(metavar="FILE", help=text, show_default=False)


@reads_files
def replay(
    files: Files,
    config: ConfigOption = None,
    as_json: JsonOption = False,
    variance_out: Annotated[Path | None, _file("Write every interval, as CSV.")] = None,
    notices_out: Annotated[Path | None, _file("Write the notices, as JSON lines.")] = None,
    report: Annotated[Path | None, _file("Write an HTML report.")] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=64, help="Processes that share the sites.", show_default="one a core")
    ] = None,
) -> None:
    """Run the pipeline over files, with no broker."""
    settings = files.settings_for_replay(settings_from(config))
    inputs = {
        path.resolve()
        for paths in (files.inventory, files.sales, files.deliveries, files.adjustments)
        for path in paths or []
    }
    if clash := next((path for path in (variance_out, notices_out, report) if path and path.resolve() in inputs), None):
        raise UsageError(f"{clash} is an input, so it cannot be written to")
    if report and "history_days" not in settings.leaks.model_fields_set:
        settings.leaks = settings.leaks.model_copy(update={"history_days": _REPORT_DAYS})
    with files.read(settings) as (dataset, log), ExitStack() as stack:
        variance, notices, page = (
            stack.enter_context(create(path)) if path else None for path in (variance_out, notices_out, report)
        )
        if variance:
            row_writer(variance)(replaying.VARIANCE_COLUMNS)
        with Counting("Replaying records", len(dataset)) as counting:
            jobs = jobs or replaying.default_jobs(dataset)
            summary = replaying.replay(dataset, settings, (variance, notices), jobs, counting.advance)
        for place, cause in summary.rejections:
            log.bad_row(place, cause)
        views = sorted((view for view, _ in summary.tanks), key=lambda view: view.worst_first)
        if page:
            page.write(html.render(views, "Replayed from files."))
    if summary.repeats:
        tell(f"{summary.repeats:,} repeated records counted once.")
    for view in views:
        if view.last_reading is None:
            tell(
                f"Tank {view.tank} at {view.site} has sales or deliveries but no readings. Do the files name it alike?"
            )
    alerts = sorted(map(Alert.model_validate_json, summary.alerts), key=lambda alert: alert.order)
    if as_json:
        print_json(alerts)
        return
    show(terminal.alerts_table(alerts) if alerts else "No alerts.\n")
    show(terminal.tanks_table(views, {(view.site, view.tank): total for view, total in summary.tanks}))
    if counts := sum((Counter(dict([entry])) for entry in summary.notices), Counter[str]()):
        show("Notices: " + ", ".join(f"{count} {kind}" for kind, count in sorted(counts.items())))


@reads_files
def publish(files: Files, config: ConfigOption = None) -> None:
    """Send files to the input topics, in time order."""
    settings = settings_from(config)
    sender = Sender(settings.kafka, timeout=30)
    with files.read(settings) as (dataset, _):
        sent = sum(publish_records(with_progress(dataset, "Publishing records"), sender, settings.kafka.topics))
    show(f"Published {sent:,} records.")
