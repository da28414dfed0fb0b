"""The fields of a lane's hash. docs/reliability.md describes the format."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from urllib.parse import quote, unquote

from msgspec import Struct

from tankwatch.errors import CorruptState
from tankwatch.packing import unpack
from tankwatch.pipeline.site import Site
from tankwatch.pipeline.storage.state import FORMAT, TankState
from tankwatch.pipeline.storage.stored import StoredTank, unpack_tank
from tankwatch.stream.redis.splits import Directory, spread_sites
from tankwatch.stream.redis.store import Store, newer_format

POSITION = b"position"
OUTBOX = b"outbox"
SET_ASIDE = b"set-aside:"
_SITE = "site"


class Position(Struct):
    offsets: tuple[int, int, int]
    topic_ids: tuple[str, ...]
    partitions: int


def site_field(site: str) -> bytes:
    return f"{_SITE}:{quote(site, safe='')}".encode()


def tank_fields(site: str, tank: str) -> list[bytes]:
    """Percent-encoding keeps ids apart, and out of Redis's match patterns."""
    suffix = f":{quote(site, safe='')}:{quote(tank, safe='')}"
    return [(part + suffix).encode() for part in StoredTank._fields]


def site_of(name: bytes) -> str | None:
    kind, *ids = name.decode(errors="replace").split(":")
    return unquote(ids[0]) if ids and (kind == _SITE or kind in StoredTank._fields) else None


def changed_fields(site: Site) -> Iterator[tuple[bytes, bytes]]:
    yield site_field(site.id), site.snapshot()
    for tank, stored in site.snapshot_changed_tanks():
        for name, part in zip(tank_fields(site.id, tank), stored, strict=True):
            if part is not None:
                yield name, part


@dataclass(slots=True)
class StoredSite:
    state: bytes | None = None
    tanks: dict[str, StoredTank] = field(default_factory=dict)


def sort_into_sites(fields: dict[bytes, bytes]) -> dict[str, StoredSite]:
    sites: dict[str, StoredSite] = defaultdict(StoredSite)
    for name, value in fields.items():
        kind, *ids = map(unquote, name.decode(errors="replace").split(":"))
        if kind == _SITE and len(ids) == 1:
            sites[ids[0]].state = value
        elif kind in StoredTank._fields and len(ids) == 2:
            tanks = sites[ids[0]].tanks
            tanks[ids[1]] = tanks.get(ids[1], StoredTank(b"", None, None))._replace(**{kind: value})
    return sites


def read_site(store: Store, lane: int, site: str) -> StoredSite:
    return sort_into_sites(store.read(lane, f"*:{quote(site, safe='')}*"))[site]


def read_known(store: Store, lane: int, site: str, tanks: Iterable[str]) -> StoredSite:
    """The same for tanks whose names are known, with no scan of the lane."""
    names = [site_field(site), *(name for tank in tanks for name in tank_fields(site, tank))]
    found = zip(names, store.read_fields(lane, names), strict=True)
    return sort_into_sites({name: value for name, value in found if value is not None})[site]


def stored_lanes(store: Store) -> Iterator[tuple[int, Position | None]]:
    """Every lane that has a checkpoint, without claiming it. A position that is corrupt is None."""
    known_partitions = 256  # Until a checkpoint says how many there are.
    for lane in count():
        if lane >= known_partitions:
            return
        found, stored = store.read_fields(lane, [b"format", POSITION])
        if found and found.isdigit() and int(found) > FORMAT:
            raise newer_format(store.lane_key(lane), int(found))
        if stored:
            try:
                position = unpack(stored, Position)
            except CorruptState:
                yield lane, None
            else:
                known_partitions = position.partitions
                yield lane, position


def read_tanks(store: Store, site: str | None) -> Iterator[tuple[str, str, TankState | CorruptState]]:
    pattern = None if site is None else f"*:{quote(site, safe='')}:*"
    spread = spread_sites(Directory(store).splits())
    for lane, _ in stored_lanes(store):
        sites = sort_into_sites(store.read(lane, pattern))
        homes = Directory(store).homes(list(sites))
        for name, stored in sites.items():
            if homes.get(name, lane) != lane and name not in spread:
                continue
            for tank, parts in stored.tanks.items():
                try:
                    yield name, tank, unpack_tank(parts)
                except CorruptState as error:
                    yield name, tank, error
