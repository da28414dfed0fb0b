"""A real worker that kills itself at one step of a checkpoint that carries an alert.

Usage: crashing_worker.py STEP SKIP, to let SKIP such checkpoints pass first.
"""

import os
import signal
import sys

from tankwatch.cli.app import main
from tankwatch.packing import unpack
from tankwatch.stream.kafka.sender import Outgoing, Sender
from tankwatch.stream.redis.checkpoint import OUTBOX
from tankwatch.stream.redis.store import Claim

STEPS = ("before-store", "after-store", "mid-publish", "after-publish", "after-clear")


def arm(step, skip):
    write, send, armed = Claim.write, Sender.send, False

    def reach(point):
        if armed and point == step:
            os.kill(os.getpid(), signal.SIGKILL)

    def writing(claim, fields):
        nonlocal armed, skip
        clearing = fields.get(OUTBOX) == b""
        waiting = unpack(fields[OUTBOX], list[Outgoing]) if fields.get(OUTBOX) else []
        if any(b"leak_rate_interval_lph" in record.value for record in waiting):
            armed, skip = skip <= 0, skip - 1
            reach("before-store")
        write(claim, fields)
        reach("after-clear" if clearing else "after-store")

    def sending(sender, records):
        if step == "mid-publish":
            send(sender, records[: -(-len(records) // 2)])
            reach("mid-publish")
        send(sender, records)
        reach("after-publish")

    Claim.write, Sender.send = writing, sending


if __name__ == "__main__":
    arm(sys.argv[1], int(sys.argv[2]))
    sys.argv[1:] = ["run"]
    main()
