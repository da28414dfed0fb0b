"""Converts a table's cells a column at a time: at C speed when they are plain, one by one when not."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import cached_property
from typing import TypeVar

from tankwatch.files.columns.numbers import BLANKS, find_decimal_mark, parse_number, split_unit, tidy
from tankwatch.files.columns.times import find_date_order, parse_time
from tankwatch.files.formats.tables import Table
from tankwatch.files.options import NOT_TEXT, DateOrder, DecimalMark, ReadOptions
from tankwatch.files.units.unit_names import PLAIN_GALLON, SCALES, Quantity, Scale, words_of
from tankwatch.messages.records import MAX_ID_LENGTH

T = TypeVar("T")
Problems = dict[int, str]
"""The first thing wrong with each bad row of a chunk."""


def convert_each(name: str, cells: Sequence[str], convert: Callable[[str], T], problems: Problems) -> list[T | None]:
    values: list[T | None] = []
    for index, cell in enumerate(cells):
        try:
            values.append(convert(cell))
        except (ValueError, OverflowError) as error:
            problems.setdefault(index, f"{name} {cell[:60]!r} {error}")
            values.append(None)
    return values


class Cells:
    """The file's decimal mark and date order are worked out on first need, from as much of it as that takes."""

    def __init__(
        self, table: Table, options: ReadOptions, number_columns: dict[int, bool], time_columns: list[int]
    ) -> None:
        """`number_columns` says for each whether its values stay below 1,000."""
        self._table, self._options = table, options
        self._number_columns, self._time_columns = number_columns, time_columns

    def _scan(self, columns: Sequence[int]) -> Iterator[tuple[str, str, int]]:
        for chunk in self._table.chunks():
            for line, row in zip(chunk.lines, chunk.rows, strict=True):
                yield from ((self._table.place(line), row[index], index) for index in columns if index < len(row))

    @cached_property
    def _decimal_mark(self) -> DecimalMark:
        cells = (
            (place, cell, self._number_columns[index]) for place, cell, index in self._scan(list(self._number_columns))
        )
        return self._options.decimal or find_decimal_mark(cells, self._table.point_is_decimal)

    @cached_property
    def _date_order(self) -> DateOrder:
        return self._options.date_order or find_date_order(entry[:2] for entry in self._scan(self._time_columns))

    def numbers(
        self,
        name: str,
        cells: Sequence[str],
        quantity: Quantity | None,
        scales: Scale | list[Scale],
        problems: Problems,
    ) -> Sequence[float | None]:
        """Metric values, None where blank. A unit written in the cell overrides `scales`."""
        values: Sequence[float | None] | None = None
        joined = "".join(cells)
        if "_" not in joined and ("." not in joined or self._decimal_mark == "point"):
            try:
                plain = list(map(float, cells))
                values = plain if math.isfinite(sum(plain)) else None
            except ValueError:
                pass
        if values is not None and isinstance(scales, Scale):
            factor, offset = scales
            return values if factor == 1 else [(value + offset) * factor for value in plain]
        each_scale = iter([scales] * len(cells) if isinstance(scales, Scale) else scales)
        return convert_each(name, cells, lambda cell: self._number(cell, quantity, next(each_scale)), problems)

    def _number(self, cell: str, quantity: Quantity | None, scale: Scale) -> float | None:
        if tidy(cell).lower() in BLANKS:
            return None
        text, unit = split_unit(cell)
        value = parse_number(text, self._decimal_mark if "." in text or "," in text else "point")
        if unit:
            written = SCALES[quantity].get("".join(words_of(unit))) if quantity else None
            if written is None:
                raise ValueError("is not a number with a known unit")
            scale = resolve_gallon(written, scale)
        return (value + scale.offset) * scale.factor

    def times(
        self, name: str, cells: Sequence[str], problems: Problems, optional: bool = False
    ) -> Sequence[datetime | None]:
        try:
            if not any(map(str.isdigit, cells)):
                return list(map(datetime.fromisoformat, cells))
        except ValueError:
            pass

        def convert(cell: str) -> datetime | None:
            return None if optional and tidy(cell).lower() in BLANKS else parse_time(cell, lambda: self._date_order)

        return convert_each(name, cells, convert, problems)


def resolve_gallon(written: Scale, default: Scale) -> Scale:
    """Plain "gal" is the US gallon, unless the default units are imperial."""
    imperial = SCALES["volume"]["impgal"]
    return imperial if written is PLAIN_GALLON and default == imperial else written


def texts(name: str, cells: Sequence[str], problems: Problems) -> Sequence[str | None]:
    joined = "".join(cells)
    plain = joined.isascii() and joined.isprintable() and not any(sign in joined for sign in (" ", "=", ".0"))
    if plain and all(cells) and max(map(len, cells)) <= MAX_ID_LENGTH:
        return cells
    return convert_each(name, cells, _text, problems)


def _text(cell: str) -> str | None:
    text = unicodedata.normalize("NFC", tidy(cell)).replace("\N{NO-BREAK SPACE}", " ")
    if re.fullmatch(r"\d+\.0", text):  # A whole number that has been through a column of floats.
        return text[:-2]
    if len(text) > MAX_ID_LENGTH:
        raise ValueError(f"is longer than {MAX_ID_LENGTH} characters")
    if re.search("[\ud800-\udfff]", text):
        raise ValueError(NOT_TEXT)
    return text or None
