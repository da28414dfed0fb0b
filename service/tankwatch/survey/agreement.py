"""Whether a tank's sales explain its level, and whether its gauge and its sales feed are alive."""

from msgspec import Struct

from tankwatch import tuning


class Agreement(Struct, gc=False):
    """The share of recent blocks in which the fall in level moved as the sales did.

    It compares each block with the one before, so a steady loss of any size leaves it unchanged.
    """

    share: float = tuning.AGREEMENT_REGAINED
    holds: bool = True
    hours: float = 0.0
    sales: float = 0.0
    fall: float = 0.0
    last_sales: float = 0.0
    last_fall: float = 0.0

    def observe(self, hours: float, sales: float, fall: float, block_hours: float, slack: float) -> None:
        """`slack` is the error, in litres, that the gauge's step and the sales' timing may cause."""
        if block_hours:
            self.hours, self.sales, self.fall = self.hours + hours, self.sales + sales, self.fall + fall
            if self.hours < block_hours:
                return
            sales, fall = self.sales, self.fall
            self.hours = self.sales = self.fall = 0.0
        more_sold, more_fallen = sales - self.last_sales, fall - self.last_fall
        self.last_sales, self.last_fall = sales, fall
        moved = abs(more_sold if more_sold * more_sold > more_fallen * more_fallen else more_fallen)
        if more_sold and moved > tuning.SMALLEST_MOVE_L + 3 * slack:
            agrees = (
                abs(more_fallen - more_sold) < tuning.AGREEMENT_TOLERANCE * moved + slack + tuning.METER_ERROR * sales
            )
            self.share += (agrees - self.share) * tuning.AGREEMENT_PACE
            self.holds = self.share > (tuning.AGREEMENT_LOST if self.holds else tuning.AGREEMENT_REGAINED)


class SalesFeed(Struct, gc=False):
    """Looks for fuel that leaves in uneven amounts, as sales do, while the tank reports none."""

    lumps: int = 0
    lost: float = 0.0
    last_rate: float = 0.0
    quiet_hours: float = 0.0
    is_dead: bool = False
    has_spoken: bool = False
    has_traded: bool = False

    def observe(self, hours: float, sales: float, fall: float, step: float) -> None:
        rate, before = fall / hours, self.last_rate
        self.last_rate = rate
        if sales:
            self.lumps, self.lost, self.is_dead, self.has_spoken = 0, 0.0, False, True
            self.has_traded = True
        elif fall > tuning.SMALLEST_SALE_L + step:
            self.lost += fall
            self.quiet_hours = 0.0
            # A leak runs at the same rate from one interval to the next. Sales do not.
            if abs(rate - before) * hours > tuning.SMALLEST_SALE_L + 1.2 * step + tuning.ALIKE_SHARE * fall:
                self.lumps += 1
                self.is_dead = self.is_dead or self.lumps >= (tuning.PATTERN_INTERVALS if self.has_spoken else 2)
                self.has_traded = self.has_traded or self.is_dead
        elif self.lumps:
            self.quiet_hours += hours
            if self.quiet_hours > (24 * tuning.LEARNING_D if self.is_dead else tuning.NIGHT_H):
                self.lumps, self.lost, self.is_dead = 0, 0.0, False


class Freeze(Struct, gc=False):
    """Tells a gauge that repeats its last value from a level that is really still."""

    still_intervals: int = 0
    still_hours: float = 0.0
    flat_hours: float = 0.0
    flat_sales: float = 0.0
    last_move: float = 0.0
    # Intervals that showed the gauge's fine noise, since it last stood still as a matter of course.
    restless: int = 0
    is_frozen: bool = False

    def observe(self, move: float, hours: float, sales: float, blur_hours: float, step: float, trades: bool) -> bool:
        """The `sales` went within `blur_hours` of the interval, so they tell only against a longer spell.

        `trades` says that the tank trades though its sales cannot be used, so that only time can tell.
        """
        if move > tuning.FLAT_L or move < -tuning.FLAT_L or (move and not self.is_frozen and not sales):
            if tuning.FINE_NOISE_L[0] < abs(move - self.last_move) < tuning.FINE_NOISE_L[1]:
                self.restless += 1
            self.last_move, self.is_frozen = move, False
            self.still_intervals, self.still_hours, self.flat_hours = 0, 0.0, 0.0
            # What has just fallen beyond its sales may be the next sale, which is stamped when it ends.
            self.flat_sales = min(sales + move, 0.0)
            return False
        self.flat_hours += hours
        self.flat_sales += sales * (self.flat_hours > blur_hours / 2)
        self.still_intervals, self.still_hours = (
            (0, 0.0) if move else (self.still_intervals + 1, self.still_hours + hours)
        )
        is_too_still = self.still_intervals >= tuning.STILL_INTERVALS
        if is_too_still and self.restless < tuning.RESTLESS_INTERVALS:
            self.restless, is_too_still = 0, False
        self.is_frozen = (
            is_too_still
            or (
                self.flat_sales > tuning.SMALLEST_MOVE_L + 2 * step
                and self.flat_hours > 2 * blur_hours
                and (not blur_hours or self.flat_sales > tuning.STEP_SINGLE_L)
            )
            or (trades and self.still_hours > tuning.STILL_WHILE_TRADING_H)
        )
        return self.is_frozen
