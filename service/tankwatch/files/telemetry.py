"""One table of readings, sales or deliveries, as records."""

import shlex
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from operator import attrgetter, ge, le
from typing import Any

from tankwatch.errors import Rejected, UsageError
from tankwatch.files.columns.cells import Cells, Problems, convert_each, resolve_gallon, texts
from tankwatch.files.columns.headings import QUANTITIES, find_layout
from tankwatch.files.columns.numbers import tidy
from tankwatch.files.columns.repeated_hour import Undecided
from tankwatch.files.columns.rows import data_chunks, report_unusable
from tankwatch.files.columns.times import join_date_and_time
from tankwatch.files.formats.tables import Chunk, Table
from tankwatch.files.options import ReadLog, ReadOptions
from tankwatch.files.units.row_units import named_units, scale_in_row, scale_of
from tankwatch.files.units.stated_units import is_note, units_noted, with_stated_units
from tankwatch.files.units.unit_names import Scale, words_of
from tankwatch.messages.changes import meaning
from tankwatch.messages.codec import check_time, join_identity
from tankwatch.messages.records import MAX_METERED_L, MAX_VOLUME_L, Delivery, Feed, Reading, Sale, Telemetry
from tankwatch.messages.units import MINUTE, UNITS, Units, instants
from tankwatch.reconcile.forecourt import shares_of, volume_from_height
from tankwatch.settings.pipeline import PipelineSettings

_TIME_FIELDS = ("timestamp", "date", "time", "started_at")


class TelemetryTable:
    def __init__(
        self, table: Table, feed: Feed, options: ReadOptions, settings: PipelineSettings, log: ReadLog, notes: list[str]
    ) -> None:
        """`notes` are lines from elsewhere in the file that may state its units."""
        self._table, self._feed, self._options, self._settings, self._log = table, feed, options, settings, log
        self._name, head = table.name, next(table.chunks(), Chunk([], []))
        layout = find_layout(self._name, head, feed, options)
        self._layout = with_stated_units(self._name, layout, head.rows, [*notes, table.sheet or ""])
        self._unread_starts = 0
        columns = self._columns = self._layout.columns
        totalisers = any(site.totalisers for site in settings.sites.values())
        small = {"temperature", "volume" if feed == "sales" and not totalisers else ""}
        numeric = {columns[field].index: field in small for field in QUANTITIES if field in columns}
        times = [columns[field].index for field in _TIME_FIELDS if field in columns]
        # A sale's start is only a help, so it has no say in how the file's dates are read.
        is_helper = feed == "sales" and "started_at" in columns and len(times) > 1
        self._cells = Cells(table, options, numeric, times[:-1] if is_helper else times)
        self._in_utc = any(column.in_utc for column in columns.values())

    def batches(self, undecided: list[Undecided]) -> Iterator[list[Telemetry]]:
        """Rows in the hour that repeats go to `undecided` instead."""
        layout = self._layout
        if layout.unused:
            self._log.tell(f"{self._name}: columns not used: {', '.join(map(repr, layout.unused))}.")
        if self._feed == "inventory" and "volume" not in self._columns:
            self._refuse_heights_alone()
        if layout.first_row and not layout.header:
            self._log.tell(f"{self._name}: the first {layout.first_row} rows hold no time and were passed over.")
        for field, column in self._columns.items():
            if column.note:
                self._log.tell(f"{self._name}: the unit of {field} is taken from {column.note[:80]!r}.")
            if field == "volume" and "amount" in words_of(heading := "".join(layout.header[column.index :][:1])):
                self._log.tell(f"{self._name}: {heading!r} is read as a volume. If it is money, give --column.")
        least_width = max(max(column.index, column.unit_column or 0) for column in self._columns.values()) + 1
        for chunk in data_chunks(self._table, layout.header, layout.first_row, least_width, self._log):
            yield self._convert(chunk, undecided)
        if self._unread_starts:
            self._log.tell(f"{self._name}: {self._unread_starts:,} sales are used without their unreadable start.")

    def _refuse_heights_alone(self) -> None:
        if not any(tank.strapping for site in self._settings.sites.values() for tank in site.tanks.values()):
            index = self._columns["height"].index
            heading = "".join(self._layout.header[index : index + 1]) or str(index + 1)
            raise UsageError(
                f"{self._name}: {heading!r} is read as a height, and no tank has a strapping table. "
                f"If it is a volume, give --column inventory.volume={shlex.quote(heading)}"
            )

    def _convert(self, chunk: Chunk, undecided: list[Undecided]) -> list[Telemetry]:
        transposed = self._transposed = list(zip(*chunk.rows, strict=True))
        self._raw = {field: transposed[column.index] for field, column in self._columns.items()}
        self._count = len(chunk.rows)
        problems: Problems = {}
        self._problems = problems
        moments = self._moments()
        self._sites = self._text("site_id", self._options.site)
        self._units = self._units_of_rows()
        times, later = self._instants(moments)
        records = self._build(times)
        self._check(records, times)
        if any(":" not in cell for cell in self._time_cells):
            self._cover_days(records, moments)
        elif self._feed == "inventory":
            self._log.has_timed_readings = True
        self._log.records[self._feed] += len(records) - len(problems)
        if not problems and not later:
            return records
        for index, cause in sorted(problems.items()):
            self._check_footnote(chunk.lines[index], chunk.rows[index])
            report_unusable(
                self._table.place(chunk.lines[index]), chunk.rows[index], self._layout.header, cause, self._log
            )
        direction = _direction([time for time in times if time is not None]) if later else 0
        undecided += (
            Undecided(records[index], later[index], self._name, direction) for index in later if index not in problems
        )
        return [record for index, record in enumerate(records) if index not in problems and index not in later]

    def _check_footnote(self, line: int, row: list[str]) -> None:
        """The rows above a footnote have been converted already, so it must agree with them."""
        for field, column in self._columns.items():
            if field in QUANTITIES and is_note(row) and isinstance(self._units, Units):
                quantity, text = QUANTITIES[field], " ".join(filter(None, map(tidy, row)))
                used, noted = column.scale or scale_of(self._units, quantity), units_noted(text, quantity)
                if noted and not column.has_unit and used not in {resolve_gallon(scale, used) for scale in noted}:
                    raise UsageError(
                        f"{self._table.place(line)}: {text[:80]!r} states a unit that the rows above it were not "
                        f"read in; give --units, or put the unit in the heading of {field}"
                    )

    def _moments(self) -> Sequence[datetime | None]:
        raw = self._raw
        if "timestamp" not in raw and "date" in raw and "time" in raw:
            cells: Sequence[str] = list(map(join_date_and_time, raw["date"], raw["time"]))
        else:
            cells = next(raw[field] for field in _TIME_FIELDS if field in raw)
        self._time_cells = cells
        return self._cells.times("timestamp", cells, self._problems)

    def _instants(self, moments: Sequence[Any]) -> tuple[Sequence[Any], dict[int, float]]:
        if all(moments) and all(map(attrgetter("tzinfo"), moments)):
            return list(map(datetime.timestamp, moments)), {}
        times: list[float | None] = []
        later = {}
        for index, (moment, site) in enumerate(zip(moments, self._sites, strict=True)):
            zone = UTC if self._in_utc else self._options.timezone or self._settings.locale(site or "")[1]
            first, last = (None, None) if moment is None else instants(moment, zone)
            times.append(first)
            if last is not None and last != first:
                later[index] = last
        return times, later

    def _text(self, field: str, default: str | None = None) -> Sequence[Any]:
        if field not in self._raw:
            return [default] * self._count
        values = texts(field, self._raw[field], self._problems)
        return [value or default for value in values] if default else values

    def _units_of_rows(self) -> Units | list[Units]:
        given = self._options.units
        if "units" not in self._raw and (given or not self._settings.sites):
            return UNITS[given or "metric"]
        defaults = [UNITS[given] if given else self._settings.locale(site or "")[0] for site in self._sites]
        if "units" in self._raw:
            each = iter(defaults)
            named = convert_each(
                "units", self._raw["units"], lambda cell: named_units(cell, next(each)), self._problems
            )
            defaults = [units or default for units, default in zip(named, defaults, strict=True)]
        return defaults[0] if len(set(defaults)) == 1 else defaults

    def _numbers(self, field: str) -> Sequence[Any]:
        if field not in self._raw:
            return [None] * self._count
        quantity, column = QUANTITIES[field], self._columns[field]

        def scale(units: Units) -> Scale:
            default = scale_of(units, quantity)
            return default if column.scale is None else resolve_gallon(column.scale, default)

        scales = scale(self._units) if isinstance(self._units, Units) else list(map(scale, self._units))
        if column.unit_column is not None or (field == "volume" and "units" in self._raw):
            cells = self._raw["units"] if column.unit_column is None else self._transposed[column.unit_column]
            defaults = [scales] * self._count if isinstance(scales, Scale) else scales
            each = iter(defaults)
            stated = convert_each(
                f"the unit of {field}",
                cells,
                lambda cell: scale_in_row(cell, quantity, next(each), column.scale is not None and not column.note),
                self._problems,
            )
            scales = [scale or default for scale, default in zip(stated, defaults, strict=True)]
        return self._cells.numbers(field, self._raw[field], quantity, scales, self._problems)

    def _build(self, times: Sequence[Any]) -> list[Telemetry]:
        shared = (times, self._sites, self._text("tank_id", self._options.tank), self._numbers("volume"))
        if self._feed == "inventory":
            measures = map(self._numbers, ("temperature", "height", "water_height"))
            return list(map(Reading, *shared, *measures, self._text("product")))
        started: Sequence[float | None] = [None] * self._count
        if "started_at" in self._raw:
            unread: Problems = {} if self._feed == "sales" else self._problems
            started = self._instants(self._cells.times("started_at", self._raw["started_at"], unread, True))[0]
            self._unread_starts += len(unread.keys() - self._problems.keys())
        if self._feed == "sales":
            sales = list(map(Sale, *shared, *map(self._text, ("id", "nozzle", "grade")), started, self._text("pump")))
            self._qualify(sales)
            return list(sales)
        tickets = list(map(Delivery, *shared, self._text("id"), started, self._numbers("temperature")))
        for ticket, flow in zip(tickets, self._numbers("flow_rate"), strict=True):
            if flow and flow > 0 and ticket.volume and ticket.time is not None:
                duration = min(round(ticket.volume / flow * MINUTE), 86400)
                if ticket.started == ticket.time:
                    ticket.time += duration
                elif ticket.started is None:
                    ticket.started = ticket.time - duration
        self._qualify(tickets)
        return list(tickets)

    def _qualify(self, records: Sequence[Sale | Delivery]) -> None:
        """Apply the columns that change a row's meaning or its identity."""
        if self._raw.keys() & {"status", "op", "voided", "line"}:
            columns = (self._raw.get(field, [""] * self._count) for field in ("status", "op", "voided"))
            for record, line, *words in zip(records, self._text("line"), *columns, strict=True):
                record.id = join_identity(record.id, line)
                if record.volume is not None:
                    record.volume, record.change = meaning(record.volume, *words)

    def _cover_days(self, records: list[Telemetry], moments: Sequence[datetime | None]) -> None:
        """A row that bears only a date is of that whole day. If the readings do too, all are of the day's close."""
        cells = self._time_cells
        dated = [
            at for at, moment in enumerate(moments) if moment and not moment.tzinfo and _is_date(cells[at], moment)
        ]
        if self._feed == "inventory":
            self._log.has_timed_readings = self._log.has_timed_readings or len(dated) < len(records) / 2
        elif self._log.has_timed_readings and dated:
            ends, _ = self._instants([moment and moment + timedelta(days=moment.year < 9999) for moment in moments])
            for at in dated:
                if isinstance(record := records[at], Delivery):
                    record.day_ends = ends[at]
                else:
                    record.time = ends[at]

    def _check(self, records: list[Telemetry], times: Sequence[Any]) -> None:
        now = time.time()
        volumes = list(map(attrgetter("volume"), records))
        if (
            not self._problems
            and all(self._sites)
            and all(map(attrgetter("tank"), records))
            and None not in volumes
            and 0 <= min(volumes) <= max(volumes) <= MAX_VOLUME_L
            and not (check_time(min(times), now) or check_time(max(times), now))
        ):
            return
        for index, record in enumerate(records):
            try:
                if index not in self._problems:
                    self._check_one(record, now)
            except Rejected as rejection:
                self._problems[index] = str(rejection)

    def _check_one(self, record: Telemetry, now: float) -> None:
        if not record.site:
            raise Rejected("missing_field", "site_id is empty")
        if problem := check_time(record.time, now):
            raise problem
        layout = self._settings.site(record.site)
        if not record.tank and not isinstance(record, Sale):
            raise Rejected("missing_field", "tank_id is empty")
        if record.volume is None:
            if not isinstance(record, Reading):
                raise Rejected("missing_field", "volume is empty")
            volume_from_height(record, layout)
        elif (
            not (0 if isinstance(record, Reading) else -MAX_VOLUME_L)
            <= record.volume
            <= (MAX_METERED_L if layout.totalisers and isinstance(record, Sale) else MAX_VOLUME_L)
        ):
            raise Rejected(
                "invalid_field", f"volume {record.volume:g} is {'negative' if record.volume < 0 else 'too large'}"
            )
        if isinstance(record, Sale) and record.volume:
            shares_of(record, layout)


def _is_date(cell: str, moment: datetime) -> bool:
    return ":" not in cell and not (moment.hour or moment.minute) and sum(map(str.isdigit, cell)) <= 8


def _direction(times: list[float]) -> int:
    steps = max(len(times) - 1, 1)
    if sum(map(le, times, times[1:])) >= 0.8 * steps:
        return 1
    return -1 if sum(map(ge, times, times[1:])) >= 0.8 * steps else 0
