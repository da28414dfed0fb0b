"""Takes records out of the wrappings that serializers, connectors and bridges put around JSON."""

import base64
import binascii
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec

from tankwatch.errors import Rejected
from tankwatch.messages.records import MAX_ID_LENGTH, Feed

_DEEPEST = 6
_AS_JSON = "Send JSON instead: in Kafka Connect set value.converter to JsonConverter, or use a JSON Schema serializer"
# A registry's first byte, and the lengths of its headers: Confluent and Apicurio; then AWS Glue, uncompressed.
_REGISTRY_HEADERS = {0: (5, 9), 3: (18,)}
_OTHER_FORMS = {
    b"Obj\x01": f"it is an Avro file. {_AS_JSON}",
    b"\xc3\x01": f"it is Avro. {_AS_JSON}",
    b"\x1f\x8b": "it is gzipped. Send it plain, and set the producer's compression.type",
    b"<": "it is XML. Send JSON",
}
# Connect and Debezium, CloudEvents, and what MQTT bridges and REST proxies call the body.
_BODIES = ("payload", "after", "data", "data_base64", "value", "message", "body")
_AVRO_TYPES = {"string", "double", "float", "long", "int", "boolean"}
_OWN_FIELDS = {"volume", "height", "tankwatch_command"}
_LIST_NAMES: dict[Feed, tuple[str, ...]] = {
    "inventory": ("inventor", "reading", "stock", "level", "gauge"),
    "sales": ("sale", "transaction"),
    "deliveries": ("deliver", "ticket", "drop"),
}


class _Wanted(NamedTuple):
    fields: set[str]
    """An object with any of these is a record."""
    feed: Feed
    names: Mapping[str, str]


def records_in(value: bytes, names: Mapping[str, str], feed: Feed) -> list[Any]:
    """Each record, with its fields renamed. `names` gives the sender's name, or dotted path, for each of ours."""
    own = _OWN_FIELDS | {names[field].partition(".")[0] for field in _OWN_FIELDS & names.keys()}
    wanted = _Wanted(own, feed, names)
    return [_renamed(record, names) for document in _parse(value) for record in _unwrap(document, {}, wanted, 0)]


def _parse(value: bytes) -> list[Any]:
    if value[:2] in (b"\xff\xfe", b"\xfe\xff"):
        value = value.decode("utf-16", "replace").encode()
    for length in _REGISTRY_HEADERS.get(value[0], ()) if value else ():
        if value[length:].lstrip()[:1] in (b"{", b"["):
            value = value[length:]
            break
    value = value.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0")
    try:
        try:
            return [msgspec.json.decode(value)]
        except msgspec.DecodeError:
            if not (lines := msgspec.json.Decoder().decode_lines(value)):
                raise
            return lines
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        known = next((cause for start, cause in _OTHER_FORMS.items() if value.startswith(start)), None)
        if value and value[0] in _REGISTRY_HEADERS:
            known = f"it has a schema registry's header, and then Avro or Protobuf. {_AS_JSON}"
        elif not known and any(byte < 9 for byte in value[:64]):
            known = f"it is binary, such as Protobuf, Avro or MessagePack. {_AS_JSON}"
        raise Rejected("not_json", known or f"it is not valid JSON ({error})") from None


def _unwrap(node: Any, outer: dict[str, Any], wanted: _Wanted, depth: int) -> Iterator[Any]:
    """`outer` holds fields such as the site and the time, which a poll may give once for all its tanks."""
    if depth < _DEEPEST and isinstance(node, str) and (text := _json_in(node)):
        for document in _parse(text):
            yield from _unwrap(document, outer, wanted, depth + 1)
    elif depth < _DEEPEST and isinstance(node, list):
        for element in node:
            yield from _unwrap(element, outer, wanted, depth + 1)
    elif not isinstance(node, dict):
        yield node
    elif wanted.feed != "inventory" and node.get("op") in ("u", "d") and isinstance(node.get("before"), dict):
        yield from _changes(node, outer, wanted)
    elif depth >= _DEEPEST or not wanted.fields.isdisjoint(node) or not (bodies := _bodies_of(node, wanted)):
        yield outer | node
    else:
        shared = outer | {name: part for name, part in node.items() if name not in (*bodies, "id", "schema")}
        for name in bodies:
            # An envelope's own id is not the sale's, but a receipt's id and a line's place in it are.
            is_receipt = name not in _BODIES and isinstance(node.get("id"), str | int)
            for place, record in enumerate(_unwrap(node[name], shared, wanted, depth + 1), start=1):
                if is_receipt and isinstance(record, dict) and record.get("id") is None:
                    record["id"] = f"{node['id']}/{name}/{place}"[-MAX_ID_LENGTH:]
                yield record


def _changes(event: dict[str, Any], outer: dict[str, Any], wanted: _Wanted) -> Iterator[Any]:
    """Change-data capture gives the row before and after. One that has no id can only be reversed."""
    before, after = (
        outer | _renamed(row, wanted.names) if isinstance(row, dict) else None
        for row in (event["before"], event.get("after"))
    )
    is_moved = not (before and after) or any(
        before.get(key) != after.get(key) for key in ("id", "timestamp", "tank_id")
    )
    if before and "volume" in before and (is_moved or before.get("id") is None):
        yield before | {"op": "refund" if before.get("id") is None else "d"}
    if after:
        previous = 0 if is_moved else before and before.get("volume")
        yield after | {"op": "c" if after.get("id") is None else "u", "previous_volume": previous}
    elif before and "volume" not in before:
        yield before | {"op": "d"}


def _bodies_of(node: dict[str, Any], wanted: _Wanted) -> list[str]:
    """Every part that holds records, apart from those that are named for another topic."""
    for name in _BODIES:
        if isinstance(node.get(name), dict | list) or _json_in(node.get(name)):
            return [name]
    holding = [name for name, part in node.items() if name not in ("schema", "before") and _holds(part, wanted.fields)]
    others = [word for feed, words in _LIST_NAMES.items() if feed != wanted.feed for word in words]
    ours = [name for name in holding if not any(word in name.lower() for word in others)]
    lists = [name for name, part in node.items() if isinstance(part, list) and part and isinstance(part[0], dict)]
    return ours or (holding if len(holding) == 1 == len(lists) else []) or ([] if holding else lists[:1])


def _holds(part: Any, fields: set[str], depth: int = 0) -> bool:
    if depth > _DEEPEST or not isinstance(part, dict | list):
        return False
    if isinstance(part, list):
        return any(isinstance(one, dict) and (fields & one.keys() or _holds(one, fields, depth + 1)) for one in part)
    return any(_holds(one, fields, depth + 1) for one in part.values())


def _json_in(text: object) -> bytes | None:
    """JSON that was sent as a string, or as bytes in Base64."""
    if not isinstance(text, str):
        return None
    data = text.encode(errors="replace").lstrip()
    if data[:1] not in (b"{", b"["):
        try:
            data = base64.b64decode(data, validate=True).lstrip()
        except binascii.Error:
            return None
    return data if data[:1] in (b"{", b"[") else None


def _renamed(record: Any, names: Mapping[str, str]) -> Any:
    if not isinstance(record, dict):
        return record
    renamed = dict(record)
    for field, path in names.items():
        value = record.get(path)
        if value is None:
            value = record
            for name in path.split("."):
                value = value.get(name) if isinstance(value, dict) else None
        if value is not None:
            renamed[field] = value
    # Avro's JSON encoding wraps an optional value in its type.
    return {
        name: next(iter(value.values()))
        if isinstance(value, dict) and len(value) == 1 and value.keys() <= _AVRO_TYPES
        else value
        for name, value in renamed.items()
    }
