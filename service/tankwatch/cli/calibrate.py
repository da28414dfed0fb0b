"""calibrate."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from tankwatch.calibration.fine import chart_from
from tankwatch.calibration.fit import Fit
from tankwatch.cli.common import ConfigOption, settings_from, tell
from tankwatch.cli.file_options import Files, reads_files, with_progress
from tankwatch.errors import UsageError
from tankwatch.files.writing import create_csv
from tankwatch.messages.units import UNITS, Units
from tankwatch.packing import Array
from tankwatch.pipeline.driver import run_sites
from tankwatch.pipeline.tank import Output, Tank
from tankwatch.reconcile.interval import Interval
from tankwatch.replay.jobs import describe
from tankwatch.survey.survey import Survey
from tankwatch.survey.surveyed import Surveyed

COLUMNS = ("site_id", "tank_id", "shown_l", "true_l", "error_l", "height_mm")
# Over two months of half hours. An older chart may no longer hold, and memory stays bounded.
_MOST_INTERVALS = 3000


class _Collector(Output):
    def __init__(self) -> None:
        super().__init__()
        self._surveys: dict[Tank, Survey] = defaultdict(Survey)
        self.seen: dict[Tank, list[Surveyed]] = defaultdict(list)

    def interval(self, tank: Tank, interval: Interval, sample: float | None) -> None:
        self.events.clear()
        if interval.end > interval.start:
            self.seen[tank] += self._surveys[tank].observe(interval, tank.judge.rules.stated)
            interval.sold = None
            del self.seen[tank][:-_MOST_INTERVALS]


@reads_files
def calibrate(
    files: Files,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="Where to write the charts, as CSV.")],
    config: ConfigOption = None,
) -> None:
    """Work out each tank's true chart from its latest two months, and print it as a `strapping` setting."""
    settings, collector = settings_from(config), _Collector()
    if not (files.inventory and files.sales):
        raise UsageError("give --inventory FILE and --sales FILE")
    if out.resolve() in {path.resolve() for path in (*files.inventory, *files.sales, *(files.deliveries or ()))}:
        raise UsageError(f"{out} is an input, so it cannot be written to")
    with files.read(settings) as (dataset, log):
        records = with_progress(dataset, "Reading intervals")
        run_sites(records, settings, collector, lambda record, cause: log.bad_row(describe(record), str(cause)))
    with create_csv(out, COLUMNS) as write:
        for tank, seen in sorted(collector.seen.items(), key=lambda entry: (entry[0].site, entry[0].id)):
            subject = f"Tank {tank.id} at {tank.site}"
            if tank.live.judged_with or (found := chart_from(seen)) is None:
                why = "it shares fuel with another" if tank.live.judged_with else "too few intervals have usable sales"
                tell(f"{subject} has no chart, because {why}.")
                continue
            (fit, loads), heights = found, _heights(seen, found[0].knots)
            standard = (
                f"{loads} delivery ticket{'s' * (loads > 1)}" if loads else "the meters, since no load had a ticket"
            )
            tell(f"{subject}: the standard is {standard}. Below the lowest level seen, the mean error is assumed.")
            for at, shown in enumerate(fit.knots.tolist()):
                litres = (round(float(value), 1) for value in (shown, shown + fit.errors[at], fit.deviations[at]))
                write((tank.site, tank.id, *litres, "" if heights is None else round(float(heights[at]), 1)))
            if heights is not None:
                print(_strapping(tank, fit, heights, UNITS[settings.site(tank.site).units]))


def _heights(seen: list[Surveyed], volumes: Array) -> Array | None:
    pairs = np.array([(one.raw.gross, one.raw.height) for one in seen if one.raw.height is not None]).reshape(-1, 2)
    # Heights rise with volumes, so sorting each apart keeps their pairs and defeats a spike in either.
    return np.asarray(np.interp(volumes, *np.sort(pairs, axis=0).T)) if 2 * len(pairs) > len(seen) else None


def _strapping(tank: Tank, fit: Fit, heights: Array, units: Units) -> str:
    """In the site's units. It runs on to empty, and a little past the highest level seen."""
    volumes = np.maximum.accumulate(fit.knots + fit.errors)
    beyond = len(volumes) // 4 + 1
    heights, volumes = (np.append(column, 2 * column[-1] - column[-1 - beyond]) for column in (heights, volumes))
    pairs = {0.0: 0.0}
    for height, volume in zip(heights / units.millimetres, volumes / units.litres, strict=True):
        pairs.setdefault(round(max(float(height), 0.0), 2), round(max(float(volume), 0.0), 1))
    site, name = (json.dumps(text, ensure_ascii=False) for text in (tank.site, tank.id))
    return f"[sites.{site}.tanks.{name}]\nstrapping = {json.dumps(list(pairs.items()))}\n"
