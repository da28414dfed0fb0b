"""Whether Kafka and Redis are set up to keep what Tankwatch cannot do without."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import redis
from confluent_kafka.admin import ConfigResource, ResourceType

from tankwatch.messages.units import DAY
from tankwatch.settings.service import Settings
from tankwatch.stream.kafka.clients import REQUEST_TIMEOUT, Unavailable
from tankwatch.stream.kafka.cluster import Cluster
from tankwatch.stream.redis.store import Store

INPUT_RETENTION_MS = int(90 * DAY * 1000)


class Finding(NamedTuple):
    subject: str
    level: Literal["ok", "warning", "error"]
    detail: str
    fix: str = ""


def redis_findings(store: Store) -> Iterator[Finding]:
    for node in store.primaries():
        # INFO, because hosted services often forbid CONFIG.
        try:
            info = node.info("memory") | node.info("persistence")
        except redis.RedisError as error:
            yield Finding("Redis", "warning", f"its settings cannot be read: {error}", "Allow the INFO command.")
            continue
        if info.get("aof_enabled"):
            yield Finding("Redis persistence", "ok", "the append-only file is on")
        else:
            detail = "the append-only file is off, so a restart loses checkpoints"
            yield Finding("Redis persistence", "warning", detail, "Set `appendonly yes`.")
        policy = str(info.get("maxmemory_policy"))
        if policy.startswith("allkeys"):
            yield Finding(
                "Redis eviction", "error", f"{policy} can evict checkpoints", "Set `maxmemory-policy noeviction`."
            )
        else:
            yield Finding("Redis eviction", "ok", f"{policy} leaves checkpoints alone")


def retention_findings(topics: dict[str, bool], cluster: Cluster) -> Iterator[Finding]:
    """`topics` says of each whether it must be kept for ever."""
    if not cluster.has_controller or not topics:
        return
    try:
        with cluster.asking():
            resources = [ConfigResource(ResourceType.TOPIC, name) for name in topics]
            answers = cluster.admin.describe_configs(resources, request_timeout=REQUEST_TIMEOUT)
            configs = {resource.name: answer.result() for resource, answer in answers.items()}
    except Unavailable as error:
        yield Finding("Retention", "warning", f"it cannot be read: {error}", "Grant DescribeConfigs on the topics.")
        return
    for name, for_ever in topics.items():
        config = {key: entry.value for key, entry in configs[name].items()}
        kept_ms, subject = int(config["retention.ms"]), f"Retention of {name}"
        wanted = -1 if for_ever else INPUT_RETENTION_MS
        fix = f"Set retention.ms={wanted}, retention.bytes=-1 and cleanup.policy=delete on the topic."
        if "compact" in config["cleanup.policy"]:
            yield Finding(subject, "error", "compaction keeps only one record a site", fix)
        elif kept_ms >= 0 and (for_ever or kept_ms < wanted):
            risk = (
                "losing Redis could clear an older open leak" if for_ever else "a rebuild has too little to learn from"
            )
            yield Finding(subject, "warning", f"{kept_ms / 1000 / DAY:g} days: {risk}", fix)
        elif int(config["retention.bytes"]) >= 0:
            yield Finding(subject, "warning", "a size limit may remove records early", fix)
        else:
            yield Finding(subject, "ok", "for ever" if kept_ms < 0 else f"{kept_ms / 1000 / DAY:g} days")


def topics_to_keep(settings: Settings) -> dict[str, bool]:
    topics = settings.kafka.topics
    return dict.fromkeys(topics.inputs.values(), False) | {topics.alerts: True}


def durability_warnings(settings: Settings, store: Store, cluster: Cluster) -> list[str]:
    findings = [*redis_findings(store), *retention_findings(topics_to_keep(settings), cluster)]
    return [f"{finding.subject}: {finding.detail}. {finding.fix}" for finding in findings if finding.level != "ok"]
