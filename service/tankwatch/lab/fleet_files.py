"""A simulated fleet as CSV, and truth files read back."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import UTC
from pathlib import Path

from tankwatch.errors import UsageError
from tankwatch.files.columns.numbers import tidy
from tankwatch.files.columns.times import parse_time
from tankwatch.files.formats.detect import open_tables
from tankwatch.files.options import DateOrder, ReadLog, ReadOptions
from tankwatch.files.spool import Spool
from tankwatch.files.writing import create_csv
from tankwatch.lab import truth as truths
from tankwatch.lab.simulator.fleet import simulate_site
from tankwatch.lab.simulator.scenario import Scenario
from tankwatch.lab.truth import Truth
from tankwatch.messages.records import Delivery, Reading, Sale
from tankwatch.messages.units import US_GALLON, instants, rfc3339

_COMMON = ("timestamp", "site_id", "tank_id", "volume")


def _stamp(time: float | None) -> str | None:
    return None if time is None else rfc3339(time)


def write_fleet(scenario: Scenario, folder: Path, on_site: Callable[[], None]) -> None:
    with ExitStack() as stack:
        spool = stack.enter_context(closing(Spool()))
        write_truth = stack.enter_context(create_csv(folder / "truth.csv", truths.COLUMNS))
        if scenario.faults:
            write_fault = stack.enter_context(create_csv(folder / "faults.csv", ("site_id", "fault", "start")))
        for index in range(scenario.sites):
            site = simulate_site(scenario, index)
            spool.add(site.records())
            for truth in site.truths:
                write_truth(
                    (truth.site, truth.tank, truth.group_gph, truth.rate_lph, _stamp(truth.start), _stamp(truth.stop))
                )
            for fault, start in site.fault_starts.items():
                write_fault((site.id, fault.value, _stamp(start)))
            on_site()
        inventory, sales, deliveries = (
            stack.enter_context(create_csv(folder / f"{name}.csv.gz", (*_COMMON, *more)))
            for name, more in (
                ("inventory", ("height", "temperature", "product", "water_height")),
                ("sales", ("id", "started_at")),
                ("deliveries", ("temperature", "id", "started_at")),
            )
        )
        for record in (record for batch in spool.batches() for record in batch):
            common = (rfc3339(record.time), record.site, record.tank, record.volume)
            if isinstance(record, Sale):
                sales((*common, record.id, _stamp(record.started)))
            elif isinstance(record, Reading):
                inventory((*common, record.height, record.temperature, record.product, record.water))
            elif isinstance(record, Delivery):
                deliveries((*common, record.temperature, record.id, _stamp(record.started)))
    if scenario.manifolds:
        pairs = ", ".join(f'{tank} = ["{tank}a", "{tank}b"]' for tank in range(1, 5))
        sections = (
            f"[sites.{scenario.site_id(index)}]\nmanifolds = {{ {pairs} }}\n" for index in range(scenario.sites)
        )
        (folder / "settings.toml").write_text("\n".join(sections), encoding="utf-8")


def read_truth(path: Path, log: ReadLog) -> list[Truth]:
    table = open_tables(path, ReadOptions(), log)[0]
    rows = [
        (line, list(map(tidy, row))) for chunk in table.chunks() for line, row in zip(*chunk, strict=True) if any(row)
    ]
    header = rows[0][1] if rows else []
    if missing := [name for name in ("site_id", "tank_id", "leak_start") if name not in header]:
        raise UsageError(f"{path}: a truth file has the columns {', '.join(truths.COLUMNS)}; {missing[0]} is missing")
    found: dict[tuple[str, str], Truth] = {}
    for line, row in rows[1:]:
        try:
            truth = _truth(dict(zip(header, row + [""] * len(header), strict=False)))
            if found.setdefault((truth.site, truth.tank), truth) is not truth:
                raise ValueError("the tank is listed twice")
        except ValueError as error:
            raise UsageError(f"{table.place(line)}: {error}") from None
    return list(found.values())


def _truth(cells: dict[str, str]) -> Truth:
    start, stop = (_time(name, cells.get(name, "")) for name in ("leak_start", "leak_stop"))
    if stop is not None and (start is None or stop <= start):
        raise ValueError("leak_stop must come after leak_start")
    rate = float(cells.get("leak_rate_lph") or 0)
    return Truth(
        cells["site_id"],
        cells["tank_id"],
        float(cells.get("group_gph") or round(rate / US_GALLON, 1)),
        rate,
        start,
        stop,
    )


def _time(name: str, cell: str) -> float | None:
    def refuse_to_guess() -> DateOrder:
        raise ValueError("write dates year first")

    try:
        return instants(parse_time(cell, refuse_to_guess), UTC)[0] if cell else None
    except ValueError as error:
        raise ValueError(f"{name} {cell!r} {error}") from None
