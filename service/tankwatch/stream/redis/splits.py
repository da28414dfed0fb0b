"""Sites whose records are in more than one lane.

Where each tank's records are all in one lane, the site is only spread, and each lane judges its own tanks. Otherwise no
lane can reconcile it, and each would raise false events of its own. So the site is paused: its records go to the dead
letters, and its state stays where it was. Once only one lane has had its records for a while, that lane takes the state
over and goes on.
"""

import json
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence

from tankwatch.messages.units import DAY
from tankwatch.stream.redis.store import Store

REMEDY = "Every gateway must key its records by site_id, and all must use the same partitioner, such as murmur2."

Sightings = dict[int, tuple[float, float]]
"""For each lane of a split site: the wall time at which it last had a record, and that record's event time."""


class Directory:
    """Two hashes: the lane that holds each site's state, and the sightings of those that are split."""

    def __init__(self, store: Store) -> None:
        self._store, self._splits_key = store, f"{store.directory_key}:split"

    def homes(self, sites: Sequence[str]) -> dict[str, int]:
        with self._store.connected() as client:
            lanes = client.hmget(self._store.directory_key, sites) if sites else []
        return {site: int(lane) for site, lane in zip(sites, lanes, strict=True) if lane is not None}

    def register(self, sites: Mapping[str, float], lane: int) -> None:
        """Note new sites, each with an event time. One that another lane already has is split from now on."""
        with self._store.connected() as client:
            batch = client.pipeline(transaction=False)
            for site in sites:
                batch.hsetnx(self._store.directory_key, site, lane)
            batch.execute()
        elsewhere = {site: home for site, home in self.homes(list(sites)).items() if home != lane}
        for site, home in elsewhere.items():
            for number in (home, lane):
                self.sight({site: sites[site]}, number)

    def sight(self, sites: Mapping[str, float], lane: int) -> None:
        if sites:
            now = time.time()
            with self._store.connected() as client:
                client.hset(
                    self._splits_key, mapping={f"{lane}:{site}": json.dumps((now, at)) for site, at in sites.items()}
                )

    def splits(self) -> dict[str, Sightings]:
        with self._store.connected() as client:
            fields = client.hgetall(self._splits_key)
        found: dict[str, Sightings] = defaultdict(dict)
        for name, value in fields.items():
            lane, _, site = name.decode().partition(":")
            wall, event = json.loads(value)
            found[site][int(lane)] = (wall, event)
        return {site: lanes for site, lanes in found.items() if len(lanes) > 1}

    def mend(self, site: str, lane: int) -> None:
        with self._store.connected() as client:
            client.hset(self._store.directory_key, site, lane)
            names = [
                name
                for name in client.hkeys(self._splits_key)
                if name.decode().partition(":")[2].partition("\0")[0] == site
            ]
            if names:
                client.hdel(self._splits_key, *names)


def tank_unit(site: str, tank: str | None) -> str:
    """The name under which one tank of a site is sighted. The tank of a sale that names none could be in any lane."""
    return f"{site}\0{tank or ''}"


def spread_sites(splits: Mapping[str, Sightings]) -> set[str]:
    """The sites that are in several lanes, though none of their tanks is."""
    return {name for name in splits if "\0" not in name} - {name.partition("\0")[0] for name in splits if "\0" in name}


def is_mended(sightings: Sightings, lane: int, quiet: float) -> bool:
    """Whether this lane alone has had the site's records, for a day of event time and `quiet` seconds of the clock."""
    if lane not in sightings:
        return False
    event, now = sightings[lane][1], time.time()
    return all(now - wall > quiet and event - at > DAY for number, (wall, at) in sightings.items() if number != lane)
