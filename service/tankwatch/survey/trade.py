"""A tank's usual trade through the day, learnt from its level alone."""

from array import array

from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.messages.units import DAY, HOUR
from tankwatch.packing import Floats
from tankwatch.reconcile.interval import HALF_HOUR

_SLOTS = 12
_SLOT = DAY / _SLOTS


def _zeros() -> Floats:
    return array("f", [0.0] * _SLOTS)


class UsualTrade(Struct):
    """For each two hours of the day: the mean and the recent peak of the fall in level, in L/h."""

    means: Floats = field(default_factory=_zeros)
    peaks: Floats = field(default_factory=_zeros)
    hours: float = 0.0
    busiest: float = 0.0
    mean: float = 0.0
    closing_time: float = 0.0
    # What trade could have taken since the level last moved. A figure that stands still may be out of date.
    unshown: float = 0.0

    def expect(self, end: float, hours: float, is_gap: bool, is_still: bool) -> tuple[float, float]:
        """The usual fall over an interval, and the most that trade could make of it, in litres."""
        if self.hours < 24 * tuning.LEARNING_D:
            return self.busiest * hours, max(tuning.UNKNOWN_TRADE_LPH, 2 * self.busiest) * hours
        if is_gap:
            return self.mean * hours, self.busiest * hours + tuning.STEP_SINGLE_L
        slot = int(end % DAY / _SLOT)
        # Where the site is open at all, a queue or one lorry can take more than the busiest spell so far.
        is_open = self.peaks[slot] > tuning.SMALLEST_SALE_L * HOUR / HALF_HOUR
        most = self.unshown + is_open * tuning.TRADE_PEAK_FACTOR * self.busiest * hours
        self.unshown = most * is_still
        return self.means[slot] * hours, most + tuning.STEP_SINGLE_L

    def learn(self, end: float, hours: float, fall: float) -> None:
        slot, rate = int(end % DAY / _SLOT), fall / hours if fall > 0 else 0.0
        days = self.hours / 24
        self.hours += hours
        pace = (hours if hours < 2 else 2) / 2 / (days + 1 if days < tuning.FAMILIAR_D else tuning.FAMILIAR_D)
        self.means[slot] += (rate - self.means[slot]) * pace
        if rate > self.peaks[slot]:
            self.peaks[slot] = rate
            self.busiest = max(self.busiest, rate)
        if self.hours // 24 > days:
            self.peaks = array("f", [peak * tuning.TRADE_PEAK_KEPT for peak in self.peaks])
            self.busiest = max(self.peaks)
            self.mean = sum(self.means) / _SLOTS
            self._choose_closing_time()

    def _choose_closing_time(self) -> None:
        """The end of the quietest hours. It is slow to move, since daily errors cancel only while it stays."""
        means = self.means
        unrest = [means[at - 1] + means[at - 2] / 2 - means[at] / 32 for at in range(_SLOTS)]
        best, now = min(range(_SLOTS), key=unrest.__getitem__), int(self.closing_time / _SLOT)
        if self.hours < 24 * tuning.LEARNING_D or unrest[best] < unrest[now] / 2 - self.mean / 8:
            self.closing_time = best * _SLOT
