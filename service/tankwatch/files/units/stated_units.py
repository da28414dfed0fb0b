"""Finds the units that a table states outside its headings and cells: in a column, a second header row, or a note."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from tankwatch.errors import UsageError
from tankwatch.files.columns.headings import QUANTITIES, Column, Layout
from tankwatch.files.columns.numbers import tidy
from tankwatch.files.units.unit_names import SCALES, UNIT_WORDS, Quantity, Scale, is_unit, units_in, words_of

_SUBJECTS = {
    "water_height": "water",
    "temperature": "temp temperature",
    "flow_rate": "flow",
    "height": "height level depth length dip",
    "volume": "volume vol quantity qty inventory stock amount",
}
_NOT_A_UNIT = {"price", "cost", "business", "id", "no", "number", "tc", "net", "ullage", "capacity"}
_SYSTEM = re.compile(r"\b(?:units?|uom|system)\W+(us|u\.s\.|imperial|metric)\b|\b(us|imperial|metric) units\b", re.I)
_SYSTEM_UNITS = {"us": "usgal inches fahrenheit", "imperial": "impgal inches fahrenheit", "metric": "litres mm celsius"}
_NOTE_CELLS = 3


def is_note(row: Sequence[str]) -> bool:
    return 0 < sum(bool(tidy(cell)) for cell in row) <= _NOTE_CELLS


def units_noted(note: str, quantity: Quantity) -> set[Scale]:
    """In a title, a footnote or a cover sheet."""
    text = re.sub(r"\b(?:dd?|yy(?:yy)?|hh?)\W?mm\b|\bmm\W?(?:dd|yy|ss)\w*", " ", note, flags=re.IGNORECASE)
    text = re.sub(r"°\s*([CF])\b", r" deg\1 ", text)
    text = re.sub(r"[(\[]in[)\]]", " inches ", re.sub(r"[(\[][Ll][)\]]", " litres ", text))
    found = units_in(words_of(text), quantity)
    if not found and (system := _SYSTEM.search(note)):
        return units_in(_SYSTEM_UNITS[(system[1] or system[2]).lower().replace(".", "")].split(), quantity)
    return found


def with_stated_units(place: str, layout: Layout, head: list[list[str]], notes: Iterable[str]) -> Layout:
    """Gives each measured column the unit that the table states for it, or the column that holds its unit."""
    columns, first_row = dict(layout.columns), layout.first_row
    title = [" ".join(row) for row in head[: first_row - bool(layout.header)]]
    below = head[first_row] if first_row < len(head) else []
    measured = {field: column for field, column in columns.items() if field in QUANTITIES}
    if any(is_unit(_cell(below, column.index)) for column in measured.values()):
        first_row += 1
        for field, column in measured.items():
            columns[field] = _with_unit(place, field, column, _cell(below, column.index))
    for field in measured:
        column = columns[field]
        column = replace(column, unit_column=_unit_column(field, column, layout, head[first_row:]))
        if column.scale is None and column.unit_column is None:
            column = _with_noted_unit(place, field, column, [*title, *notes])
        columns[field] = column
    if (water := columns.get("water_height")) and (height := columns.get("height")) and not water.has_unit:
        columns["water_height"] = replace(height, index=water.index)
    return replace(layout, columns=columns, first_row=first_row)


def _cell(row: list[str], index: int) -> str:
    return tidy(row[index]) if index < len(row) else ""


def _with_unit(place: str, field: str, column: Column, unit: str) -> Column:
    if not (name := "".join(words_of(unit))):
        return column
    scale = SCALES[QUANTITIES[field]].get(name)
    if scale is None or column.scale not in (None, scale):
        cause = "is not known" if scale is None else "is not the one in its heading"
        raise UsageError(f"{place}: the unit {unit!r} under the heading of {field} {cause}")
    return replace(column, scale=scale)


def _with_noted_unit(place: str, field: str, column: Column, notes: list[str]) -> Column:
    found = {scale: note for note in notes for scale in units_noted(note, QUANTITIES[field])}
    if len(found) > 1:
        quoted = " and ".join(dict.fromkeys(repr(note.strip()[:80]) for note in found.values()))
        raise UsageError(f"{place}: there is more than one unit for {field} in {quoted}; put the unit in its heading")
    return next((replace(column, scale=scale, note=note.strip()) for scale, note in found.items()), column)


def _unit_column(field: str, column: Column, layout: Layout, rows: list[list[str]]) -> int | None:
    """One that is named for the field, or else any spare column that holds only units of its kind."""
    used = {other.index for other in layout.columns.values()}
    own = set(words_of(_cell(layout.header, column.index)))
    by_content = None
    for index in range(max(map(len, [layout.header, *rows[:1]]))):
        if index in used:
            continue
        words = set(words_of(_cell(layout.header, index)))
        subject = next((name for name, names in _SUBJECTS.items() if words & set(names.split())), None)
        is_named = bool(words & UNIT_WORDS)
        if is_named and not words & _NOT_A_UNIT and (subject == field or (own and words - UNIT_WORDS == own)):
            return index
        cells = {"".join(words_of(cell)) for cell in {_cell(row, index) for row in rows[:200]}} - {""}
        # A column of single letters is more often a code than a unit.
        is_clear = is_named or any(units_in([cell], QUANTITIES[field]) for cell in cells)
        if cells and is_clear and cells <= SCALES[QUANTITIES[field]].keys() and column.scale is None:
            by_content = index if by_content is None else by_content
    return by_content
