"""Writes the files that derive from the code. A test fails when they drift."""

import json
from importlib.metadata import version
from pathlib import Path

from scripts import dashboards
from tankwatch.messages.events import Alert, Notice, Variance
from tankwatch.messages.inputs import AdjustmentMessage, DeliveryMessage, InventoryMessage, SaleMessage
from tankwatch.settings.service import Topics
from tankwatch.stream.metrics import CATALOGUE

ROOT = Path(__file__).parents[1]
INPUTS = {"inventory": InventoryMessage, "sales": SaleMessage, "deliveries": DeliveryMessage}
COMMANDS = {"adjustments": AdjustmentMessage}
OUTPUTS = {"alerts": Alert, "notices": Notice, "variance": Variance}


def schema(name):
    model = (INPUTS | COMMANDS | OUTPUTS)[name]
    body = model.model_json_schema(mode="serialization" if name in OUTPUTS else "validation")
    # Inlined, so that the schema also works where it is embedded in another document.
    definitions = body.pop("$defs", {})
    for field, described in body["properties"].items():
        if "$ref" in described:
            body["properties"][field] = definitions[described["$ref"].rpartition("/")[2]]
    return {"$schema": "http://json-schema.org/draft-07/schema#"} | body


def asyncapi():
    key = {"kafka": {"key": {"type": "string", "description": "The site_id, partitioned by murmur2."}}}
    messages = {name: {"payload": {"$ref": f"./{name}.json"}, "bindings": key} for name in INPUTS | OUTPUTS}
    headers = ("source_topic", "source_partition", "source_offset", "reason", "truncated_from_bytes")
    messages["dead_letters"] = {
        "description": "A rejected record's own key and bytes.",
        "contentType": "application/octet-stream",
        "headers": {"type": "object", "properties": {name: {"type": "string"} for name in headers}},
    }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Tankwatch", "version": version("tankwatch")},
        "defaultContentType": "application/json",
        "channels": {
            name: {"address": getattr(Topics(variance="tank.variance"), name), "messages": {name: message}}
            for name, message in messages.items()
        },
        "operations": {
            name: {"action": "receive" if name in INPUTS else "send", "channel": {"$ref": f"#/channels/{name}"}}
            for name in messages
        },
    }


def metrics_page():
    rows = "".join(f"| `{m.name}` | {m.kind} | {', '.join(m.labels)} | {m.help} |\n" for m in CATALOGUE)
    return (
        "# Metrics\n\n<!-- Written by `make generate` from service/tankwatch/stream/metrics.py. -->\n\n"
        "Each worker serves these at `/metrics`, with the usual `process_*` ones. Series of a lane and its tanks stop "
        "when\nthe lane moves to another worker. Every tank in alert has per-tank series; other tanks fill what is "
        "left of\n`metrics.max_tank_series`. Counters count again any work that is repeated after a failure.\n\n"
        f"| Name | Type | Labels | Meaning |\n|---|---|---|---|\n{rows}"
    )


def generated():
    documents = {f"docs/schemas/{name}.json": schema(name) for name in INPUTS | COMMANDS | OUTPUTS} | {
        "docs/schemas/asyncapi.json": asyncapi(),
        "deploy/grafana/dashboards/service-health.json": dashboards.service_health(),
        "deploy/grafana/dashboards/fleet-leaks.json": dashboards.fleet_leaks(),
    }
    texts = {path: json.dumps(document, indent=2, ensure_ascii=False) + "\n" for path, document in documents.items()}
    return texts | {"docs/metrics.md": metrics_page()}


if __name__ == "__main__":
    for path, text in generated().items():
        (ROOT / path).write_text(text, encoding="utf-8")
