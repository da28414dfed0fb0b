"""The report: one page with its data, styles and script inside it."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from msgspec import structs
from msgspec.structs import asdict

from tankwatch.files.writing import inert
from tankwatch.messages.events import REGULATORY_RATE_LPH
from tankwatch.messages.units import DAY, US_GALLON, utc
from tankwatch.pipeline.telling.close_up import CloseUp
from tankwatch.reconcile.interval import HALF_HOUR
from tankwatch.report.view import TankView
from tankwatch.survey.wording import corrections, summarise
from tankwatch.verdict.history import Day
from tankwatch.verdict.monthly import REASONS

_SMOOTHING_DAYS = 4

NOTICE_NAMES = {
    "delivery_without_ticket": "Delivery without a ticket",
    "sales_feed_dead": "Sales not reported",
    "spike": "Gauge spike",
    "failed_poll": "Gauge read zero",
    "clock_shift": "Clocks disagree",
    "water_ingress": "Water rising",
    "level_falling": "Level falling with no sales",
    "survey": "Survey finding",
}
CONCERN_NAMES = {
    "sudden_loss": "Sudden loss",
    "line_leak": "Line leak or meter",
    "failed_month": "Failed last month",
    "not_watched": "Not being watched",
    "limited": "Sees only large leaks",
}


def _name(kind: str) -> str:
    return NOTICE_NAMES.get(kind, kind.replace("_", " ").capitalize())


def _attention(view: TankView) -> list[str]:
    """What the state alone does not say."""
    concern = [CONCERN_NAMES[view.concern]] if view.concern in CONCERN_NAMES else []
    return concern + [_name(kind) for kind in view.conditions if kind != "detection_limited" or not concern]


def _date(time: float | None) -> str:
    return "" if time is None else f"{utc(time).day} {utc(time):%b %Y}"


def _rounded(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else float(f"{value:.3g}")


def _smoothed(days: list[Day]) -> list[tuple[float, float]]:
    """Each day's rate averaged with those just before it, and the half-width of its 95% band."""
    if not days:
        return []
    times, rates, deviations = np.array([(day.time, day.rate, day.deviation) for day in days]).T
    weights = np.nan_to_num(1 / np.maximum(deviations, 1e-3) ** 2)
    firsts = np.searchsorted(times, times - (_SMOOTHING_DAYS - 0.5) * DAY)
    running = np.pad(np.cumsum([weights, weights * np.nan_to_num(rates)], axis=1), ((0, 0), (1, 0)))
    weight, total = running[:, 1:] - running[:, firsts]
    weight[weight < 1e-9] = np.nan
    return list(zip((total / weight).tolist(), (1.96 / np.sqrt(weight)).tolist(), strict=True))


def _close_up(close_up: CloseUp | None) -> dict[str, object] | None:
    if close_up is None or close_up.table is None or close_up.table.shape[1] < 2:
        return None
    levels, sales, variances = close_up.table.astype(float)
    times = (close_up.ends_at - HALF_HOUR * np.arange(len(levels))[::-1]) / DAY
    rows = np.array((times.round(4), levels, sales, variances.cumsum())).T
    saw = {"step": close_up.step_l, "even": close_up.even_lph} | structs.asdict(close_up.heard)
    return {"at": close_up.at / DAY, "rows": rows[np.isfinite(levels)].tolist(), "saw": saw}


def _chart_data(view: TankView) -> dict[str, object]:
    days = view.history.days()
    return {
        "site": view.site,
        "tank": view.tank,
        "days": [
            [
                round(day.time / DAY, 2),
                round(day.cumulative_variance),
                round(day.delivered),
                *map(_rounded, (*band, day.score, day.threshold)),
            ]
            for day, band in zip(days, _smoothed(days), strict=True)
        ],
        "marks": [
            [round(mark.time / DAY, 3), mark.label if mark.is_alert else _name(mark.label), mark.is_alert]
            for mark in view.history.marks
        ],
        "months": [
            month.as_fields() | {"why": REASONS[month.reason][1] if month.reason else ""}
            for month in view.history.months
        ],
        "soFar": view.balance and {"month": view.month, "balance": asdict(view.balance)},
        "chart": view.chart,
        "closeUp": _close_up(view.close_up),
        "csvNames": [inert(view.site), inert(view.tank)],
    }


def render(views: Sequence[TankView], source: str) -> str:
    environment = Environment(
        loader=PackageLoader("tankwatch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"date": _date, "attention": _attention, "sends": summarise, "findings": corrections}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    worst = {(view.site, view.tank): view.worst_first for view in views}
    # Tanks that are judged as one stand together, in the place of their worst.
    place = {
        key: min(worst.get((view.site, name), worst[key]) for name in (view.tank, *view.judged_with))
        for view in views
        for key in [(view.site, view.tank)]
    }
    ordered = sorted(views, key=lambda view: (place[view.site, view.tank], view.worst_first))
    return environment.get_template("page.html").render(
        tanks=ordered,
        counts=Counter(view.state for view in views),
        concerns=Counter(view.concern for view in views),
        sites=len({view.site for view in views}),
        as_of=max((view.last_reading for view in views if view.last_reading), default=None),
        source=source,
        data={"gallon": US_GALLON, "regulatoryRate": REGULATORY_RATE_LPH, "tanks": list(map(_chart_data, ordered))},
    )
