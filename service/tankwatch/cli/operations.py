"""status, report, adjust and reset."""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from tankwatch.cli.common import ConfigOption, JsonOption, print_json, settings_from, show, tell
from tankwatch.errors import CorruptState, Rejected, UsageError
from tankwatch.files.writing import create
from tankwatch.messages.codec import Decoder, encode
from tankwatch.messages.records import Adjustment, AdjustmentKind, Reset
from tankwatch.messages.units import DAY, HOUR
from tankwatch.pipeline.accounts.adjusting import refuse_if_too_old
from tankwatch.report import html, terminal
from tankwatch.report.view import TankView
from tankwatch.settings.service import Settings
from tankwatch.stream.kafka.sender import Outgoing, Sender
from tankwatch.stream.redis.checkpoint import read_tanks
from tankwatch.stream.redis.store import Store

SiteArgument = Annotated[str | None, typer.Argument(help="Only this site.", show_default=False)]
_LONGEST_REASON = 1000


def stored_views(settings: Settings, site: str | None = None, tank: str | None = None) -> list[TankView]:
    tank = settings.site(site or "").group_of.get(tank or "", tank)
    views: dict[tuple[str, str], TankView] = {}
    for site_id, tank_id, state in read_tanks(Store(settings), site):
        if isinstance(state, CorruptState):
            tell(f"The stored state of tank {tank_id} at {site_id} is corrupt: {state}.")
        elif not state.live.retired and tank in (None, tank_id):
            views[site_id, tank_id] = TankView.of(site_id, tank_id, state, settings)
    if site is not None and not views:
        raise UsageError(f"the store has no {'' if tank is None else f'tank {tank!r} at '}site {site!r}")
    if not views:
        tell(f"The store has no tanks for the group {settings.kafka.group_id!r}.")
    return sorted(views.values(), key=lambda view: view.worst_first)


def write_report(settings: Settings, path: Path, site: str | None, source: str) -> None:
    page = html.render(stored_views(settings, site), source)
    with create(path) as file:
        file.write(page)


def status(
    site: SiteArgument = None,
    tank: Annotated[str | None, typer.Argument(help="Only this tank.", show_default=False)] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show each tank's state, worst first."""
    views = stored_views(settings_from(config), site, tank)
    if as_json:
        print_json(view.as_json() for view in views)
    elif views:
        show(terminal.tanks_table(views))
        if any(view.history.entries for view in views):
            show(terminal.adjustments_table(views))


def report(
    site: SiteArgument = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="Where to write it.")] = Path(
        "tankwatch-report.html"
    ),
    config: ConfigOption = None,
) -> None:
    """Write an HTML report from the live store."""
    write_report(settings_from(config), out, site, "From the live service.")
    show(f"Wrote {out}.")


def adjust(
    site: str,
    tank: str,
    at: Annotated[str, typer.Option(metavar="TIME", help="When it happened, such as 2024-02-27T14:00Z.")],
    volume: Annotated[float, typer.Option(metavar="L", help="Litres. Negative is out of the tank.")],
    kind: Annotated[AdjustmentKind, typer.Option(help="What it was.")],
    reason: Annotated[str, typer.Option(help="Why. It is published in a notice.")],
    name: Annotated[
        str | None, typer.Option("--id", help="Replaces the adjustment with this id. A volume of 0 withdraws it.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Book fuel that moved with no sale or ticket, or a reading that moved with no fuel."""
    settings = settings_from(config)
    fields = {"tankwatch_command": "adjust", "site_id": site, "tank_id": tank, "timestamp": at, "units": "metric"}
    fields |= {"id": name or f"{kind} {at}", "volume": str(volume), "kind": kind, "reason": reason.strip()}
    (entry,) = Decoder("inventory", settings.locale).decode(json.dumps(fields).encode(), None, time.time() - DAY + HOUR)
    if not isinstance(entry, Adjustment):
        raise UsageError(str(entry).replace("timestamp", "--at").replace("more than a day in", "in"))
    stored_views(settings, site, tank)  # A mistyped id is refused here, where the operator can see it.
    group = settings.site(site).group_of.get(tank, tank)
    try:
        for _, tank_id, state in read_tanks(Store(settings), site):
            if tank_id == group and not isinstance(state, CorruptState):
                refuse_if_too_old(entry.at, state.live)
    except Rejected as rejection:
        raise UsageError(f"--at: {rejection}") from None
    entry.time = max(round(time.time(), 3), entry.at)
    Sender(settings.kafka).send([Outgoing(settings.kafka.topics.inventory, site.encode(), encode(entry))])
    show(terminal.printable(f"Sent, with the id {entry.id!r}. It is booked when a worker reaches it."))


def reset(
    site: str,
    tank: str,
    reason: Annotated[str, typer.Option(help="Why. It is published in a notice.", show_default=False)],
    remove: Annotated[bool, typer.Option("--remove", help="The tank is retired: forget it.")] = False,
    config: ConfigOption = None,
) -> None:
    """End a tank's alert and have it learn again, after a repair or a new probe."""
    settings = settings_from(config)
    if not 0 < len(reason.strip()) <= _LONGEST_REASON:
        raise UsageError(f"--reason takes 1 to {_LONGEST_REASON} characters")
    stored_views(settings, site, tank)  # A mistyped id is refused here, where the operator can see it.
    command = Reset(round(time.time(), 3), site, tank, reason.strip(), remove)
    Sender(settings.kafka).send([Outgoing(settings.kafka.topics.inventory, site.encode(), encode(command))])
    show(
        terminal.printable(
            f"Sent. Tank {tank} at {site} is {'removed' if remove else 'reset'} when a worker reaches it."
        )
    )
