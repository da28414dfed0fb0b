"""A thermometer that worked, and has gone blank or stuck."""

from collections.abc import Sequence

from msgspec import Struct

from tankwatch.checks.finding import Facts, Finding, absent, present
from tankwatch.survey.surveyed import Surveyed


class FailedThermometer(Struct, gc=False):
    def observe(self, seen: Surveyed, facts: Facts) -> Sequence[Finding]:
        if not facts.thermometer_has_failed:
            return absent("thermometer_failed")
        return present("thermometer_failed", stuck_at_c=None if seen.raw.is_blank else seen.raw.temperature)
