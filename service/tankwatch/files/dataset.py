"""All of a user's files as one stream of records in time order."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from tankwatch.errors import Rejected, UsageError
from tankwatch.files.adjustments import read_adjustments
from tankwatch.files.columns.headings import HEADER_WITHIN_ROWS, NoHeader, check_column_options
from tankwatch.files.columns.repeated_hour import Undecided, settle
from tankwatch.files.formats.detect import open_tables
from tankwatch.files.formats.limits import check_sizes
from tankwatch.files.formats.tables import Chunk, Table
from tankwatch.files.formats.text import open_bytes
from tankwatch.files.options import ReadLog, ReadOptions
from tankwatch.files.spool import Spool
from tankwatch.files.telemetry import TelemetryTable
from tankwatch.files.units.plausibility import UnitCheck
from tankwatch.files.units.stated_units import is_note
from tankwatch.messages import frames
from tankwatch.messages.records import Feed, Reading, Sale, Telemetry
from tankwatch.messages.units import UNITS
from tankwatch.settings.pipeline import PipelineSettings

_SHEET_NAMES = {"inventory": ("inventory", "readings"), "sales": ("sales",), "deliveries": ("deliveries",)}


class Dataset:
    """Can be read any number of times."""

    def __init__(self, spool: Spool, drop_identical_sales: bool, log: ReadLog) -> None:
        self._spool, self._drop, self._log = spool, drop_identical_sales, log

    def __len__(self) -> int:
        return self._spool.count

    def batches(self) -> Iterator[list[Telemetry]]:
        self._log.identical_sales = 0
        for batch in self._spool.batches():
            repeats = _identical_sales(batch)
            self._log.identical_sales += len(repeats)
            yield (
                [record for index, record in enumerate(batch) if index not in repeats]
                if repeats and self._drop
                else batch
            )


def _identical_sales(batch: list[Telemetry]) -> set[int]:
    """The indices of sales with no id that equal an earlier one."""
    keys = {
        index: (sale.time, sale.site, sale.tank, sale.volume, sale.nozzle, sale.grade, sale.pump)
        for index, sale in enumerate(batch)
        if type(sale) is Sale and sale.id is None and sale.volume and not sale.change
    }
    firsts = {key: index for index, key in reversed(keys.items())}
    return keys.keys() - firsts.values()


@contextmanager
def read_dataset(
    paths: Mapping[Feed, Sequence[Path]],
    options: ReadOptions,
    settings: PipelineSettings,
    log: ReadLog,
    adjustments: Sequence[Path] = (),
) -> Iterator[Dataset]:
    """Every file is read and checked before the first record is given out."""
    check_column_options(options.columns)
    undecided: list[Undecided] = []
    with closing(Spool()) as spool:
        # Whether the readings have times decides what a date alone means in the other files.
        for feed, files in sorted(paths.items(), key=lambda entry: entry[0] != "inventory"):
            for path in files:
                good, bad, unit_check = log.records.total(), log.bad_rows, UnitCheck()
                for batch in _read_file(path, feed, options, settings, log, undecided):
                    spool.add(batch)
                    unit_check.add(batch if feed == "inventory" else ())
                    log.progress(len(batch))
                spool.flush()
                log.sum_up()
                for warning in unit_check.warnings():
                    log.tell(f"{path}: {warning}")
                if log.records.total() == good and log.bad_rows > bad:
                    raise UsageError(f"{path}: no row can be used; the causes are listed above")
        spool.add(list(settle(undecided, settings, log)))
        spool.add([entry for path in adjustments for entry in read_adjustments(path, options, settings, log)])
        spool.flush()
        yield Dataset(spool, options.drop_identical_sales, log)


def _read_file(
    path: Path, feed: Feed, options: ReadOptions, settings: PipelineSettings, log: ReadLog, undecided: list[Undecided]
) -> Iterator[list[Telemetry]]:
    if path.is_file() and _holds_frames(path):
        yield from _read_frames(path, options, settings, log)
        return
    fitting, refusals = [], []
    tables = open_tables(path, options, log)
    notes = [note for table in tables for note in _cover_notes(table)] if len(tables) > 1 else []
    for table in tables:
        try:
            fitting.append((table.sheet, TelemetryTable(table, feed, options, settings, log, notes)))
        except NoHeader as refusal:
            refusals.append(refusal)
    if not fitting:
        raise refusals[0] if refusals else UsageError(f"{path}: the workbook has no visible sheet")
    named = [entry for entry in fitting if (entry[0] or "").lower() in _SHEET_NAMES[feed]]
    if len(named or fitting) > 1:
        raise UsageError(
            f"{path}: sheets {', '.join(repr(sheet) for sheet, _ in fitting)} all fit; choose with --sheet"
        )
    sheet, chosen = (named or fitting)[0]
    if len(tables) > 1:
        log.tell(f"{path}: read sheet {sheet!r} of {len(tables)}.")
    yield from chosen.batches(undecided)


def _cover_notes(table: Table) -> list[str]:
    """The lines of a sheet that holds only short notes, which may state the units of the others."""
    rows = [row for row in next(table.chunks(), Chunk([], [])).rows if any(row)]
    return [" ".join(row) for row in rows] if len(rows) <= HEADER_WITHIN_ROWS and all(map(is_note, rows)) else []


def _holds_frames(path: Path) -> bool:
    with open_bytes(path) as raw:
        head = raw.read(256)
    return not head.startswith(b"PK") and any(start in head for start in (b"\x01i20", b"\x019999"))


def _read_frames(
    path: Path, options: ReadOptions, settings: PipelineSettings, log: ReadLog
) -> Iterator[list[Telemetry]]:
    if options.site is None:
        raise UsageError(f"{path}: gauge frames do not name their site; give --site")
    units, zone = settings.locale(options.site)
    if options.units is None and "units" not in settings.site(options.site).model_fields_set:
        log.tell(f"{path}: gauge frames carry no units, so metric is assumed. For a US console give --units us.")
    units, zone = UNITS[options.units] if options.units else units, options.timezone or zone
    check_sizes(path, None)
    with open_bytes(path) as raw:
        data = raw.read()
    for number, frame in enumerate(frames.split_frames(data), start=1):
        try:
            entries = frames.parse_frame(frame, options.site, units, zone)
        except Rejected as rejection:
            entries = [rejection]
        records: list[Telemetry] = []
        for entry in entries:
            if isinstance(entry, Rejected):
                log.bad_row(f"{path}: frame {number}", str(entry))
            else:
                log.records["inventory" if isinstance(entry, Reading) else "deliveries"] += 1
                records.append(entry)
        yield records
