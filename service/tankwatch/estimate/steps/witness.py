"""The steps: each interval against what sales, chart and noise allow. They see thefts and ruptures within hours."""

from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.estimate.evidence import Evidence
from tankwatch.estimate.steps.even import Even
from tankwatch.estimate.steps.past import Step
from tankwatch.estimate.steps.sudden import Sudden
from tankwatch.survey.surveyed import Surveyed


class Steps(Struct):
    sudden: Sudden = field(default_factory=Sudden)
    even: Even = field(default_factory=Even)

    def hear(self, seen: Surveyed, /) -> tuple[Evidence | None, Evidence | None]:
        known = self.even.known
        return self.sudden.hear(seen, known if known < tuning.SUDDEN_LPH else 0.0), self.even.hear(seen)

    def hold(self, now: float) -> None:
        """Take up a step that was announced before the tank's state was lost."""
        self.sudden.past.extend(Step(now, now, tuning.STEP_SINGLE_L, 0.0, 0.0, False, True, is_told=True))
