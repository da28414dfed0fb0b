"""The `tankwatch` command."""

import gc
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer
from threadpoolctl import threadpool_limits

from tankwatch.cli import backfill, calibrate, demo, detect, evaluate, operations, replay, service, simulate, survey
from tankwatch.cli.common import tell
from tankwatch.errors import TankwatchError
from tankwatch.stream.logs import mask_secrets

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    demo.demo,
    survey.survey,
    replay.replay,
    calibrate.calibrate,
    replay.publish,
    backfill.backfill,
    service.run,
    service.check,
    service.repartition,
    operations.status,
    operations.report,
    operations.adjust,
    operations.reset,
    simulate.simulate,
    evaluate.evaluate,
    detect.detect,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("tankwatch"))
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Finds leaks in underground fuel tanks from gauge readings, sales and deliveries."""


def main() -> None:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # Records are many and short-lived and form no cycles, so frequent collections would find nothing.
    gc.set_threshold(200_000, 20, 100)
    # The matrices are tiny: threads would only wait on each other, and could change the last digit of a result.
    threadpool_limits(1)
    sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="tankwatch")
    except TankwatchError as error:
        tell(f"Error: {mask_secrets(str(error))}")
        sys.exit(error.exit_code)
