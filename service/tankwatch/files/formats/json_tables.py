"""JSON Lines and JSON documents, as one table for each list of records."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from tankwatch.errors import UsageError
from tankwatch.files.formats.json_records import Flat, RecordFinder
from tankwatch.files.formats.limits import MAX_JSON_DEPTH, MAX_JSON_VALUE_BYTES
from tankwatch.files.formats.tables import Table, as_text, in_chunks
from tankwatch.files.formats.text import open_text
from tankwatch.files.options import ReadLog, ReadOptions

_SPACE = re.compile(r"\s*")


def json_tables(path: Path, encoding: str, options: ReadOptions, log: ReadLog) -> list[Table]:
    finder = RecordFinder(options.columns)
    headings: dict[str, dict[str, None]] = defaultdict(dict)
    for line, group, record in _records(path, encoding, finder):
        if isinstance(record, str):
            log.bad_row(f"{path}:{line}", record)
        else:
            headings[group] |= dict.fromkeys(record)
    if not headings:
        raise UsageError(f"{path}: the JSON holds no records")

    def rows(wanted: str) -> Iterator[tuple[int, list[str]]]:
        names = list(headings[wanted])
        yield 0, names
        for line, group, record in _records(path, encoding, finder):
            if group == wanted and isinstance(record, dict):
                yield line, [as_text(record.get(name)) for name in names]

    if len(headings) > 1 and "" in headings:
        count = sum(1 for _ in rows("")) - 1
        log.tell(f"{path}: {count:,} objects are outside its lists of records. To read those, give --sheet top.")
    names = {group: group or "top" for group in headings}
    chosen = [group for group, name in names.items() if name == options.sheet] or list(names)
    return [
        Table(
            path,
            partial(lambda group: in_chunks(rows(group)), group),
            point_is_decimal=True,
            sheet=names[group] if len(names) > 1 else None,
        )
        for group in chosen
    ]


def _records(path: Path, encoding: str, finder: RecordFinder) -> Iterator[tuple[int, str, Flat | str]]:
    """Each record, or why there is none, with the name of its list. A document's records are numbered from 1."""
    try:
        with open_text(path, encoding) as text:
            is_lines = _is_json_lines(text.read(1 << 16))
            text.seek(0)
            if is_lines:
                for line, source in enumerate(text, start=1):
                    try:
                        value = json.loads(source) if source.strip() else []
                    except ValueError as error:
                        yield line, "", f"not JSON ({error})"
                    else:
                        yield from ((line, *found) for found in finder.records(value))
                return
            source = text.read(MAX_JSON_VALUE_BYTES + 1)
        found = (record for value in _values(path, source) for record in finder.records(value))
        yield from ((number, *record) for number, record in enumerate(found, start=1))
    except RecursionError:
        raise UsageError(f"{path}: the JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels") from None


def _is_json_lines(head: str) -> bool:
    lines = [line.strip() for line in head.splitlines() if line.strip()]
    whole = [line for line in lines if line[0] + line[-1] in ("{}", "[]")]
    opens_a_document = re.fullmatch(r"\[\s*\{.*,|.*[\[{]", lines[0])
    # A first line that does not fit in the head is as likely to be a line as a document, and a line has no total limit.
    return (len(lines) == 1 and lines[0][0] == "{") or (len(whole) * 2 >= len(lines) > 1 and not opens_a_document)


def _values(path: Path, source: str) -> Iterator[object]:
    """Usually one value, but exports are sometimes appended to each other."""
    if len(source) > MAX_JSON_VALUE_BYTES:
        limit = MAX_JSON_VALUE_BYTES // 1_000_000
        raise UsageError(f"{path}: a JSON document may be up to {limit} MB; JSON Lines may be of any size")
    decoder, position = json.JSONDecoder(), 0
    while (gap := _SPACE.match(source, position)) and gap.end() < len(source):
        try:
            value, position = decoder.raw_decode(source, gap.end())
        except ValueError as error:
            raise UsageError(f"{path}: not valid JSON ({error})") from None
        yield value
