"""survey."""

from typing import Annotated

import typer

from tankwatch.cli.common import ConfigOption, Counting, JsonOption, print_json, settings_from, show
from tankwatch.cli.file_options import Files, reads_files
from tankwatch.cli.operations import stored_views
from tankwatch.replay import jobs as replaying
from tankwatch.report.terminal import table
from tankwatch.report.view import TankView
from tankwatch.survey.wording import corrections, summarise


@reads_files
def survey(
    files: Files,
    site_id: Annotated[str | None, typer.Argument(metavar="[SITE]", help="Only this site.", show_default=False)] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what each tank sends, what looks wrong, and the smallest leak that it can show.

    It reads the files that you give, or else the live store.
    """
    settings, crossed = settings_from(config), {}
    if files.inventory or files.sales or files.deliveries:
        settings = files.settings_for_replay(settings)
        with files.read(settings) as (dataset, log), Counting("Surveying records", len(dataset)) as counting:
            jobs = replaying.default_jobs(dataset)
            summary = replaying.replay(dataset, settings, (None, None), jobs, counting.advance, finds_crossed=True)
            for place, cause in summary.rejections:
                log.bad_row(place, cause)
        views = [view for view, _ in summary.tanks if site_id in (None, view.site)]
        crossed = {(site, tank): other for site, tank, other in summary.crossed}
    else:
        views = stored_views(settings, site_id)
    views.sort(key=lambda view: (view.site, len(view.tank), view.tank))
    entries = [_entry(view, crossed.get((view.site, view.tank))) for view in views]
    if as_json:
        print_json(entries)
        return
    rows = (
        (
            view.site,
            view.tank,
            summarise(view.profile) if view.profile else "Too little to say",
            str(entry["looks_wrong"]),
            "" if view.detectable is None else f"{view.detectable:.2f}",
            str(entry["best_change"]),
        )
        for view, entry in zip(views, entries, strict=True)
    )
    show(table("Survey", ("Site", "Tank", "Sends", "Looks wrong", "Can show, L/h", "What would help most"), rows))
    fit = sum(view.detectable is not None and view.limited_by is None for view in views)
    show(f"{fit} of {len(views)} tanks can show a leak of 0.76 L/h (0.2 gal/h) in a month.")


def _entry(view: TankView, sales_booked_to: str | None) -> dict[str, object]:
    wrong, change = corrections(view.profile) if view.profile else [], view.best_change
    if sales_booked_to is not None:
        wrong.append(f"Its level follows the sales of tank {sales_booked_to}.")
        change = f'Correct the till, or add "{sales_booked_to}" = "{view.tank}" to the site\'s `grades` setting.'
    if view.nozzle_settings:
        change = f"Correct the till, or send sales with no tank_id and set {view.nozzle_settings}."
    if view.judged_with:
        wrong.append(f"It shares fuel with tank {', '.join(view.judged_with)}.")
    return {
        "site_id": view.site,
        "tank_id": view.tank,
        **(view.profile.as_fields() if view.profile else {}),
        "sales_booked_to": sales_booked_to,
        "judged_with": view.judged_with,
        "looks_wrong": " ".join(wrong),
        "minimum_detectable_leak_lph": view.detectable,
        "limited_by": view.limited_by,
        "best_change": change,
    }
