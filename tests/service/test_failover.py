"""Redis changes its primary under a running worker, which must be ready again in 30 seconds and lose nothing."""

import time
from contextlib import ExitStack

import pytest
import redis
from confluent_kafka import murmur2
from redis.crc import key_slot

from tankwatch.settings.service import Settings
from tankwatch.stream.kafka.clients import Unavailable
from tankwatch.stream.redis.store import Store
from tests.service.test_faults import assert_as_replay, chaos, parts
from tests.service.test_security import REDIS_RIGHTS
from tests.support.certificates import certificate_files
from tests.support.processes import Process, free_port, wait_for
from tests.support.proxy import proxy
from tests.support.servers import Redis, redis_binary, running
from tests.support.stack import Stack, get

QUICK_SYNC = ("--repl-diskless-sync-delay", 0)
CLUSTER = ("--cluster-enabled", "yes", "--cluster-node-timeout", 1500, *QUICK_SYNC)


@pytest.fixture
def servers():
    with ExitStack() as stack:
        yield stack


def is_in_sync(client):
    return client.info("replication").get("master_link_status") == "up"


def survives(stack, fail_over):
    first, second = parts(2)
    worker = stack.create_topics().start_worker().await_readiness()
    stack.publish(first)
    stack.drain()
    fail_over()
    stack.publish(second)
    stack.drain(timeout=30)
    wait_for(lambda: get(worker.port, "/readyz")[0] == 200, "readiness", timeout=5)
    assert_as_replay(stack)
    return worker


def test_the_old_primary_stays_up_as_a_replica_behind_one_address(broker, servers, tmp_path):
    old = servers.enter_context(running(Redis(tmp_path / "old", *QUICK_SYNC)))
    new = servers.enter_context(running(Redis(tmp_path / "new", "--replicaof", "127.0.0.1", old.port, *QUICK_SYNC)))
    address, stack = servers.enter_context(proxy(old.port)), servers.enter_context(Stack(broker, old, tmp_path))
    stack.values["redis"]["url"] = f"redis://127.0.0.1:{address.port}/0"

    def fail_over():
        wait_for(lambda: is_in_sync(new.client), "the replica")
        new.client.replicaof("NO", "ONE")
        old.client.replicaof("127.0.0.1", new.port)
        address.target = new.port

    assert "read only replica" in survives(stack, fail_over).log


def test_sentinel_with_tls_and_passwords(broker, servers, tmp_path):
    ca_file, pem_file = certificate_files(tmp_path)
    ports = primary_port, replica_port, sentinel_port = free_port(), free_port(), free_port()
    tls = ["--tls-cert-file", pem_file, "--tls-key-file", pem_file, "--tls-ca-cert-file", ca_file]
    tls += ["--tls-auth-clients", "no", "--tls-replication", "yes", "--bind", "127.0.0.1", "--port", 0]
    data = ["--requirepass", "made-up-data", "--masterauth", "made-up-data", "--save", "", *QUICK_SYNC]
    (tmp_path / "sentinel.conf").write_text(
        f"requirepass made-up-watch\nsentinel monitor tanks 127.0.0.1 {primary_port} 1\n"
        "sentinel auth-pass tanks made-up-data\nsentinel down-after-milliseconds tanks 1000\n"
    )

    def start(port, *options):
        command = [redis_binary(), *options, *tls, "--tls-port", port, "--dir", tmp_path, "--dbfilename", f"{port}.rdb"]
        return servers.enter_context(running(Process(command, tmp_path / f"{port}.log"))).await_port(port)

    primary_url, replica_url, sentinel_url = (
        f"rediss://:made-up-{'watch' if port == sentinel_port else 'data'}@127.0.0.1:{port}?ssl_ca_certs={ca_file}"
        for port in ports
    )
    primary = start(primary_port, *data)
    start(replica_port, *data, "--replicaof", "127.0.0.1", primary_port)
    wait_for(lambda: is_in_sync(redis.Redis.from_url(replica_url)), "the replica")
    start(sentinel_port, tmp_path / "sentinel.conf", "--sentinel")
    primary.url = primary_url
    stack = servers.enter_context(Stack(broker, primary, tmp_path))
    stack.values["redis"] |= {
        "sentinels": [f"redis://127.0.0.1:{free_port()}", sentinel_url],
        "sentinel_service": "tanks",
    }
    assert "made-up" not in survives(stack, primary.stop).log


def form_cluster(servers, folder, primaries, spare=0):
    nodes = [
        servers.enter_context(running(Redis(folder / f"{free_port()}", *CLUSTER))) for _ in range(primaries + spare)
    ]
    for index, node in enumerate(nodes):
        if index < primaries:
            slots = range(16384 * index // primaries, 16384 * (index + 1) // primaries)
            node.client.execute_command("CLUSTER ADDSLOTS", *slots)
        node.client.execute_command("CLUSTER MEET", "127.0.0.1", nodes[0].port)
    is_whole = lambda info: info["cluster_state"] == "ok" and int(info["cluster_known_nodes"]) == len(nodes)
    wait_for(lambda: all(is_whole(node.client.cluster("info")) for node in nodes), "the cluster")
    return nodes


def node_id(node):
    return node.client.execute_command("CLUSTER MYID").decode()


@chaos
def test_a_clusters_primary_dies_and_its_replica_takes_over(broker, servers, tmp_path):
    *primaries, replica = form_cluster(servers, tmp_path, primaries=3, spare=1)
    stack = servers.enter_context(Stack(broker, replica, tmp_path))
    stack.values["redis"]["cluster"] = True
    slot = key_slot(Store(stack.settings).lane_key(murmur2(b"S001", stack.partitions)).encode())
    doomed = primaries[slot * 3 // 16384]
    wait_for(lambda: node_id(doomed) in str(replica.client.execute_command("CLUSTER NODES")), "the nodes to meet")
    replica.client.execute_command("CLUSTER REPLICATE", node_id(doomed))
    wait_for(lambda: is_in_sync(replica.client), "the replica")
    survives(stack, doomed.stop)


def test_a_cluster_is_found_again_once_every_node_has_moved(servers, tmp_path):
    (old,), (new,) = form_cluster(servers, tmp_path, 1), form_cluster(servers, tmp_path, 1)
    address = servers.enter_context(proxy(old.port))
    store = Store(Settings(redis={"url": f"redis://127.0.0.1:{address.port}", "cluster": True}))
    store.claim(0)
    old.stop()
    address.target = new.port
    for _ in range(2):
        try:
            store.claim(0).write({b"after": b"the move"})
        except Unavailable:
            time.sleep(0.1)
    assert new.client.hget(store.lane_key(0), "after") == b"the move"


def test_the_documented_rights_are_enough_while_a_slot_migrates(servers, tmp_path):
    source, target = nodes = form_cluster(servers, tmp_path, primaries=1, spare=1)
    for node in nodes:
        node.client.execute_command("ACL SETUSER", "watch", "on", ">made-up", *REDIS_RIGHTS.split())
    store = Store(Settings(redis={"url": f"redis://watch:made-up@127.0.0.1:{source.port}", "cluster": True}))
    key, other_slot = store.lane_key(0), (key_slot(store.lane_key(0).encode()) + 1) % 16384
    # A client knows only the nodes that own a slot.
    for node in (target, source):
        node.client.execute_command("CLUSTER SETSLOT", other_slot, "NODE", node_id(target))
    claim = store.claim(0)
    target.client.execute_command("CLUSTER SETSLOT", key_slot(key.encode()), "IMPORTING", node_id(source))
    source.client.execute_command("CLUSTER SETSLOT", key_slot(key.encode()), "MIGRATING", node_id(target))
    source.client.migrate("127.0.0.1", target.port, key, 0, 5000)
    claim.write({b"during": b"the move"})
    assert (store.read_fields(0, [b"during"]), source.client.dbsize()) == ([b"the move"], 0)
