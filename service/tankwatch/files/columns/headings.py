"""Works out which column holds which field."""

import re
from dataclasses import dataclass, replace

from tankwatch.errors import UsageError
from tankwatch.files.columns.spellings import SPELLINGS
from tankwatch.files.columns.suggestions import suggest
from tankwatch.files.formats.tables import Chunk
from tankwatch.files.options import ReadOptions
from tankwatch.files.units.unit_names import SCALES, UNUSABLE, Quantity, Scale, units_in, words_of
from tankwatch.messages.records import FEEDS, Feed

HEADER_WITHIN_ROWS = 60
QUANTITIES: dict[str, Quantity] = {
    "volume": "volume",
    "height": "height",
    "water_height": "height",
    "temperature": "temperature",
    "flow_rate": "flow",
}


# Of two such columns the first is taken, since the rows can be read without either.
_QUALIFIERS = ("pump", "status", "op", "voided", "line")
_NEVER_USED = {"tcvolume"}


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    scale: Scale | None = None
    in_utc: bool = False
    unit_column: int | None = None
    """The index of the column that gives each row's unit."""
    note: str | None = None
    """The title or note from which `scale` comes."""

    @property
    def has_unit(self) -> bool:
        return self.scale is not None or self.unit_column is not None


@dataclass(frozen=True, slots=True)
class Layout:
    columns: dict[str, Column]
    header: list[str]
    """Empty for a file that has none."""
    first_row: int
    """Where data starts in the first chunk."""

    @property
    def unused(self) -> list[str]:
        used = {index for column in self.columns.values() for index in (column.index, column.unit_column)}
        names = (name.strip() for index, name in enumerate(self.header) if index not in used)
        return [name for name in names if name and "".join(words_of(name)) not in _NEVER_USED]


class NoHeader(UsageError):
    """The table lacks the columns of this feed."""


def check_column_options(columns: dict[str, str]) -> None:
    for key in columns:
        feed, _, field = key.rpartition(".")
        feeds = [name for name in FEEDS if feed in ("", name)]
        if not any(field in SPELLINGS[name] for name in feeds):
            known = sorted({field for name in feeds or FEEDS for field in SPELLINGS[name]})
            raise UsageError(f"--column {key}: give [inventory.|sales.|deliveries.]FIELD, one of {', '.join(known)}")


def find_layout(place: str, head: Chunk, feed: Feed, options: ReadOptions) -> Layout:
    given = {key: value for key, value in options.columns.items() if key in SPELLINGS[feed]}
    given |= {key.partition(".")[2]: value for key, value in options.columns.items() if key.startswith(feed + ".")}
    positions = {
        field: Column(int(value) - 1) for field, value in given.items() if re.fullmatch(r"[1-9]\d{0,3}", value)
    }
    best, best_row = positions, None
    for index, row in enumerate(head.rows[:HEADER_WITHIN_ROWS]):
        columns = _name_columns(place, row, feed, given, positions)
        if columns != positions and not _missing(columns, feed, options):
            for field in given.keys() - columns.keys():
                if f"{feed}.{field}" in options.columns:
                    raise UsageError(f"{place}: --column {field}: there is no heading {given[field]!r}")
            _refuse_unusable_units(place, row, columns)
            return Layout(columns, row, index + 1)
        if len(columns) > len(best) or (best_row is None and len(row) > 2 and all(map(_is_heading, row))):
            best, best_row = columns, index
    if not _missing(positions, feed, options):
        when = next(
            positions[field].index for field in ("timestamp", "date", "time", "started_at") if field in positions
        )
        dated = (
            index for index, row in enumerate(head.rows) if re.search(r"\d{4}|\d:\d", "".join(row[when : when + 1]))
        )
        return Layout(positions, [], min(next(dated, 0), HEADER_WITHIN_ROWS))
    missing = _missing(best, feed, options)
    header, rows = ([], head.rows) if best_row is None else (head.rows[best_row], head.rows[best_row + 1 :])
    advice = suggest(feed, missing, header, rows, {column.index for column in best.values()})
    raise NoHeader(f"{place}: found no column for {', '.join(missing)}.{advice}")


def _missing(columns: dict[str, Column], feed: Feed, options: ReadOptions) -> list[str]:
    have = columns.keys()
    satisfied = {
        "timestamp": have & {"timestamp", "date", "time", "started_at"},
        "site_id": "site_id" in have or options.site,
        "tank_id": have & {"tank_id", "nozzle", "grade"} or options.tank,
        "volume": have & {"volume", "height"},
    }
    return [field for field, found in satisfied.items() if not found]


def _name_columns(
    place: str, row: list[str], feed: Feed, given: dict[str, str], positions: dict[str, Column]
) -> dict[str, Column]:
    columns = {
        field: replace(column, scale=_unit_in(row[column.index], field))
        if column.index < len(row) and _is_heading(row[column.index])
        else column
        for field, column in positions.items()
    }
    for field, heading in given.items():
        for index, cell in enumerate(row):
            if field not in columns and words_of(cell) == words_of(heading):
                columns[field] = Column(index, _unit_in(cell, field))
    for field, ranks in SPELLINGS[feed].items():
        if field in columns:
            continue
        taken = {column.index for column in columns.values()}
        found = sorted(
            (match[0], index, match[1])
            for index, cell in enumerate(row)
            if index not in taken and (match := _match(cell, field, ranks, index))
        )
        if len(found) > 1 and found[0][0] == found[1][0] and len(columns) >= 2 and field not in _QUALIFIERS:
            names = " and ".join(repr(row[index]) for _, index, _ in found[:2])
            raise UsageError(f"{place}: {names} could both be {field}; choose with --column {feed}.{field}=POSITION")
        if found:
            columns[field] = found[0][2]
    return columns


def _refuse_unusable_units(place: str, header: list[str], columns: dict[str, Column]) -> None:
    for field, column in columns.items():
        heading = "".join(header[column.index : column.index + 1])
        if field in QUANTITIES and column.scale is None and ("%" in heading or UNUSABLE & set(words_of(heading))):
            raise UsageError(f"{place}: {heading!r} is a mass or a share, which cannot be used as {field}")


def fields_named_by(heading: str) -> frozenset[str]:
    """In any feed."""
    spellings = (entry for fields in SPELLINGS.values() for entry in fields.items())
    return frozenset(field for field, ranks in spellings if _match(heading, field, ranks, 0))


def _is_heading(cell: str) -> bool:
    return cell.strip()[:1].isalpha()


def _unit_in(heading: str, field: str) -> Scale | None:
    words, scales = words_of(heading), SCALES[QUANTITIES[field]] if field in QUANTITIES else {}
    at_the_end = (scales[unit] for cut in range(len(words)) if (unit := "".join(words[cut:])) in scales)
    return next(at_the_end, None) or (next(iter(units_in(words, QUANTITIES[field])), None) if scales else None)


def _match(heading: str, field: str, ranks: dict[str, int], index: int) -> tuple[int, Column] | None:
    """A heading is a spelling and perhaps a unit. A unit that is not known makes it no match, never a guess."""
    words = words_of(heading)
    if "".join(words) in ranks:
        return ranks["".join(words)], Column(index)
    if field not in QUANTITIES:
        if field in ("timestamp", "date", "time", "started_at"):
            name = "".join(words_of(re.sub(r"[(\[]\s*[ymdhs:/.\- ]+[)\]]", "", heading, flags=re.IGNORECASE)))
            bare = re.sub(r"(utc|gmt|local)$", "", name)
            return (ranks[bare], Column(index, None, name.endswith(("utc", "gmt")))) if bare in ranks else None
        return None
    scales = SCALES[QUANTITIES[field]]
    for cut in range(len(words)):
        first, rest = "".join(words[:cut]), "".join(words[cut:])
        for name, unit in ((first, rest), (first, rest.removeprefix("in")), (rest, first)):
            if unit in scales and (name in ranks or (field == "volume" and name in ("", "level") and len(unit) > 1)):
                return ranks.get(name, 2), Column(index, scales[unit])
    return None
