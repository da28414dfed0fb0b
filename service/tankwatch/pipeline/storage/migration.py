"""Opens state that an earlier release stored, by rearranging it one format at a time.

A lane's entries are rewritten one by one as they change, so each says its own format. One that says none is format 1.
Formats 1 and 2 fitted other models. Their raw material carries over, which is each day's rate and each span of the
books, and the present witnesses are fitted to that.
"""

import math
from array import array
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from msgspec import Struct

from tankwatch import tuning
from tankwatch.errors import CorruptState
from tankwatch.estimate import books, trend
from tankwatch.estimate.nights import witness as nights
from tankwatch.estimate.steps.past import Step
from tankwatch.messages.events import ALERT_STATES
from tankwatch.messages.units import DAY, HOUR
from tankwatch.packing import Array, pack, unpack
from tankwatch.pipeline.rejoining.rebuild import hold_loss
from tankwatch.pipeline.storage.state import FORMAT, Learnt, Live
from tankwatch.reconcile.thermal import density_of
from tankwatch.verdict.fitness import THRESHOLD_SIGMAS
from tankwatch.verdict.state import Charge

T = TypeVar("T")
Stored = dict[str, Any]

_FORMAT_2_SPAN_COLUMNS = 10
_FORMAT_2_SLOT = 2 * HOUR
_USUAL_HORIZON = 2 * DAY


class _Stamp(Struct):
    format: int = 1


def format_of(data: bytes) -> int:
    return unpack(data, _Stamp).format


def _convert(data: bytes, kind: type[T], *rearrangements: Callable[[Stored], Stored]) -> T:
    """Each rearrangement leads from one format to the next, starting with format 1."""
    version = format_of(data)
    try:
        stored = unpack(data, Stored)
        for rearrange in rearrangements[version - 1 :]:
            stored = rearrange(stored)
        return unpack(pack(stored | {"format": FORMAT}), kind)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise CorruptState(f"it is not in format {version}: {error!r}") from error


def _live_2(old: Stored) -> Stored:
    watch, sales, verdict = old.pop("watch"), old["ledger"]["sales"], old["verdict"]
    sales["durations"] = array("f", [0.0] * len(unpack(pack(sales["volumes"]), array)))
    if month := watch["month"]:
        month |= {
            "data_hours": 24.0 * month["days"],
            "first_data_at": old["ledger"]["first_time"],
            "had_clear_day": True,
        }
    if verdict["state"] in ALERT_STATES:
        volume = Charge.lowest_seen(
            old["ledger"]["levels"][0][1] if old["ledger"]["levels"] else 0, 24, verdict["rate"]
        )
        charge = {"is_leak": verdict["state"] == "leaking", "rate": verdict["rate"], "volume": volume}
        verdict |= {"charges": {"fine": charge}, "told_rate": verdict["rate"]}
    return old | {
        "change_points": watch["change_points"] | {"last_change": watch["last_change"]},
        "survey": {"resolution": watch["resolution"]},
        "checks": {name: watch[name] for name in ("water", "deliveries", "spikes", "stuck_float")},
        "fitness": {"judged_at": old["ledger"]["closed_until"]},
        "span": {"last_drop": watch["last_drop"]},
        "month": month,
        "delivered_today": watch["delivered_today"],
    }


def _live_3(old: Stored) -> Stored:
    charges, steps = old["verdict"].get("charges", {}), old.get("steps", {})
    # Of the charges of a steady loss, the gravest stands for them all.
    by_gravity = sorted(charges.items(), key=lambda item: (item[1]["is_leak"], item[0] == "fine"))
    old["verdict"]["charges"] = {"sudden" if name == "steps" else "steady": charge for name, charge in by_gravity}
    past = [Step(time, time, size, 0.0, 0.0, False, False) for time, size in steps.get("small", ())]
    if last := steps.get("last"):
        past.append(Step(last[0], last[1], last[2], 0.0, 0.0, False, True, is_told=True))
    steps["past"] = {"steps": sorted(past, key=lambda step: step.onset), "quiet_hours": steps.get("quiet_hours", 0.0)}
    # The watch on the spread had a shorter window, so it collects its memory again.
    for part in ("spread_cursor", "spread_memory"):
        old["change_points"].pop(part, None)
    if trade := old["survey"].get("trade"):
        trade["closing_time"] = (trade["quietest_slot"] + 1) * _FORMAT_2_SLOT % DAY
        trade["mean"] = float(np.mean(unpack(pack(trade["means"]), array)))
    if detectable := old["fitness"].get("detectable"):
        old["fitness"]["month_error"] = detectable / 2 / THRESHOLD_SIGMAS
    return old | {"steps": {"sudden": steps}, "day": {"last_load": old["span"]["last_drop"]}}


def _learnt_2(old: Stored) -> Stored:
    return old | {"fine": {"model": old["model"]}}


def _learnt_3(old: Stored) -> Stored:
    spans = unpack(pack(old["books"]["spans"]["values"]), array) if "books" in old else ()
    table = _books(np.array(spans, float).reshape(-1, _FORMAT_2_SPAN_COLUMNS).T[:, -tuning.KEPT_SPANS :])
    return old | {"books": {"trend": {"table": table}}, "nights": {"chart": old["fine"]["model"]["chart"]}}


def _books(spans: Array) -> Array:
    end, hours, loss, sales, _, opening, closing, opening_doubt, closing_doubt, since_load = spans
    table = np.zeros((books.COLUMNS, len(end)), np.float32)
    volume, scales = (opening + closing) / 2, np.array(tuning.WARMING_H)[:, None]
    table[: trend.LOAD + 1] = end, hours, loss, volume, end - (since_load + hours) / 24
    table[trend.QUICK : trend.SLOW + 1] = volume * np.exp(-since_load / scales) * -np.expm1(-hours / scales)
    table[books.SALES : books.TRAILING] = sales, opening, opening_doubt, closing_doubt
    return table


def _nights(learnt: Learnt, volume: float) -> Array:
    """The history has each day's rate but not its volume, so all are taken to be at today's."""
    days = [day for day in learnt.history.days() if np.isfinite(day.rate + day.deviation)][-tuning.KEPT_SPANS :]
    table = np.zeros((nights.COLUMNS, len(days)), np.float32)
    for span, day in zip(table.T, days, strict=True):
        end = trend.day_number(day.time)
        span[: trend.LOAD + 1], span[nights.VARIANCE] = (end, 24.0, 24 * day.rate, volume, end), day.deviation**2
    return table


def open_tank(live_data: bytes, learnt_data: bytes) -> tuple[Live, Learnt]:
    live, learnt = _convert(live_data, Live, _live_2, _live_3), _convert(learnt_data, Learnt, _learnt_2, _learnt_3)
    verdict, ledger, marks = live.verdict, live.ledger, learnt.history.marks
    if format_of(live_data) == 1 and live.month:
        live.month.had_leak = verdict.state == "leaking" or any(
            mark.label == "leaking" and following.time >= live.month.starts_at
            for index, mark in enumerate(marks)
            for following in [next((later for later in marks[index + 1 :] if later.is_alert), mark)]
        )
    live.judged_until = ledger.closed_until
    ledger.tickets_from = min(
        ledger.closed_until - _USUAL_HORIZON, *(ticket.time for ticket in ledger.tickets), math.inf
    )
    if format_of(learnt_data) < FORMAT:
        if live.survey.reading_period <= 2 * HOUR:
            learnt.nights.trend.table = _nights(learnt, ledger.levels[0].gross if ledger.levels else 0.0)
        for each in (learnt.books.trend, learnt.nights.trend):
            if len(each):
                each.table[trend.LOSS] -= trend.usual_loss(density_of(ledger.product)) * each.table[trend.HOURS]
                each.table[trend.UNSEEN] = live.survey.temperature not in (None, "gross", "net")
            each.unfitted = len(each)
        if "steady" in verdict.charges:
            hold_loss(learnt, verdict, 24 * live.survey.trade.mean)
    return live, learnt


def _site_2(old: Stored) -> Stored:
    return old | {"sales_feed": old["sales_feed"]["watermark"]}


def open_site(data: bytes, kind: type[T]) -> T:
    return _convert(data, kind, _site_2)
