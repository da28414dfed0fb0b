"""A loss of several litres an hour that is the same in one quiet interval after another.

Errors of that size come and go within hours too, but they swell and fade. So an even loss counts at once only if it
began abruptly, in a tank that has not lately swung either way at such a rate. Otherwise it must outgrow such errors,
and the trade between the quiet intervals must not give it back.
"""

import math

from msgspec import Struct

from tankwatch import tuning
from tankwatch.estimate.evidence import Evidence, Loss, Stretch
from tankwatch.messages.units import HOUR
from tankwatch.reconcile.interval import GAP
from tankwatch.survey.surveyed import Surveyed


class Even(Struct, gc=False):
    # The run so far: when it began, and the litres, hours and number of its quiet intervals.
    onset: float = 0.0
    lost: float = 0.0
    hours: float = 0.0
    count: int = 0
    missed: int = 0
    # What all its intervals have lost, beyond what the meters may be out by.
    surely_lost: float = 0.0
    # How many intervals in a row lost nothing just before it. A tank's first reading counts as coming out of calm.
    calm: int = tuning.PATTERN_INTERVALS
    # Trade or a load lay between the calm and the run, so its start was not seen.
    is_after_trade: bool = False
    # The mean difference, in litres, between one idle interval and the next, and the last such interval's loss.
    noise: float = tuning.NIGHT_ERRORS[0]
    last: float = math.nan
    # Quiet intervals in a row that lost at a large rate, or, if negative, gained; and when such a swing last ended.
    swing: int = 0
    swung_at: float = -math.inf
    # A loss that has been reported and goes on, in L/h.
    known: float = 0.0
    # When the last loss that was reported began, when it was last seen, and its litres.
    told: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def hear(self, seen: Surveyed, /) -> Evidence | None:
        hours, loss, sales = seen.hours, -seen.change, seen.sales
        if not seen.timed:
            # Only the level can be used, but sales that account for its fall still count.
            fall = loss + sales
            loss, sales = (0.0 if loss < fall / 2 < sales else fall), 0.0
        rate = self.lost / self.hours if self.count else loss / hours
        # Over many hours, trade is even too.
        if seen.is_load or seen.frozen or seen.raw.blind or (hours * HOUR > GAP and not seen.trusted):
            self.last, self.is_after_trade = math.nan, self.is_after_trade or not self.count
            return None
        self.surely_lost += loss - tuning.METER_ERROR * sales
        if not (sales or self.known):
            self._follow_swing(loss / hours, seen.raw.end)
        if sales and (sales > rate * hours or seen.raw.straddle):
            self.last, self.is_after_trade = math.nan, self.is_after_trade or not self.count
            return None
        if (move := abs(loss - self.last)) < tuning.SMALLEST_SALE_L and not sales:
            self.noise += (move - self.noise) / tuning.UNREST_MEMORY_INTERVALS
        self.last = loss
        # A thermometer that reads the air would make a leak of every morning.
        if seen.expansion > tuning.LARGE_LPH * hours / 4:
            loss -= seen.expansion
        slack = tuning.EVEN_SLACK * self.noise + seen.step + tuning.ROUGH_CHART * sales
        is_alike = abs(loss - rate * hours) <= slack + tuning.EVEN_SHARE * rate * hours
        # A loss that has been told starts a new run twice a day, so that its end is not lost in the mean.
        if self.known and self.hours > tuning.SHORTEST_DAY_H:
            self._start_again(seen, loss)
            return None
        if self.count and is_alike:
            self.lost, self.hours, self.count, self.missed = self.lost + loss, self.hours + hours, self.count + 1, 0
            return self._weigh(seen)
        # One odd interval may hold a spike or a sale under way.
        self.missed += 1
        if self.count < tuning.PATTERN_INTERVALS or self.missed > 1:
            self._start_again(seen, loss)
        return None

    def explain(self, time: float, litres: float, reach: float) -> bool:
        """Whether so many litres at about that time account for the whole of a loss that has stopped."""
        began, ended, lost = self.told
        return not self.known and began - reach <= time <= ended + reach and litres > (1 - tuning.ALIKE_SHARE) * lost

    def _follow_swing(self, rate: float, now: float) -> None:
        """A tank cannot make fuel, nor a hole close. So a gain, or a loss that ends, shows what errors can do."""
        way = (rate > tuning.LARGE_LPH / 2) - (rate < -tuning.LARGE_LPH / 2)
        if way * self.swing <= 0:
            if abs(self.swing) >= tuning.PATTERN_INTERVALS:
                self.swung_at = now
            self.swing = 0
        self.swing += way

    def _start_again(self, seen: Surveyed, loss: float) -> None:
        hours, before = seen.hours, self.lost / self.hours if self.hours else 0.0
        if abs(loss / hours - self.known) < tuning.LARGE_LPH / 2:
            self.calm = 1 if self.count or abs(before - self.known) >= tuning.LARGE_LPH / 2 else self.calm + 1
            self.is_after_trade = False
        elif self.count > 1 or not self.known - tuning.LARGE_LPH / 2 < before < loss / hours:
            # Only the interval in which a loss begins may hold less than the rest.
            self.calm = 0
        self.onset, self.lost, self.surely_lost, self.hours, self.missed = seen.raw.start, loss, loss, hours, 0
        self.count = int(loss > tuning.LARGE_LPH * hours / 2)
        self.known *= loss > self.known * hours / 2

    def _weigh(self, seen: Surveyed) -> Evidence | None:
        rate, age = self.lost / self.hours, (seen.raw.end - self.onset) / HOUR
        if rate < tuning.LARGE_LPH / 2:
            self.count = 0
        margin = (seen.step + self.noise) * math.sqrt(max(self.count / 6, 1.0)) / self.hours
        # With no sales to go by, a few of them can be alike by chance, and all are alike to within a coarse step.
        is_fine = seen.timed or seen.step <= tuning.FINE_ENOUGH_STEP_L
        least = tuning.LARGE_LPH if is_fine else max(tuning.LARGE_LPH, 2 * seen.step / seen.hours)
        if self.count < tuning.PATTERN_INTERVALS * (1 if seen.timed else 2) or rate - margin < least:
            return None
        is_plain = (
            rate * seen.hours > 2 * self.noise and not self.is_after_trade
        ) or self.count >= 2 * tuning.PATTERN_INTERVALS
        is_abrupt = self.calm >= tuning.PATTERN_INTERVALS and is_plain and rate > 4 * margin
        if not (
            (is_abrupt and seen.raw.end - self.swung_at > tuning.STEP_CREDIT_H * HOUR)
            or self.known / 2 < rate < 2 * self.known
            or self.surely_lost > max(tuning.OUTGROWN_L[3], rate * age / 2)
        ):
            return None
        since = self.told[0] if self.known else self.onset
        self.swing, self.known, self.told = 0, rate, (since, seen.raw.end, rate * (seen.raw.end - since) / HOUR)
        margin = 2 * math.hypot(margin, tuning.EVEN_SHARE * rate)
        # The same hole would let out more from a full tank, which may hold three times as much.
        loss = Loss(rate, max(rate - margin, 0.0), (rate + margin) * 3**tuning.HEAD_POWER, age, rate * age)
        newest = Stretch(seen.hours, rate, margin / 2, seen.raw.volume)
        return Evidence(chance_of_loss=1.0, chance_of_leak=1.0, newest=newest, loss=loss, hours_seen=age)
