"""Redis: one hash a lane, written only by its owner and all at once."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import quote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.exceptions import RedisClusterException
from redis.retry import Retry

from tankwatch.errors import TankwatchError, UsageError
from tankwatch.pipeline.storage.state import FORMAT
from tankwatch.settings.service import Settings
from tankwatch.stream.kafka.clients import Unavailable

_CLAIM = """
local format = tonumber(redis.call('HGET', KEYS[1], 'format'))
if format and format > tonumber(ARGV[2]) then return -format end
redis.call('HSET', KEYS[1], 'owner', ARGV[1])
return tonumber(redis.call('HGET', KEYS[1], 'generation')) or 0
"""
# ARGV: owner, generation expected, format, then field and value pairs; an empty value deletes. A full Redis refuses
# the first write or none. The generation catches a rollback that kept the owner, and makes a second run harmless.
_WRITE = """
if redis.call('HGET', KEYS[1], 'owner') ~= ARGV[1] then return 0 end
local generation = tonumber(redis.call('HGET', KEYS[1], 'generation')) or 0
if generation == tonumber(ARGV[2]) + 1 then return 1 end
if generation ~= tonumber(ARGV[2]) then return 0 end
redis.call('HSET', KEYS[1], 'generation', generation + 1, 'format', ARGV[3])
for i = 4, #ARGV, 2 do
  if ARGV[i + 1] == '' then redis.call('HDEL', KEYS[1], ARGV[i])
  else redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
end
return 1
"""
_SET_ASIDE = """
if redis.call('HGET', KEYS[1], 'owner') ~= ARGV[1] then return 0 end
redis.call('RENAME', KEYS[1], KEYS[2])
return 1
"""


class Fenced(Exception):
    """The lane's hash is not as this worker left it: another worker has it, or Redis has lost writes."""


def newer_format(key: str, found: int) -> TankwatchError:
    return TankwatchError(
        f"{key} has checkpoint format {found} and this release reads up to {FORMAT}. It was left untouched; upgrade."
    )


class Store:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings.redis
        self._group = quote(settings.kafka.group_id, safe="")
        self._client: Any = None
        url = urlsplit(settings.redis.url.get_secret_value())
        self.address = url.netloc.rpartition("@")[2] or url.path
        if settings.redis.sentinels:
            self.address = f"the primary of {settings.redis.sentinel_service}"

    @contextmanager
    def connected(self) -> Iterator[Any]:
        try:
            self._client = self._client or self._connect()
            yield self._client
        except (redis.RedisError, RedisClusterException, OSError) as error:
            # After a failover, an open connection may still reach the old primary. A new one finds the new.
            self.disconnect()
            hint = "; set redis.cluster = true" if "MOVED" in repr(error).upper() else ""
            raise Unavailable(f"Redis at {self.address}: {error}{hint}") from error

    def disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(redis.RedisError, RedisClusterException, OSError):
                client.close()

    def _connect(self) -> Any:
        settings, url = self._settings, self._settings.url.get_secret_value()
        options: dict[str, Any] = {
            "socket_timeout": settings.timeout,
            "socket_connect_timeout": min(settings.timeout, 3),
            # One retry replaces a stale connection. Anything longer is the worker's to wait out.
            "retry": Retry(NoBackoff(), 1),
        }
        try:
            if settings.cluster:
                # By default the configured address is forgotten once the nodes are known, though they may all move.
                return redis.RedisCluster.from_url(url, dynamic_startup_nodes=False, **options)
            return self._find_primary(url, options) if settings.sentinels else redis.Redis.from_url(url, **options)
        except (ValueError, TypeError):
            raise UsageError("redis.url is not a valid address; percent-encode any symbols in its password") from None

    def _find_primary(self, url: str, options: dict[str, Any]) -> Any:
        """Each sentinel's address has its own password and TLS. `url` has the primary's; its host is not used."""
        sentinel: Any = redis.Sentinel([])
        quick = options | {"socket_timeout": options["socket_connect_timeout"]}
        sentinel.sentinels = [redis.Redis.from_url(one.get_secret_value(), **quick) for one in self._settings.sentinels]
        given = parse_url(url)  # type: ignore[no-untyped-call]
        kept = {name: value for name, value in given.items() if name not in ("host", "port", "connection_class")}
        return sentinel.master_for(self._settings.sentinel_service, ssl=url.startswith("rediss"), **options | kept)

    def lane_key(self, lane: int) -> str:
        return f"tankwatch:{{{self._group}:{lane}}}"

    @property
    def directory_key(self) -> str:
        """Which lane holds each site's state."""
        return f"tankwatch:{self._group}:sites"

    def claim(self, lane: int) -> "Claim":
        key, token = self.lane_key(lane), uuid.uuid4().hex
        with self.connected() as client:
            generation = client.eval(_CLAIM, 1, key, token, FORMAT)
        if generation < 0:
            raise newer_format(key, -generation)
        return Claim(self, key, token, generation)

    def read(self, lane: int, pattern: str | None = None) -> dict[bytes, bytes]:
        with self.connected() as client:
            return dict(client.hscan_iter(self.lane_key(lane), match=pattern, count=1000))

    def read_fields(self, lane: int, fields: Sequence[bytes]) -> list[bytes | None]:
        with self.connected() as client:
            return list(client.hmget(self.lane_key(lane), fields))

    def primaries(self) -> list[Any]:
        with self.connected() as client:
            if not self._settings.cluster:
                return [client]
            return [client.get_redis_connection(node) for node in client.get_primaries()]


class Claim:
    """The right to write one lane, until another worker claims it."""

    def __init__(self, store: Store, key: str, token: str, generation: int) -> None:
        self._store, self._key, self._token, self._generation = store, key, token, generation

    def write(self, fields: Mapping[bytes, bytes]) -> None:
        """Atomic. An empty value deletes its field."""
        pairs = [part for pair in fields.items() for part in pair]
        with self._store.connected() as client:
            if not client.eval(_WRITE, 1, self._key, self._token, self._generation, FORMAT, *pairs):
                raise Fenced
        self._generation += 1

    def set_aside(self) -> str:
        """Rename the whole hash, which ends this claim. Return its new name."""
        name = f"{self._key}:set-aside:{self._token}"
        with self._store.connected() as client:
            if not client.eval(_SET_ASIDE, 2, self._key, name, self._token):
                raise Fenced
        return name
