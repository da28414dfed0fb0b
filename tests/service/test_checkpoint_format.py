"""Released checkpoint formats must open, whole, for ever. Never regenerate or edit a fixture: add another."""

import base64
import gzip
import json
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pytest
from confluent_kafka import murmur2
from hypothesis import given, settings
from hypothesis import strategies as st

from tankwatch.errors import CorruptState
from tankwatch.packing import pack, unpack
from tankwatch.pipeline.site import Site
from tankwatch.pipeline.storage.state import FORMAT
from tankwatch.pipeline.storage.stored import SiteState, unpack_tank
from tankwatch.settings.service import Settings
from tankwatch.stream.kafka.sender import Outgoing
from tankwatch.stream.redis import checkpoint
from tankwatch.stream.redis.store import Store
from tests.support.pipeline import Seen, at, changed, idle_tank
from tests.support.stack import json_lines

FIXTURES = Path(__file__).parents[1] / "fixtures"
KINDS = {"position": checkpoint.Position, "outbox": list[Outgoing], "site": SiteState}


@cache
def fixture(version):
    """A lane's hash, the settings that it was written under, and what `status` said of it."""
    stored = json.loads(gzip.decompress((FIXTURES / f"checkpoint-format-{version}.json.gz").read_bytes()))
    return (
        {name.encode(): base64.b64decode(value) for name, value in stored["hash"].items()},
        stored["settings"],
        stored["status"],
    )


def contains(new, old):
    if isinstance(old, list) and old[:1] in (["d"], ["f"]) and new[0].isupper():
        # The same numbers, stored a byte plane at a time.
        return np.frombuffer(new[1], np.uint8).reshape(np.dtype(old[0]).itemsize, -1).tobytes("F") == old[1]
    if isinstance(old, dict):
        return all(name in new and contains(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) >= len(old) and all(map(contains, new, old))
    return new == old or repr(new) == repr(old) == "nan"


def test_nothing_stored_is_dropped_on_reading():
    fields = fixture(FORMAT)[0]
    tanks = checkpoint.sort_into_sites(fields)["S"].tanks
    pairs = [pair for parts in tanks.values() for pair in zip(parts, unpack_tank(parts)[:3], strict=True)]
    pairs += [
        (value, unpack(value, KINDS[kind]))
        for name, value in fields.items()
        if (kind := name.decode().split(":")[0]) in KINDS
    ]
    assert len(pairs) == len(fields) - len(["format", "owner", "generation"])
    for stored, opened in pairs:
        assert contains(unpack(pack(opened), Any), unpack(stored, Any))


@pytest.mark.parametrize("version", range(1, FORMAT))
def test_an_earlier_format_is_migrated_whole(version):
    for parts in checkpoint.sort_into_sites(fixture(version)[0])["S"].tanks.values():
        opened = unpack_tank(parts)
        (live, learnt, memory), (old_live, old_learnt, old_memory) = (
            [unpack(part if isinstance(part, bytes) else pack(part), Any) for part in state[:3]]
            for state in (opened, parts)
        )
        old_charges = old_live["verdict"].pop("charges", {})
        assert len(live["verdict"]["charges"]) == (live["verdict"]["state"] == "leaking" or bool(old_charges))
        assert contains(live["verdict"], old_live["verdict"])
        assert contains(learnt["history"], old_learnt["history"])
        assert contains(learnt["nights"]["chart"], old_learnt.get("fine", old_learnt)["model"]["chart"])
        assert contains(live["ledger"], old_live["ledger"])
        assert version == 1 or contains(live["month"]["accounts"], old_live["month"]["accounts"])
        assert contains(memory, old_memory)
        assert max(len(opened.learnt.books.trend), len(opened.learnt.nights.trend)) >= 20


@pytest.mark.parametrize("version", range(1, FORMAT))
def test_a_migrated_tank_keeps_its_leak_while_that_goes_on(version):
    fields, written_under, _ = fixture(version)
    stored, seen = checkpoint.sort_into_sites(fields)["S"], Seen()
    site = Site("S", Settings(**written_under), seen, stored.state)
    site.restore_tank("1", unpack_tank(stored.tanks["1"]))
    for record in idle_tank(24 * 62, 0.8, (24 * 30, 24 * 99)):
        if record.time > at(24 * 40):
            site.feed(record)
    assert (seen.alerts, seen.notices("detection_limited")) == ([], [])
    # Format 1 kept no balance.
    (february,), days = seen.notices("monthly_result"), 20 if version == 1 else 29
    assert (february.result, february.balance["leak_l"]) == ("fail", pytest.approx(-0.8 * 24 * days, rel=0.25))


@pytest.mark.usefixtures("tensorflow")
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_worker_opens_it_publishes_its_outbox_and_goes_on(stack, store, version):
    fields, written_under, status = fixture(version)
    stack.values |= written_under
    inputs = stack.cluster.inputs()
    # Only the names of the topics and the place in them differ from when it was written.
    outbox = [
        changed(record, topic=stack.topics.alerts) for record in unpack(fields[checkpoint.OUTBOX], list[Outgoing])
    ]
    position = checkpoint.Position((0, 0, 0), inputs.topic_ids, inputs.partitions)
    key = Store(stack.settings).lane_key(murmur2(b"S", inputs.partitions))
    store.client.hset(key, mapping=fields | {checkpoint.POSITION: pack(position), checkpoint.OUTBOX: pack(outbox)})
    by_tank = lambda tanks: {tank["tank_id"]: tank for tank in tanks}
    assert contains(by_tank(json_lines(stack.run("status", "--json").stdout)), by_tank(status))

    stack.publish(record for record in idle_tank(24 * 50, 0.8, (24 * 30, 24 * 40)) if record.time > at(24 * 40))
    stack.start_worker()
    stack.drain()
    assert '"learning"' not in stack.run("status", "--json").stdout
    *_, before, repair = stack.alerts()
    assert (before["state"], repair["state"], repair["sequence"]) == ("leaking", "tight", before["sequence"] + 1)
    assert {notice["type"] for notice in stack.notices()}.isdisjoint({"state_corrupt", "detector_relearning"})


@settings(max_examples=500)
@given(st.data())
def test_damaged_bytes_are_corrupt_state_and_nothing_worse(data):
    parts = checkpoint.sort_into_sites(fixture(data.draw(st.integers(1, FORMAT)))[0])["S"].tanks["1"]
    part = data.draw(st.sampled_from(parts._fields))
    body = msgspec.msgpack.encode(unpack(getattr(parts, part), Any))
    start = data.draw(st.integers(0, len(body) - 1))
    damaged = body[:start] + data.draw(st.binary(max_size=4)) + body[start + data.draw(st.integers(0, 4)) :]
    if damaged != getattr(parts, part)[4:]:
        with pytest.raises(CorruptState, match="checksum"):
            unpack_tank(parts._replace(**{part: getattr(parts, part)[:4] + damaged}))
    with suppress(CorruptState):  # With a matching checksum it reaches the decoder.
        unpack_tank(parts._replace(**{part: zlib.crc32(damaged).to_bytes(4) + damaged}))
