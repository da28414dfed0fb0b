"""Settings for the parts around the pipeline: Kafka, Redis, metrics and logs."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from tankwatch.messages.inputs import FIELD_NAMES
from tankwatch.messages.records import Feed
from tankwatch.messages.units import HOUR, MINUTE
from tankwatch.settings.pipeline import Duration, PipelineSettings, Section

# The delivery guarantees rest on these, under every name that librdkafka knows them by.
RESERVED_PROPERTIES = frozenset(
    {
        "acks",
        "auto.commit.enable",
        "auto.offset.reset",
        "delivery.report.only.error",
        "enable.auto.commit",
        "enable.auto.offset.store",
        "enable.idempotence",
        "enable.partition.eof",
        "group.id",
        "group.protocol",
        "group.remote.assignor",
        "isolation.level",
        "partition.assignment.strategy",
        "partitioner",
        "request.required.acks",
        "transactional.id",
    }
)


class Topics(Section):
    inventory: str = "tank.inventory"
    sales: str = "tank.sales"
    deliveries: str = "tank.deliveries"
    alerts: str = "tank.alerts"
    notices: str = "tank.notices"
    dead_letters: str = "tank.dead-letters"
    variance: str | None = None

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.names)) != len(self.names):
            raise ValueError("each topic needs a name of its own")
        return self

    @property
    def names(self) -> list[str]:
        return [*self.inputs.values(), *self.outputs]

    @property
    def outputs(self) -> list[str]:
        return [self.alerts, self.notices, self.dead_letters, *filter(None, [self.variance])]

    @property
    def inputs(self) -> dict[Feed, str]:
        return {"inventory": self.inventory, "sales": self.sales, "deliveries": self.deliveries}


class KafkaSettings(Section):
    bootstrap_servers: str = "localhost:9092"
    group_id: str = Field("tankwatch", min_length=1)
    session_timeout_ms: int = Field(45_000, ge=100)
    topics: Topics = Topics()
    properties: dict[str, SecretStr] = {}

    @field_validator("properties", mode="before")
    @classmethod
    def _librdkafka_names(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        properties = dict(_flatten(given))
        if reserved := sorted(name for name in properties if name.removeprefix("topic.") in RESERVED_PROPERTIES):
            raise ValueError(f"{', '.join(reserved)} cannot be set: the delivery guarantees depend on it")
        return properties


def _flatten(table: dict[str, object], prefix: str = "") -> list[tuple[str, str]]:
    """TOML reads an unquoted dotted name as nested tables, and the environment spells dots as underscores."""
    pairs = []
    for key, value in table.items():
        name = prefix + (key if key == "log_level" else key.replace("_", "."))
        if isinstance(value, dict):
            pairs += _flatten(value, name + ".")
        else:
            pairs.append((name, str(value).lower() if isinstance(value, bool) else str(value)))
    return pairs


class RedisSettings(Section):
    url: SecretStr = SecretStr("redis://localhost:6379/0")
    cluster: bool = False
    sentinels: list[SecretStr] = []
    sentinel_service: str = Field("mymaster", min_length=1)
    timeout: Duration = Field(10.0, gt=0)

    @field_validator("url")
    @classmethod
    def _known_scheme(cls, url: SecretStr) -> SecretStr:
        if not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must start with redis://, rediss:// or unix://")
        return url

    @model_validator(mode="after")
    def _sentinels_are_usable(self) -> Self:
        if self.sentinels and self.cluster:
            raise ValueError("sentinels do not go with cluster")
        if not all(url.get_secret_value().startswith(("redis://", "rediss://")) for url in self.sentinels):
            raise ValueError("each of sentinels must start with redis:// or rediss://")
        return self


class FieldSettings(BaseModel):
    """For each field of ours that the gateways call something else, their name. A table for one feed comes first."""

    model_config = ConfigDict(extra="allow")

    inventory: dict[str, str] = {}
    sales: dict[str, str] = {}
    deliveries: dict[str, str] = {}

    @model_validator(mode="after")
    def _are_our_fields(self) -> Self:
        for names in (self.model_extra or {}, self.inventory, self.sales, self.deliveries):
            for name, theirs in names.items():
                if name not in FIELD_NAMES or not isinstance(theirs, str):
                    raise ValueError(
                        f"{name}: give one of {', '.join(sorted(FIELD_NAMES))}, set to the sender's name for it"
                    )
        return self

    def of(self, feed: Feed) -> dict[str, str]:
        own: dict[str, str] = getattr(self, feed)
        return (self.model_extra or {}) | own


class WorkerSettings(Section):
    checkpoint_interval: Duration = 2.0
    max_buffered_records: int = Field(150_000, ge=1000)
    max_tanks_per_lane: int = Field(50_000, ge=1)
    site_silence: Duration = Field(2 * HOUR, gt=0)
    stall_timeout: Duration = Field(MINUTE, gt=0)
    split_quiet: Duration = 10 * MINUTE


class MetricsSettings(Section):
    host: str = "0.0.0.0"
    port: int = Field(9108, ge=0, le=65535)
    max_tank_series: int = Field(200, ge=0)


class LogSettings(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["json", "text"] = "json"


class Settings(PipelineSettings):
    kafka: KafkaSettings = KafkaSettings()
    fields: FieldSettings = FieldSettings()
    redis: RedisSettings = RedisSettings()
    worker: WorkerSettings = WorkerSettings()
    metrics: MetricsSettings = MetricsSettings()
    log: LogSettings = LogSettings()
