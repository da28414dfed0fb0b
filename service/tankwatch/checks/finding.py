"""The interface that every check has: an interval in, findings out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from tankwatch.calibration.nozzles import Nozzle
from tankwatch.calibration.running import Calibration
from tankwatch.estimate.nights.chart import Chart
from tankwatch.reconcile.ledger import Ledger
from tankwatch.survey.surveyed import Surveyed


class Finding(NamedTuple):
    """A condition is present, or it is not. A check may say so as often as it likes."""

    kind: str
    present: bool
    fields: Mapping[str, object] = {}
    quiet: float = 0.0
    """How many seconds an absent condition must have been absent before it is over."""
    more: str = ""
    """Words to add to the notice."""


def present(kind: str, more: str = "", /, **fields: object) -> tuple[Finding]:
    return (Finding(kind, True, fields, more=more),)


def absent(kind: str, quiet: float = 0.0) -> tuple[Finding]:
    return (Finding(kind, False, quiet=quiet),)


@dataclass(slots=True)
class Facts:
    """What a check may know of the tank besides the interval."""

    ledger: Ledger
    chart: Chart
    calibration: Calibration
    till_ahead: float
    thermometer_has_failed: bool
    nozzle: Nozzle | None = None
    """The one that is furthest out. It is found once a day."""


class Check(Protocol):
    def observe(self, seen: Surveyed, facts: Facts) -> Sequence[Finding]: ...
