"""Learns what one tank's data is like, keeps checking it, and puts each interval right."""

import math
from collections.abc import Sequence

from msgspec import Struct, field
from msgspec.structs import replace

from tankwatch import tuning
from tankwatch.messages.units import DAY, HOUR, MINUTE
from tankwatch.reconcile.interval import GAP, HALF_HOUR, RISE_L, Interval
from tankwatch.survey.agreement import Agreement, Freeze, SalesFeed
from tankwatch.survey.resolution import Resolution
from tankwatch.survey.surveyed import Profile, SalesUse, Stated, Surveyed, TemperatureUse
from tankwatch.survey.thermometer import Thermometer
from tankwatch.survey.till import Till
from tankwatch.survey.trade import UsualTrade


class Survey(Struct):
    """Intervals come out in order, but wait here while sales that belong to them may still be stamped later."""

    till: Till = field(default_factory=Till)
    resolution: Resolution = field(default_factory=Resolution)
    thermometer: Thermometer = field(default_factory=Thermometer)
    agreement: Agreement = field(default_factory=Agreement)
    feed: SalesFeed = field(default_factory=SalesFeed)
    freeze: Freeze = field(default_factory=Freeze)
    trade: UsualTrade = field(default_factory=UsualTrade)
    held: list[Interval] = []
    reading_period: float = 0.0
    flagged_hours: float = 0.0
    load_until: float = 0.0
    plain_hours: float = 0.0
    rests_until: float = 0.0
    # The change since the gauge froze, and the likely error of the sales counted up to the last reading.
    frozen_change: float = 0.0
    unplaced: float = 0.0
    # What the last interval was put right by.
    alignment: float = 0.0
    scale: float = 1.0
    temperature: TemperatureUse | None = None

    def observe(self, interval: Interval, stated: Stated) -> Sequence[Surveyed]:
        seconds, period = interval.end - interval.start, self.reading_period
        if not 0.98 * period < seconds < 1.02 * period:
            pace = tuning.READING_PERIOD_PACE
            self.reading_period = max(min(max(seconds, period / pace), period * pace) if period else seconds, HALF_HOUR)
        till = self.till
        till.take(interval, stated, self.reading_period, (self.held[0] if self.held else interval).start)
        if not (till.ahead or till.period or self.held):
            return (self._put_right(interval, stated),)
        self.held.append(replace(interval, sold=None))
        ready = []
        while self.held and till.covers(self.held[0].end, interval.end):
            ready.append(self._put_right(self.held.pop(0), stated))
        return ready

    def look_again(self) -> None:
        """The equipment seems to have changed. The present corrections stand until others are found."""
        self.plain_hours = self.rests_until = 0.0
        self.till.next_examination, self.resolution, self.freeze = 0.0, Resolution(), Freeze()
        self.thermometer.net_log_odds /= 2

    def flush(self, stated: Stated) -> list[Surveyed]:
        """The input has ended, so the held intervals will never have all their sales."""
        held, self.held = self.held, []
        return [self._put_right(replace(interval, blind=True), stated) for interval in held]

    def _put_right(self, raw: Interval, stated: Stated) -> Surveyed:
        till, hours = self.till, (raw.end - raw.start) / HOUR
        sales, unplaced, is_fresh = raw.sales, 0.0, till.scale != self.scale
        if till.ahead or till.period:
            sales, unplaced = till.place(raw)
            sales *= raw.factor
        if till.scale != 1 or stated.stock_scale:
            stock_scale, sales_scale = self._scales(stated)
            raw, sales, unplaced = _stock_in_litres(raw, stock_scale), sales * sales_scale, unplaced * sales_scale
        if is_fresh:
            self.resolution, self.thermometer, self.trade = Resolution(), Thermometer(), UsualTrade()
            self.agreement, self.freeze, self.scale, self.rests_until = Agreement(), Freeze(), till.scale, 0.0
        seen = Surveyed(raw, hours, sales, raw.unmetered - raw.sales + sales, raw.expansion or 0.0)
        seen.unplaced, seen.fresh, seen.sparse = unplaced, is_fresh, self.reading_period > GAP
        if till.ahead + till.period != self.alignment:
            seen.realigned, self.alignment = True, till.ahead + till.period
        # A gauge that stands still, or loses its temperature, is studied even during a rest.
        is_resting = raw.end < self.rests_until and raw.gross_change != 0 and raw.temperature is not None
        if not is_resting or self.freeze.flat_hours:
            is_resting = False
            self._study_gauge(seen, stated)
        if self.temperature == "gross" and not self.thermometer.is_alive(raw, seen.change, self.feed.has_traded):
            _ignore_temperature(seen)
        if seen.change > RISE_L / 2 or raw.flagged or self.flagged_hours or not is_resting or hours * HOUR > GAP:
            self._find_delivery(seen)
        self._weigh_sales(seen, stated, is_resting)
        self.unplaced = unplaced
        return seen

    def _study_gauge(self, seen: Surveyed, stated: Stated) -> None:
        """Find whether the gauge is frozen, how it rounds and what its temperature is worth, and allow for each."""
        raw, till, resolution = seen.raw, self.till, self.resolution
        trades, was_frozen = self.feed.has_traded, self.freeze.is_frozen
        # Until the till's clock has been checked, only a level that is exactly still tells against its sales.
        placed = seen.sales if self.agreement.holds and (till.is_examined or not raw.gross_change) else 0.0
        blur = 2 * till.period / HOUR if till.period > 1.5 * self.reading_period else 0.0
        is_level_only = trades and not (self.feed.has_spoken and self.agreement.holds and not self.feed.is_dead)
        seen.frozen = self.freeze.observe(raw.gross_change, seen.hours, placed, blur, resolution.step, is_level_only)
        seen.thawed = was_frozen and not seen.frozen
        if not seen.frozen:
            resolution.observe(raw)
        seen.step = resolution.step if stated.volume_step is None else stated.volume_step
        use = (
            self.thermometer.use
            if seen.frozen
            else self.thermometer.observe(raw, max(resolution.step, seen.step), trades)
        )
        if stated.temperature and raw.temperature is not None:
            use = stated.temperature
        if use == "net":
            seen.change, seen.expansion = raw.gross_change + seen.sales, 0.0
        elif use == "gross":
            seen.temperature_step = self.thermometer.step_litres(raw)
        else:
            _ignore_temperature(seen)
        # The stock is on another scale if it was at 15 °C all along.
        seen.fresh = seen.fresh or {use, self.temperature} == {"gross", "net"}
        self.temperature = use
        # Studying costs as much as judging. A gauge that has long needed no correction is studied one day in four.
        if use != "gross" or resolution.step or seen.step or seen.temperature_step or seen.sparse:
            self.plain_hours = self.rests_until = 0.0
        elif raw.end >= self.rests_until:
            self.plain_hours += seen.hours
            if self.plain_hours >= 24 * tuning.FAMILIAR_D and self.thermometer.is_proven:
                self.plain_hours = 24.0 * (tuning.FAMILIAR_D - 1)
                self.rests_until = raw.end + (tuning.LEARNS_EVERY_D - 1) * DAY

    def _scales(self, stated: Stated) -> tuple[float, float]:
        """Litres for each unit of stock and of sales. Of two units that differ, the larger is taken for gallons."""
        stock = stated.stock_scale or (1.0 if stated.sales_scale else max(1 / self.till.scale, 1.0))
        return stock, stock * self.till.scale

    def _find_delivery(self, seen: Surveyed) -> None:
        raw = seen.raw
        rose, change = raw.gross_change > RISE_L + seen.step / 2, seen.change
        self.flagged_hours = self.flagged_hours + seen.hours if raw.flagged else 0.0
        seen.flag_is_stuck = self.flagged_hours > max(tuning.LONGEST_DELIVERY_H, 2.5 * seen.hours)
        if seen.frozen or seen.thawed:
            self.frozen_change += seen.change
        if seen.thawed or (seen.hours * HOUR > GAP and not seen.frozen):
            # Over a long interval, sales can hide the rise.
            change = self.frozen_change if seen.thawed else change
            hidden = change - tuning.HIDDEN_DELIVERY_SALES * seen.sales - 2 * (seen.unplaced + self.unplaced)
            rose = rose or (hidden > tuning.SMALLEST_DELIVERY_L + seen.step and self.agreement.holds)
            self.frozen_change = 0.0
        seen.filling = rose or (raw.flagged and not seen.flag_is_stuck)
        # The end of a load may be less than the sales beside it, and a slow gauge goes on rising.
        goes_on = raw.start == self.load_until and seen.change > RISE_L / 2 and not seen.sparse
        if goes_on or (seen.filling and change > tuning.SMALLEST_LOAD_L):
            seen.filling = seen.is_load = True
            self.load_until = raw.end

    def _weigh_sales(self, seen: Surveyed, stated: Stated, is_resting: bool) -> None:
        """Say how far the sales can be believed, and what trade could have taken if they cannot."""
        raw, hours, sales, till, trade, feed = seen.raw, seen.hours, seen.sales, self.till, self.trade, self.feed
        period, agreement, fall = till.period, self.agreement, sales - seen.change
        is_gap = hours * HOUR > 2.5 * self.reading_period
        seen.usual_fall, seen.most_fall = trade.expect(raw.end, hours, is_gap, not raw.gross_change)
        # A sale may be under way at the reading. The more trade, the likelier and the larger.
        under_way = math.sqrt(sales / hours * tuning.UNDER_WAY_L_H) if sales > 0 else 0.0
        if not (seen.filling or seen.frozen or seen.thawed or raw.blind):
            if not (is_gap or (is_resting and agreement.holds and feed.has_spoken)):
                trade.learn(raw.end, hours, fall if fall < seen.most_fall else seen.usual_fall)
            block, slack = 0.0, under_way
            if period:
                block = tuning.AGREEMENT_PERIODS * period / HOUR if period > 1.5 * self.reading_period else 0.0
                slack = max(seen.unplaced, self.unplaced, under_way)
            agreement.observe(hours, sales, fall, block, seen.step + slack)
            feed.observe(hours, sales, fall, self.resolution.step)
            if sales and not (is_resting and agreement.holds):
                till.check(raw.end, sales, fall, agreement.holds)
        if stated.has_sales_feed and agreement.holds and not feed.is_dead:
            seen.trusted, seen.timed = True, not period
        else:
            seen.is_disputed = stated.has_sales_feed and not feed.is_dead
            seen.is_unmetered = not (feed.is_dead and feed.has_spoken)
            seen.unreported = feed.lost if feed.is_dead and stated.has_sales_feed else 0.0
        seen.lag_hours = (period if period > self.reading_period else self.reading_period) / HOUR
        seen.closing_time, seen.mean_fall = trade.closing_time, trade.mean * hours
        seen.unplaced = seen.unplaced or under_way

    def profile(self, stated: Stated) -> Profile:
        stock_scale, sales_scale = self._scales(stated)
        sales: SalesUse = "match" if self.agreement.holds else "mismatch"
        if not stated.has_sales_feed or self.feed.is_dead:
            sales = "missing"
        return Profile(
            reading_period=round(self.reading_period / HALF_HOUR) * HALF_HOUR,
            step_l=round(self.resolution.step if stated.volume_step is None else stated.volume_step, 1),
            temperature="none" if self.thermometer.has_failed else self.temperature or "gross",
            sales=sales,
            sales_period=self.till.period,
            till_ahead=round(self.till.ahead / MINUTE) * MINUTE,
            sales_scale=round(sales_scale, 3),
            stock_scale=round(stock_scale, 3),
        )


def _ignore_temperature(seen: Surveyed) -> None:
    """Stock and sales stay at the last temperature's scale, so that they still match, and only its change is undone."""
    seen.change, seen.expansion, seen.has_fine_temperature = seen.change + seen.expansion, 0.0, False


def _stock_in_litres(raw: Interval, scale: float) -> Interval:
    """Its variance and its sales stay as they were published."""
    if scale == 1:
        return raw
    return replace(
        raw,
        volume=raw.volume * scale,
        gross=raw.gross * scale,
        gross_change=raw.gross_change * scale,
        unmetered=(raw.unmetered - raw.sales) * scale + raw.sales,
        expansion=raw.expansion and raw.expansion * scale,
        stray=raw.stray * scale,
        transfer=raw.transfer * scale,
    )
