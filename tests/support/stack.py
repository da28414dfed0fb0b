"""One deployment: its own topics and group on a broker, a Redis, and workers as child processes."""

import json
import os
import subprocess
import sys
import urllib.error
import urllib.request
import uuid

from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewTopic
from prometheus_client.parser import text_string_to_metric_families

from tankwatch.errors import TankwatchError
from tankwatch.messages.codec import encode
from tankwatch.messages.records import Delivery, Sale
from tankwatch.settings.service import Settings, Topics
from tankwatch.stream.admin.publish import publish
from tankwatch.stream.kafka.cluster import Cluster
from tankwatch.stream.kafka.sender import Outgoing, Sender
from tankwatch.stream.redis import checkpoint
from tankwatch.stream.redis.store import Store
from tests.support.processes import ROOT, Process, free_port, wait_for

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def clean_environment():
    return {name: value for name, value in os.environ.items() if not name.startswith("TANKWATCH_")}


def tankwatch(*arguments, env=None, cwd=None, expect=0):
    """Run the command as a user would."""
    command = [sys.executable, "-m", "tankwatch", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=clean_environment() | (env or {}), cwd=cwd)
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def get(port, path):
    try:
        with _direct.open(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def as_environment(table, prefix="TANKWATCH_"):
    variables = {}
    for name, value in table.items():
        if isinstance(value, dict):
            variables |= as_environment(value, f"{prefix}{name}__")
        else:
            variables[prefix + name] = value if isinstance(value, str) else json.dumps(value)
    return variables


class Worker(Process):
    def __init__(self, command, folder, env):
        self.port = free_port()
        env = clean_environment() | env | {"TANKWATCH_METRICS__PORT": str(self.port)}
        super().__init__(command, folder / f"worker-{self.port}.log", env, ROOT)

    def samples(self, name, **labels):
        families = text_string_to_metric_families(get(self.port, "/metrics")[1])
        everything = (sample for family in families for sample in family.samples)
        return [sample for sample in everything if sample.name == name and labels.items() <= sample.labels.items()]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def await_readiness(self, status=200):
        wait_for(lambda: get(self.port, "/readyz")[0] == status, lambda: f"/readyz {status}\n{self.log[-3000:]}")
        return self

    def await_log(self, text):
        wait_for(lambda: text in self.log, lambda: f"{text!r} in\n{self.log[-3000:]}")


class Stack:
    def __init__(self, broker, store, folder, partitions=3):
        name = uuid.uuid4().hex[:8]
        self.broker, self.store, self.folder, self.partitions = broker, store, folder, partitions
        self.topics = Topics(**{field: f"{name}.{field}" for field in Topics().model_dump(exclude_none=True)})
        self.values = {
            "kafka": {
                "bootstrap_servers": broker.address,
                "group_id": name,
                "session_timeout_ms": 4000,
                "topics": self.topics.model_dump(exclude_none=True),
            },
            "redis": {"url": store.url},
            "worker": {"checkpoint_interval": 0.1},
            "metrics": {"host": "127.0.0.1"},
        }
        self.workers = []
        self.cluster, self.sender = Cluster(self.settings.kafka), Sender(self.settings.kafka, timeout=60)

    @property
    def settings(self):
        return Settings(**self.values)

    @property
    def env(self):
        return as_environment(self.values)

    def create_topics(self, names=None, partitions=None, config=None):
        names = names or self.topics.names
        if self.broker.admin is not None:
            wanted = [NewTopic(name, partitions or self.partitions, 1, config=config or {}) for name in names]
            for answer in self.broker.admin.create_topics(wanted).values():
                answer.result()
        wait_for(lambda: self._have_leaders(names), "the topics")
        return self

    def _have_leaders(self, names):
        try:
            return self.cluster.end_offsets(self.partitions_of(names))
        except TankwatchError:
            return False

    def partitions_of(self, names):
        return [(name, number) for name in names for number in range(self.cluster.partition_count(name))]

    def publish(self, records):
        return sum(publish(records, self.sender, self.topics))

    def outgoing(self, record):
        topic = {Sale: self.topics.sales, Delivery: self.topics.deliveries}.get(type(record), self.topics.inventory)
        return Outgoing(topic, record.site.encode(), encode(record))

    def load(self, records):
        """In the order given, with no care for which topic gets ahead."""
        self.sender.send(map(self.outgoing, records))

    def start_worker(self, command=("-m", "tankwatch", "run"), env=None):
        self.workers.append(Worker([sys.executable, *command], self.folder, self.env | (env or {})))
        return self.workers[-1].start()

    def run(self, *arguments, expect=0):
        return tankwatch(*arguments, env=self.env, cwd=self.folder, expect=expect)

    def unread(self):
        """Offsets that no checkpoint covers, plus outboxes that are not yet out."""
        store = Store(self.settings)
        try:
            ends = self.cluster.end_offsets(self.partitions_of(self.topics.inputs.values()))
            lanes = dict(checkpoint.stored_lanes(store))
            outboxes = sum(bool(store.read_fields(lane, [checkpoint.OUTBOX])[0]) for lane in lanes)
        except TankwatchError:
            return float("inf")
        for lane, position in lanes.items():
            for topic, offset in zip(self.topics.inputs.values(), position.offsets if position else (), strict=False):
                ends[topic, lane] -= offset
        return sum(map(abs, ends.values())) + outboxes

    def drain(self, timeout=90):
        logs = lambda: [(worker.samples("tankwatch_lag_records"), worker.log[-2000:]) for worker in self.workers]
        wait_for(lambda: self.unread() == 0, lambda: f"{self.unread()} offsets\n{logs()}", timeout)

    def messages(self, topic):
        return list(self.cluster.read_all(topic))

    def events(self, topic):
        """Each event once. Repeats must be the same byte for byte."""
        by_id = {}
        for message in self.messages(topic):
            event = json.loads(message.value())
            assert by_id.setdefault(event["id"], message.value()) == message.value()
            assert message.key() == event["site_id"].encode()
        return [json.loads(value) for value in by_id.values()]

    def alerts(self):
        return sorted(self.events(self.topics.alerts), key=alert_order)

    def notices(self):
        return self.events(self.topics.notices)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.stop()


def alert_order(alert):
    return alert["detected_at"], alert["site_id"], alert["tank_id"], alert["sequence"]


def expire(stack):
    """Delete all that the input topics hold, as retention would."""
    ends = stack.cluster.end_offsets(stack.partitions_of(stack.topics.inputs.values()))
    for answer in stack.broker.admin.delete_records([TopicPartition(*at, end) for at, end in ends.items()]).values():
        answer.result()
