"""Finds the records in a JSON value, however they are wrapped, and makes each one flat.

A record inherits what the objects around it say, such as the site, the time of a poll, or the units.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from tankwatch.files.columns.headings import fields_named_by
from tankwatch.files.formats.limits import MAX_JSON_DEPTH
from tankwatch.files.units.unit_names import UNIT_WORDS, words_of

Flat = dict[str, Any]
_WRAPPERS = {"data", "payload", "result", "response", "body", "d", "attributes", "properties", "fields", "values"} | {
    *("record", "reading", "measurement", "measurements", "after", "source", "meta", "metadata", "header", "report")
}
_AMOUNTS, _TIMES = {"volume", "height"}, {"timestamp", "date", "time"}
_IDENTIFIERS = {"id", "name", "number", "no", "code"}


class RecordFinder:
    def __init__(self, columns: Mapping[str, str]) -> None:
        given = {tuple(words_of(heading)): field.rpartition(".")[2] for field, heading in columns.items()}

        @lru_cache(maxsize=4096)
        def fields(name: str) -> frozenset[str]:
            field = given.get(tuple(words_of(name)))
            return fields_named_by(name) if field is None else frozenset([field])

        self._fields_of_name = fields

    def _fields(self, record: Flat) -> set[str]:
        return set().union(*map(self._fields_of_name, record))

    def records(self, value: object, name: str = "", depth: int = 0) -> Iterator[tuple[str, Flat | str]]:
        """Each with the name of the list that holds it. Text stands for an entry that is no object."""
        if depth > MAX_JSON_DEPTH:
            raise RecursionError
        if isinstance(value, list):
            for entry in value:
                yield from self.records(entry, name, depth + 1)
        elif not isinstance(value, dict):
            yield name, "not a JSON object"
        elif not any(isinstance(member, dict | list) for member in value.values()):
            yield name, value
        else:
            yield from self._unwrap(_with_named_columns(value), name, depth)

    def _unwrap(self, value: Flat, name: str, depth: int) -> Iterator[tuple[str, Flat | str]]:
        own: Flat = {}
        lists: dict[str, list[Any]] = {}
        _flatten(value, "", own, lists, depth)
        inner = {key: list(self.records(entries, key, depth + 1)) for key, entries in lists.items()}
        has_amount = bool(self._fields(own) & _AMOUNTS)
        # A sale may list its taxes, and a ticket its compartments. Those are not records with times of their own.
        needs = [_AMOUNTS, _TIMES] if has_amount else [_AMOUNTS]
        chosen = [found for found in inner.values() if self._any_has(found, needs)]
        if not chosen and not has_amount:
            chosen = [found for found in inner.values() if self._any_has(found, [])]
        if not chosen:
            yield name, own | dict.fromkeys(lists, "")
        owner = name.removesuffix("s") or "export"
        context = {f"{owner} {key}" if key.lower() in _IDENTIFIERS else key: entry for key, entry in own.items()}
        for group, record in (entry for found in chosen for entry in found):
            yield group, record if isinstance(record, str) else self._inherit(record, context)

    def _any_has(self, found: list[tuple[str, Flat | str]], needs: list[set[str]]) -> bool:
        fields = (self._fields(record) for _, record in found if isinstance(record, dict))
        return any(all(present & need for need in needs) for present in fields)

    def _inherit(self, record: Flat, context: Flat) -> Flat:
        """What a record says of itself comes first: the time of an export is not that of its readings."""
        taken = self._fields(record)
        if taken & _TIMES:
            taken |= {"timestamp", "time"}
        taken |= {"id", "started_at"}
        return {key: entry for key, entry in context.items() if not self._fields_of_name(key) & taken} | record


def _with_named_columns(value: Flat) -> Flat:
    """A table may be written as a list of headings and a list of rows."""
    names = value.get("columns")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        return value
    return {
        key: [dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in rows]
        if isinstance(rows, list)
        else rows
        for key, rows in value.items()
    }


def _flatten(value: Flat, prefix: str, flat: Flat, lists: dict[str, list[Any]], depth: int) -> None:
    if depth > MAX_JSON_DEPTH:
        raise RecursionError
    for key, member in value.items():
        name = prefix if prefix and key.lower() in ("value", "amount", "$date") else f"{prefix} {key}".strip()
        if isinstance(member, dict):
            is_wrapper = "".join(words_of(key)) in _WRAPPERS and "value" not in member
            _flatten(member, prefix if is_wrapper else name, flat, lists, depth + 1)
        elif isinstance(member, list) and any(isinstance(entry, dict | list) for entry in member):
            lists[key] = member
        elif not isinstance(member, list) or (member and UNIT_WORDS & set(words_of(name))):
            flat[f"other {name}" if name in flat else name] = member
