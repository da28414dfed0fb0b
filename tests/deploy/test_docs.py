import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import jsonschema
import pytest

from scripts.generate import generated
from tankwatch.errors import Reason
from tankwatch.messages.codec import encode
from tankwatch.messages.records import Delivery, Reading, Sale
from tankwatch.pipeline.telling.notifier import CONDITIONS
from tankwatch.verdict.fitness import Cause
from tankwatch.verdict.monthly import REASONS
from tests.support.pipeline import fleet, run
from tests.support.processes import ROOT, Process, wait_for
from tests.support.servers import running
from tests.support.stack import clean_environment

DOCS = ROOT / "docs"


def block(page, language):
    return re.search(f"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]


def validate(message, name):
    jsonschema.validate(json.loads(message), json.loads((DOCS / "schemas" / f"{name}.json").read_text()))


@pytest.mark.parametrize("path", generated())
def test_generated_files_have_not_drifted(path):
    assert (ROOT / path).read_text(encoding="utf-8") == generated()[path], "run `make generate`"


def test_real_messages_and_the_documented_one_fit_the_schemas():
    for kind, name in ((Reading, "inventory"), (Sale, "sales"), (Delivery, "deliveries")):
        validate(encode(next(record for record in fleet() if isinstance(record, kind))), name)
    seen = run(fleet())
    validate(seen.alerts[0].model_dump_json(), "alerts")
    validate(seen.notices()[0].model_dump_json(), "notices")
    validate(block("subscribers.md", "json"), "alerts")
    with pytest.raises(jsonschema.ValidationError):
        validate(seen.notices()[0].model_dump_json(), "alerts")


def test_the_gateway_example_causes_an_alert_that_the_subscriber_example_prints(stack, tmp_path):
    def script(page):
        source = block(page, "python").replace("localhost:9092", stack.broker.address)
        return [sys.executable, "-u", "-c", source.replace('"tank.', f'"{stack.values["kafka"]["group_id"]}.')]

    stack.start_worker()
    subprocess.run(script("gateways.md"), check=True)
    with running(Process(script("subscribers.md"), tmp_path / "subscriber.log", clean_environment())) as subscriber:
        wait_for(lambda: "Tank 1 at S001 has been losing about 12.00 L/h" in subscriber.log, lambda: subscriber.log)


def test_the_walk_through_leads_from_exports_to_a_first_alert(bare_stack, tmp_path):
    stack, printed = bare_stack, []
    env = clean_environment() | stack.env | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for step in re.findall("```sh\n(.*?)```", (DOCS / "walkthrough.md").read_text(), re.DOTALL):
        if step == "tankwatch run\n":
            stack.start_worker().await_readiness()
            continue
        done = subprocess.run(["sh", "-ec", step], env=env, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed.append(done.stdout)
    assert "2 of 2 tanks can show a leak" in printed[1]
    assert "leaking" in printed[2]
    stack.drain()
    trial = [(alert["state"], alert["reason"]) for alert in stack.alerts() if alert["site_id"] == "Trial"]
    assert trial == [("leaking", "large_loss"), ("learning", "removed")]


def test_every_notice_and_reason_is_documented():
    assert [kind for kind in CONDITIONS if f"`{kind}`" not in (DOCS / "subscribers.md").read_text()] == []
    names = (*REASONS, *get_args(Cause))
    assert [name for name in names if f"`{name}`" not in (DOCS / "subscribers.md").read_text()] == []
    assert [reason for reason in get_args(Reason) if f"`{reason}`" not in (DOCS / "gateways.md").read_text()] == []


@pytest.mark.parametrize("page", sorted([*ROOT.glob("*.md"), *DOCS.glob("*.md")]), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [link for link in links if "://" not in link and not (page.parent / link).exists()] == []
