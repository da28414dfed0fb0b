"""A tank's past steps, and what they say together.

A step that comes again at the same level after a load is a jump in the chart, and its fuel came back with the load.
Steps that are shown to be neither the chart nor unreported sales make a leak when they recur.
"""

from msgspec import Struct

from tankwatch import tuning
from tankwatch.messages.units import DAY

_KEPT_STEPS = 16


class Step(Struct, gc=False, array_like=True):
    onset: float
    end: float
    size: float
    # The gross volumes that sales took the level between.
    high: float
    low: float
    is_like_trade: bool
    is_off_chart: bool
    """So little was sold that the level can hardly have crossed a jump, or it has since passed there with no step."""
    is_told: bool = False
    is_chart: bool = False
    is_refilled: bool = False


class Past(Struct):
    steps: list[Step] = []
    # Of data since the last step that was announced.
    quiet_hours: float = 0.0

    def recent(self, now: float) -> list[Step]:
        since = now - tuning.STEP_RECURS_D * DAY * 2
        return [step for step in self.steps if step.is_told and step.end > since and step.size > tuning.STEP_SMALL_L]

    def recurs(self, now: float) -> bool:
        onsets = [step.onset for step in self.recent(now) if step.is_off_chart and not step.is_like_trade]
        return len(onsets) > 1 and onsets[-1] - onsets[-2] < tuning.STEP_RECURS_D * DAY

    @property
    def is_unsettled(self) -> bool:
        is_owed = any(step.is_told and step.size > tuning.STEP_SMALL_L for step in self.steps[-3:])
        return is_owed and self.quiet_hours < 24 * tuning.STEP_RECURS_D

    def add(self, step: Step, is_large: bool) -> list[Step]:
        """Return the steps to announce: a large one or one that follows another, or else three small ones together."""
        since = step.onset - tuning.STEP_RECURS_D * DAY / 2
        told = [step]
        if not (is_large or self.is_unsettled):
            told[:0] = [old for old in self.steps if old.onset > since and not (old.is_told or old.is_chart)]
            told *= len(told) >= 3
        self.steps = [*self.steps[1 - _KEPT_STEPS :], step]
        for each in told:
            each.is_told, self.quiet_hours = True, 0.0
        return told

    def extend(self, step: Step) -> None:
        """Note a loss that has gone on."""
        if self.steps and self.steps[-1].onset == step.onset:
            last = self.steps[-1]
            last.end, last.size, last.is_told, last.is_chart = step.end, step.size, True, False
        else:
            self.steps = [*self.steps[1 - _KEPT_STEPS :], step]
        self.quiet_hours = 0.0

    def take_for_chart(self, step: Step) -> float | None:
        """If earlier steps at its level account for it, return the litres of those that had been announced."""
        margin = tuning.SAME_LEVEL_SHARE * step.high
        alike = [
            old
            for old in self.steps
            if old.is_refilled and old.low - margin < step.high and step.low - margin < old.high
        ]
        if not alike or step.size > (1 + 2 * tuning.ALIKE_SHARE) * sum(old.size for old in alike):
            return None
        told = sum(old.size for old in alike if old.is_told)
        for old in alike:
            # The newest are kept longest.
            self.steps.remove(old)
            self.steps.append(old)
            old.is_chart, old.is_told, old.is_off_chart = True, False, False
        return told

    def note_load(self, gross: float) -> None:
        for step in self.steps:
            step.is_refilled = step.is_refilled or gross > step.high > 0

    def note_level(self, gross: float) -> bool:
        """Return whether the level has just passed that of an announced step, with no step."""
        is_news = False
        for step in self.steps:
            if step.is_refilled and not step.is_chart and gross < step.low * (1 - tuning.SAME_LEVEL_SHARE):
                is_news = is_news or (step.is_told and not step.is_off_chart)
                step.is_refilled, step.is_off_chart, step.high = False, True, 0.0
        return is_news

    def pass_time(self, now: float, hours: float) -> bool:
        """Return whether another quiet day has passed."""
        days, self.quiet_hours = self.quiet_hours // 24, self.quiet_hours + hours
        return self.quiet_hours // 24 > days

    def strike_out(self, since: float) -> None:
        self.steps = [step for step in self.steps if step.onset < since - 1]

    def take_return(self, now: float, litres: float, share: float) -> Step | None:
        """The step of the last day that these litres give back, to within that share."""
        for step in self.steps:
            if step.is_told and now - step.onset <= DAY and abs(litres - step.size) < share * step.size:
                self.steps.remove(step)
                return step
        return None

    def near(self, time: float, reach: float) -> Step | None:
        steps = [step for step in self.steps if step.onset - reach <= time <= max(step.end, step.onset + reach)]
        return max(steps, key=lambda step: step.size, default=None)

    def refund(self, time: float, litres: float) -> float:
        for step in self.steps:
            if step.is_told and step.onset < time <= step.end:
                refund = min(litres, step.size)
                step.size -= refund
                return refund
        return 0.0
