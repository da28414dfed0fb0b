"""Tables for a terminal. Users' text is never read as markup or control codes."""

from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from tankwatch.messages.events import Alert
from tankwatch.messages.units import utc
from tankwatch.report.view import TankView

_COLOURS = {
    "leaking": "bold red",
    "error": "bold red",
    "suspected": "yellow",
    "warning": "yellow",
    "tight": "green",
    "ok": "green",
}


def printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def when(time: float | None) -> str:
    return "" if time is None else f"{utc(time):%Y-%m-%d %H:%M}"


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    built = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        built.add_column(heading, overflow="fold", justify="right" if heading.endswith(("L/h", "(L)")) else "left")
    for row in rows:
        built.add_row(*(Text(printable(cell), _COLOURS.get(cell, "")) for cell in row))
    return built


def alerts_table(alerts: Iterable[Alert], title: str = "Alerts") -> Table:
    rows = (
        (
            when(alert.detected_at.timestamp()),
            alert.site_id,
            alert.tank_id,
            alert.state,
            alert.reason,
            f"{alert.leak_rate_lph:.2f}" if alert.leak_rate_lph else "",
            when(alert.onset_at.timestamp() if alert.onset_at else None),
        )
        for alert in alerts
    )
    return table(title, ("Detected (UTC)", "Site", "Tank", "State", "Reason", "L/h", "Onset"), rows)


def adjustments_table(views: Iterable[TankView]) -> Table:
    rows = (
        (view.site, view.tank, when(entry.time), f"{entry.volume:+,.0f}", entry.kind, entry.id, entry.reason)
        for view in views
        for entry in view.history.entries
    )
    return table("Adjustments", ("Site", "Tank", "When (UTC)", "Volume (L)", "Kind", "Id", "Reason"), rows)


def tanks_table(views: Iterable[TankView], variances: Mapping[tuple[str, str], float] | None = None) -> Table:
    """With `variances`, the last column is each tank's total; otherwise its open conditions."""
    rows = (
        (
            view.site,
            view.tank,
            f"learning {view.learning:.0%}" if view.state == "learning" else view.state,
            when(view.since),
            f"{view.rate:.2f}" if view.rate else "",
            "" if view.detectable is None else f"{view.detectable:.2f}",
            when(view.last_reading) or "none",
            "" if view.volume is None else f"{view.volume:,.0f}",
            ", ".join(view.conditions) if variances is None else f"{variances.get((view.site, view.tank), 0):z,.1f}",
        )
        for view in views
    )
    last = "Open notices" if variances is None else "Variance (L)"
    return table(
        "Tanks",
        ("Site", "Tank", "State", "Since (UTC)", "L/h", "Can show, L/h", "Last reading", "Volume (L)", last),
        rows,
    )
