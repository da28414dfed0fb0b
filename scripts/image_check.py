"""Builds the Dockerfile as it is with buildah, and runs the worker from it against real Kafka and Redis.

It needs root. The base is a stand-in, so that no registry is needed.
"""

import json
import os
import re
import signal
import tempfile
from pathlib import Path

from benchmarks.common import servers
from scripts.stand_in_base import make_stand_in, output_of
from tests.support.pipeline import idle_tank
from tests.support.processes import ROOT, wait_for
from tests.support.stack import Stack, Worker


def descendants(pid):
    children = [
        int(child) for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()
    ]
    return children + [further for child in children for further in descendants(child)]


def check(container, config):
    with servers() as (kafka, redis, folder), Stack(kafka, redis, folder).create_topics() as stack:
        worker = Worker([], folder, {})
        variables = stack.env | {"TANKWATCH_METRICS__PORT": worker.port}
        inside = ["buildah", "run", *(f"--env={name}={value}" for name, value in variables.items()), container, "--"]
        worker.command = [*inside, *config["Entrypoint"], *config["Cmd"]]
        stack.workers.append(worker)
        worker.start().await_readiness()
        stack.publish(idle_tank(8, 12))
        (alert,) = wait_for(stack.alerts, "an alert")
        assert alert["state"] == "leaking", alert
        output_of(*inside, *config["Healthcheck"]["Test"][1:])
        pid = descendants(worker.popen.pid)[-1]
        assert Path(f"/proc/{pid}").stat().st_uid == int(config["User"].partition(":")[0]) != 0
        os.kill(pid, signal.SIGTERM)
        assert (worker.popen.wait(30), "stopped" in worker.log) == (0, True), worker.log
    print(f"As user {config['User']}, the image raised an alert, passed its health check and stopped cleanly.")


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        # Its images go with the folder, and never meet this machine's own.
        (folder / "storage.conf").write_text(
            f'[storage]\ndriver="vfs"\ngraphroot="{name}/images"\nrunroot="{name}/run"\n'
        )
        os.environ.update(BUILDAH_ISOLATION="chroot", CONTAINERS_STORAGE_CONF=str(folder / "storage.conf"))
        make_stand_in(re.search(r"FROM (\S+)", (ROOT / "Dockerfile").read_text())[1], folder / "base")
        output_of("buildah", "build", "--quiet", "--pull-never", "--format=docker", "--tag=tankwatch", ROOT)
        config = json.loads(output_of("buildah", "inspect", "--type=image", "tankwatch"))["Docker"]["config"]
        check(output_of("buildah", "from", "--pull-never", "tankwatch"), config)


if __name__ == "__main__":
    main()
