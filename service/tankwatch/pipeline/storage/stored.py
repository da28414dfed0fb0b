"""The forms in which a site and its tanks are stored, and how they are opened."""

from typing import NamedTuple

from msgspec import Struct, field

from tankwatch.mocpd.algorithm import Memory
from tankwatch.packing import unpack
from tankwatch.pipeline.storage.migration import format_of, open_site, open_tank
from tankwatch.pipeline.storage.state import FORMAT, Learnt, Live, TankState
from tankwatch.pipeline.telling.notifier import Condition
from tankwatch.plumbing.link import Link
from tankwatch.reconcile.clocks import Watermark
from tankwatch.reconcile.forecourt import Totaliser
from tankwatch.reconcile.manifold import Manifold


class SiteState(Struct):
    format: int = FORMAT
    sales_feed: Watermark = field(default_factory=Watermark)
    manifolds: dict[str, Manifold] = {}
    totalisers: dict[str, Totaliser] = {}
    conditions: dict[str, Condition] = {}
    gauges_checked_at: float = 0.0
    # By the caller's clock, not event time.
    heard_at: float = 0.0
    is_split: bool = False
    is_spread: bool = False
    links: list[Link] = []
    review_at: float = 0.0


class StoredTank(NamedTuple):
    """A part is None when it has not changed since the last snapshot."""

    live: bytes
    learnt: bytes | None
    memory: bytes | None


def unpack_tank(stored: StoredTank) -> TankState:
    memory = unpack(stored.memory or b"", Memory)
    if format_of(stored.live) < FORMAT:
        return TankState(*open_tank(stored.live, stored.learnt or b""), memory, is_migrated=True)
    return TankState(unpack(stored.live, Live), unpack(stored.learnt or b"", Learnt), memory)


def unpack_site(stored: bytes) -> SiteState:
    return open_site(stored, SiteState) if format_of(stored) < FORMAT else unpack(stored, SiteState)
