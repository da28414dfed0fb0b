"""The options that replay, publish and evaluate share for reading files."""

import codecs
import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer

from tankwatch.cli.common import Counting, tell
from tankwatch.errors import UsageError
from tankwatch.files.dataset import Dataset, read_dataset
from tankwatch.files.options import DateOrder, DecimalMark, ReadLog, ReadOptions
from tankwatch.messages.records import MAX_ID_LENGTH, Feed, Telemetry
from tankwatch.messages.units import UnitsName
from tankwatch.settings.service import Settings


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading files", show_default=False)


DecimalOption = Annotated[DecimalMark | None, _option("The decimal mark, if the file does not settle it.")]
EncodingOption = Annotated[str | None, _option("For text that is not Unicode, such as cp1250.", "NAME")]
SeparatorOption = Annotated[str | None, _option("Between cells: one character, or 'tab'.", "CHAR")]
SheetOption = Annotated[str | None, _option("The sheet of a workbook, or the list in a JSON document.", "NAME")]


def table_options(
    decimal: DecimalMark | None, encoding: str | None, separator: str | None, sheet: str | None
) -> ReadOptions:
    separator = "\t" if separator in ("tab", r"\t") else separator
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise UsageError("--separator takes one character, or 'tab'")
    try:
        b"a".decode(codecs.lookup(encoding or "utf-8").name, "ignore")
    except LookupError:
        raise UsageError(f"--encoding: {encoding!r} is not a known text encoding") from None
    return ReadOptions(decimal=decimal, encoding=encoding, separator=separator, sheet=sheet)


@dataclass(frozen=True)
class Files:
    inventory: Annotated[list[Path] | None, _option("Gauge readings or frames. May be repeated.", "FILE")] = None
    sales: Annotated[list[Path] | None, _option("Sales. May be repeated.", "FILE")] = None
    deliveries: Annotated[list[Path] | None, _option("Delivery tickets or frames. May be repeated.", "FILE")] = None
    adjustments: Annotated[list[Path] | None, _option("Book entries, such as transfers. May be repeated.", "FILE")] = (
        None
    )
    column: Annotated[
        list[str] | None, _option("Where a field is: volume=Litres, or sales.volume=4 by position.", "FIELD=HEADING")
    ] = None
    site: Annotated[str | None, _option("The site, for rows that name none.", "ID")] = None
    tank: Annotated[str | None, _option("The tank, for rows that name none.", "ID")] = None
    units: Annotated[UnitsName | None, _option("For values whose row and heading give none.")] = None
    timezone: Annotated[str | None, _option("For times with no zone, such as Europe/Warsaw.", "ZONE")] = None
    date_order: Annotated[DateOrder | None, _option("How to read 03/04/2024, if the file does not settle it.")] = None
    decimal: DecimalOption = None
    encoding: EncodingOption = None
    separator: SeparatorOption = None
    sheet: SheetOption = None
    drop_identical_sales: Annotated[
        bool,
        typer.Option(
            "--drop-identical-sales", help="Count identical sales with no id once.", rich_help_panel="Reading files"
        ),
    ] = False

    def _options(self) -> ReadOptions:
        pairs = [pair.partition("=") for pair in self.column or []]
        if not all(field and heading for field, _, heading in pairs):
            raise UsageError("--column takes FIELD=HEADING or FIELD=POSITION")
        if any(name is not None and not 0 < len(name) <= MAX_ID_LENGTH for name in (self.site, self.tank)):
            raise UsageError(f"--site and --tank take 1 to {MAX_ID_LENGTH} characters")
        try:
            zone = ZoneInfo(self.timezone) if self.timezone else None
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise UsageError(f"--timezone: {self.timezone!r} is not a zone such as Europe/Warsaw") from None
        return replace(
            table_options(self.decimal, self.encoding, self.separator, self.sheet),
            columns={field.strip(): heading for field, _, heading in pairs},
            site=self.site,
            tank=self.tank,
            units=self.units,
            timezone=zone,
            date_order=self.date_order,
            drop_identical_sales=self.drop_identical_sales,
        )

    def settings_for_replay(self, settings: Settings) -> Settings:
        if self.sales:
            return settings
        tell("No sales file, so quiet intervals are told from the level alone.")
        return settings.model_copy(update={"sales_feed": False})

    @contextmanager
    def read(self, settings: Settings) -> Iterator[tuple[Dataset, ReadLog]]:
        """On the way out, says what was read."""
        paths: dict[Feed, list[Path]] = {
            "sales": self.sales or [],
            "deliveries": self.deliveries or [],
            "inventory": self.inventory or [],
        }
        if not any(paths.values()):
            raise UsageError("give --inventory FILE")
        with ExitStack() as stack:
            with Counting("Reading rows") as counting:
                log = ReadLog(tell, counting.advance)
                dataset = stack.enter_context(
                    read_dataset(paths, self._options(), settings, log, self.adjustments or ())
                )
            yield dataset, log
        log.sum_up()
        counts = log.records
        tell(
            f"Read {counts['inventory']:,} readings, {counts['sales']:,} sales "
            f"and {counts['deliveries']:,} deliveries; {log.bad_rows:,} bad row{'' if log.bad_rows == 1 else 's'}."
        )
        if log.identical_sales:
            outcome = (
                "dropped" if self.drop_identical_sales else "kept; if exports overlap, give --drop-identical-sales"
            )
            tell(f"{log.identical_sales:,} sales with no id are identical to another and were {outcome}.")


def with_progress(dataset: Dataset, description: str) -> Iterator[Telemetry]:
    with Counting(description, len(dataset)) as counting:
        for batch in dataset.batches():
            yield from batch
            counting.advance(len(batch))


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Turns a command's first parameter, a `Files`, into one option for each of its fields."""

    @wraps(command)
    def with_options(**given: Any) -> None:
        command(Files(**{field.name: given.pop(field.name) for field in fields(Files)}), **given)

    parameters = [
        *list(inspect.signature(command).parameters.values())[1:],
        *inspect.signature(Files).parameters.values(),
    ]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options
