"""A reading that jumps and comes back."""

from collections.abc import Sequence

from msgspec import Struct

from tankwatch import tuning
from tankwatch.checks.finding import Facts, Finding, absent, present
from tankwatch.messages.units import DAY
from tankwatch.survey.surveyed import Surveyed

_ABSENT = absent("spike", quiet=DAY)


class Spikes(Struct, gc=False):
    previous: float = 0.0
    previous_sales: float = 0.0

    def observe(self, seen: Surveyed, facts: Facts) -> Sequence[Finding]:
        before, after, sales = self.previous, seen.change, self.previous_sales + seen.sales
        # Misplaced sales and a stale reading also come back, but they are not spikes.
        is_sound = seen.timed and not (seen.frozen or seen.thawed)
        self.previous, self.previous_sales = after * is_sound, seen.sales
        floor = tuning.SMALLEST_MOVE_L + 2 * seen.step
        if is_sound and before * after < 0 and abs(before) > floor and abs(after) > floor:
            # Sales under way at the reading look like a dip, but never one deeper than the sales around it.
            under_way = min(1.2 * sales, tuning.SALES_UNDER_WAY_L + 0.1 * sales + 2 * seen.raw.straddle)
            if (
                abs(before + after) < 0.2 * abs(before) + 0.1 * sales
                and min(abs(before), abs(after)) > floor + under_way
            ):
                return present("spike", size_l=round(before, 1))
        elif seen.raw.stray > 2 * floor and not seen.filling:
            return present("spike", size_l=round(seen.raw.stray, 1))
        return _ABSENT
