"""Fuel that goes in a step or a burst, and does not come back.

Each interval's loss is what is missing beyond the usual share of sales and any known leak. A loss that stands out
opens a run, which follows the sum of the losses from then on. Spikes, stale readings and sales that were under way
bring that sum back to nothing. If it stays up for some hours, the fuel has gone. How far a loss must stand out is

    error(sales) = scale * sqrt(sales + a floor),

where the scale is learnt from this tank's own four-hour blocks. A recent gain excuses a loss as large. Where the sales
cannot be believed, a loss is a fall beyond anything that the tank's trade has done.
"""

import math
from dataclasses import dataclass

from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.estimate.evidence import Evidence, Loss, Stretch
from tankwatch.estimate.steps.past import Past, Step
from tankwatch.messages.units import HOUR
from tankwatch.survey.surveyed import Surveyed


class Run(Struct, gc=False):
    """A loss that is being followed. It may come in several pieces."""

    onset: float
    first_end: float
    lost: float = 0.0
    # The part of `lost` that two readings in a row have shown, and the part of that already reported.
    size: float = 0.0
    booked: float = 0.0
    beyond_trade: float = 0.0
    usual_fall: float = 0.0
    sales: float = 0.0
    sales_since_piece: float = 0.0
    # Gains that no sale under way explains. Clocks that have just come apart give many.
    swings: float = 0.0
    squares: float = 0.0
    # The volumes that sales took the level through while pieces went, and those sales.
    high: float = 0.0
    low: float = 0.0
    crossed: float = 0.0
    readings: int = 0
    pieces: int = 0
    readings_since_piece: int = 0
    last_piece_at: float = 0.0
    large_since: float = 0.0
    is_doubted: bool = False
    is_announced: bool = False
    is_lasting: bool = False


@dataclass(slots=True, kw_only=True)
class StepEvidence(Evidence):
    litres: float = 0.0
    """To add to the sudden losses of the month that holds `at`. Negative for a step that is taken back."""
    has_returned: bool = False
    is_first: bool = False
    more: float = 0.0
    """What has gone since the last report of this loss, sudden or not."""
    at: float = 0.0
    is_new: bool = False


class Sudden(Struct):
    """One tank's usual error, the run that it is in, and its past steps."""

    scale: float = tuning.STEP_SCALE_AT_FIRST
    blocks: int = 0
    block_hours: float = 0.0
    block_loss: float = 0.0
    block_sales: float = 0.0
    share: float = 0.0
    # Litres that appeared lately and may only be going away again, the newest of those, and a load that may be a spike.
    credit: float = 0.0
    newest_credit: float = 0.0
    rise: float = 0.0
    rise_until: float = 0.0
    # The loss so far while the gauge is frozen.
    carried: float = 0.0
    run: Run | None = None
    past: Past = field(default_factory=Past)

    def hear(self, seen: Surveyed, leak_lph: float) -> StepEvidence | None:
        """`leak_lph` is a leak that is already known."""
        raw, sales = seen.raw, seen.sales
        fall = sales - seen.change - leak_lph * seen.hours
        loss = fall - sales * (1 + self.share)
        if seen.frozen or raw.blind:
            self.carried = self.carried + loss if seen.frozen else 0.0
            return None
        if seen.thawed:
            loss, self.carried = loss + self.carried, 0.0
        is_load = seen.is_load or (seen.sparse and raw.delivered > 0)
        if loss < -tuning.STEP_PIECE_L and self.past.steps and (returned := self._find_return(seen, -loss)):
            return returned
        if is_load:
            loss, fall = self._take_load(seen, -loss if seen.thawed else seen.change), 0.0
        elif self.rise and loss > tuning.STEP_PIECE_L and raw.end <= self.rise_until:
            loss, fall = self._undo_load(seen, loss, fall)
        beyond = fall - seen.usual_fall if fall > seen.most_fall and not seen.thawed else 0.0
        if not seen.trusted:
            loss = beyond or min(loss, fall, 0.0)
        elif not is_load:
            self.block_hours += seen.hours
            self.block_loss += loss
            self.block_sales += sales
            if self.block_hours >= tuning.STEP_WAIT_H:
                self._learn()
            # The share was learnt at other levels, so it may excuse a loss but never make one.
            loss += sales * min(self.share, 0.0)
        run, excess = self.run, loss - self.credit
        if run is None:
            if excess <= tuning.STEP_PIECE_L or excess <= self._piece(sales, seen):
                if self.credit or loss < -tuning.STEP_PIECE_L / 2:
                    self._give_credit(seen, loss)
                return self._review(seen) if self.past.steps else None
            high = raw.gross - raw.gross_change
            run = self.run = Run(raw.start, raw.end, lost=-self.credit, last_piece_at=raw.end, high=high, low=high)
            self.credit = 0.0
        return self._follow(run, seen, loss, beyond)

    def _find_return(self, seen: Surveyed, gain: float) -> StepEvidence | None:
        """Any load could happen to be near a theft's size, so a large return must be exact and have no ticket."""
        share = tuning.METER_ERROR * (not seen.raw.delivered) if seen.is_load else tuning.ALIKE_SHARE
        if not seen.trusted or (step := self.past.take_return(seen.raw.end, gain + self.credit, share)) is None:
            return None
        self.run, self.credit, evidence = None, 0.0, self._evidence(seen, litres=-step.size, at=step.onset)
        evidence.has_returned = True
        return evidence

    def _error(self, sales: float) -> float:
        return self.scale * math.sqrt(max(sales, 0.0) + tuning.STEP_PIECE_L)

    def _piece(self, sales: float, seen: Surveyed) -> float:
        return max(tuning.STEP_PIECE_L, tuning.GATE_SIGMAS * self._error(sales)) + seen.step

    def _learn(self) -> None:
        sales, error = max(self.block_sales, 0.0), self._error(self.block_sales)
        self.blocks += 1
        pace = 1 / min(self.blocks + 1, tuning.STEP_MEMORY_BLOCKS)
        # A loss must not teach this witness to expect losses, nor may an idle spell teach it to expect no error.
        if sales and not (self.run and self.run.large_since):
            usual = min(max(self.block_loss, -3 * error), 3 * error)
            self.scale = max(self.scale * (1 + pace * (abs(usual) / error - 1)), tuning.STEP_SCALE_AT_FIRST / 30)
            self.share += pace * usual * sales / (sales * sales + (tuning.SMALLEST_LOAD_L / 2) ** 2)
        self.block_hours = self.block_loss = self.block_sales = 0.0

    def _give_credit(self, seen: Surveyed, loss: float) -> None:
        # A chart's steady gains earn no credit. A gain over a gap is more likely the error of its last reading.
        charted = tuning.CHART_UNKNOWN_ERROR * seen.sales * min(seen.lag_hours / seen.hours, 1.0)
        gain = -loss - charted if loss < 0 else -loss
        self.newest_credit = max(gain, 0.0)
        if self.credit or gain > tuning.STEP_PIECE_L / 2:
            kept = math.exp(-seen.hours / max(tuning.STEP_CREDIT_H, 6 * seen.lag_hours))
            self.credit = self.credit * kept + (gain if gain > 0 else min(-loss, 0.0))
            self.credit *= self.credit > 1

    def _take_load(self, seen: Surveyed, rise: float) -> float:
        """What goes during a load cannot be seen, unless the load is just what a run has lost."""
        run, raw = self.run, seen.raw
        self.past.note_load(raw.gross)
        slack = self._piece(seen.sales, seen)
        if seen.sparse and raw.delivered:
            # Between readings a day apart, only its ticket can show that a load hid a loss. It may be a day late.
            early = self.rise * (raw.start < self.rise_until)
            self.rise, self.rise_until = max(rise - raw.delivered, 0.0), raw.end + HOUR
            short = (1 - tuning.ALIKE_SHARE) * raw.delivered - rise - early
            return min(raw.delivered - rise, 0.0) * bool(run) + max(short, 0.0)
        if run and not run.is_announced and abs(rise - run.lost) < tuning.ALIKE_SHARE * run.lost + slack:
            return -run.lost
        # The interval before may have held the start of the load.
        self.credit, self.newest_credit = max(self.credit - self.newest_credit, 0.0), 0.0
        self.rise = rise + (self.rise if raw.start < self.rise_until and not seen.sparse else 0.0)
        self.rise_until = raw.end + max(tuning.STEP_WAIT_H, seen.lag_hours * 1.5) * HOUR
        # Sales that were counted too late come back unseen during the load.
        return -raw.straddle - 2 * seen.unplaced if run else 0.0

    def _undo_load(self, seen: Surveyed, loss: float, fall: float) -> tuple[float, float]:
        slack = tuning.ALIKE_SHARE * self.rise + (self._piece(seen.sales, seen) if seen.trusted else seen.most_fall)
        undone = 0.0
        if abs(loss - self.rise) < slack:
            undone, self.rise = loss, 0.0
        elif seen.raw.start < self.rise_until - (tuning.STEP_WAIT_H - 1) * HOUR:
            # The surface reads high while fuel pours in.
            undone = min(loss, tuning.SLOSH_SHARE * self.rise)
        return loss - undone, fall - undone

    def _follow(self, run: Run, seen: Surveyed, loss: float, beyond: float) -> StepEvidence | None:
        raw, now, before, counts = seen.raw, seen.raw.end, run.lost, seen.sparse or not seen.is_load
        run.lost += loss
        run.squares += loss * loss
        run.beyond_trade += beyond
        run.is_doubted = run.is_doubted or not seen.trusted
        run.readings += counts
        run.readings_since_piece += counts
        run.sales_since_piece += seen.sales
        shown = min(before - raw.straddle * seen.timed, run.lost)
        if seen.timed and not seen.is_load and -loss - raw.straddle > tuning.STEP_PIECE_L / 2 + seen.step:
            run.swings += -loss - raw.straddle
        if loss > self._piece(seen.sales, seen):
            run.usual_fall, run.crossed = run.usual_fall + seen.usual_fall, run.crossed + seen.sales
            run.low = raw.gross - raw.gross_change - seen.sales
        if shown - run.size > self._piece(run.sales_since_piece, seen) or (not run.pieces and run.readings > 1):
            run.size, run.pieces, run.last_piece_at, run.readings_since_piece = shown, run.pieces + 1, raw.start, 0
            run.sales, run.sales_since_piece = run.sales + run.sales_since_piece, 0.0
        elif run.readings_since_piece < 2 or run.lost < (1 - 2 * tuning.ALIKE_SHARE) * run.size:
            run.size = min(run.size, run.lost)
        size = min(run.size, run.beyond_trade) if run.is_doubted else run.size
        error = 2 * tuning.GATE_SIGMAS * self._error(run.sales) * (not run.is_doubted)
        run.large_since = (run.large_since or raw.start) if size > max(tuning.STEP_SMALL_L, error) + seen.step else 0.0
        wait = HOUR * (tuning.STEP_WAIT_H if seen.lag_hours <= 1 else max(24.0, 1.9 * seen.lag_hours))
        if min(size, run.beyond_trade) > 2 * tuning.SMALLEST_LOAD_L and seen.lag_hours <= 1:
            wait /= 2
        is_over = now - run.last_piece_at >= wait and run.readings_since_piece >= 1
        # With no sale reported since, a loss of the size of usual trade may be a feed that has just died.
        may_be_sales = not run.sales + run.sales_since_piece and size < tuning.LIKE_TRADE * run.usual_fall
        if may_be_sales or run.swings > 2 * tuning.ALIKE_SHARE * size:
            wait = max(wait, tuning.NIGHT_H * HOUR)
        is_due, evidence = run.large_since and now - run.large_since >= wait, None
        if run.is_announced or (is_due and run.readings > 2):
            evidence = self._confirm(run, seen, size, is_over)
        if run.lost < tuning.STEP_PIECE_L / 2 or (is_over and (is_due or run.is_announced or not run.large_since)):
            self.run, self.credit = None, max(-run.lost, 0.0)
        return evidence

    def _confirm(self, run: Run, seen: Surveyed, size: float, is_over: bool) -> StepEvidence | None:
        onset, now, litres, is_new = run.onset, seen.raw.end, size - run.booked, not run.is_announced
        hours = (max(run.last_piece_at, run.first_end) - onset) / HOUR
        goes_on = run.pieces >= 3 and hours >= tuning.STEP_WAIT_H - 1
        # Sales that go unreported also go on, but unevenly, and no faster than trade.
        is_like_trade = run.size < tuning.LIKE_TRADE * run.usual_fall and run.beyond_trade < run.size / 2
        is_even = run.squares * run.readings < (1 + (2 * tuning.ALIKE_SHARE) ** 2 / 2) * run.lost**2
        is_leak = goes_on and size >= run.booked and (is_even or (not is_like_trade and 2 * run.pieces >= run.readings))
        is_leak = is_leak or seen.raw.volume < tuning.CHART_UNKNOWN_ERROR * size
        is_trade = goes_on and is_like_trade and not is_leak
        if is_new and not (is_leak or is_trade):
            step = Step(onset, now, size, run.high, run.low, is_like_trade, run.crossed <= seen.mean_fall / 3)
            if (charted := self.past.take_for_chart(step)) is not None:
                run.is_announced = run.is_lasting = True
                run.booked = size
                return self._evidence(seen, litres=-charted, at=now) if charted else None
            if size < tuning.STEP_SINGLE_L + seen.step and not is_over:
                return None
            if not (told := self.past.add(step, size >= tuning.STEP_SINGLE_L + seen.step)):
                return None
            if len(told) > 1:
                onset, size = told[0].onset, sum(step.size for step in told)
                litres, hours = size, (now - onset) / HOUR
            is_leak = self.past.recurs(now)
        elif litres <= 0 and (run.is_lasting or not is_leak):
            return None
        else:
            self.past.extend(Step(onset, now, size, 0.0, 0.0, is_trade, False, is_told=True))
        run.is_announced, run.is_lasting = True, run.is_lasting or is_leak
        run.booked = max(run.booked, min(size, run.size))
        rate, error = size / hours, tuning.GATE_SIGMAS * self._error(run.sales) / hours
        # A slow loss that goes on is a leak. The balance takes that from the witnesses of steady loss.
        is_sudden = not is_trade and (is_new or not goes_on or rate >= tuning.SUDDEN_LPH)
        return StepEvidence(
            chance_of_loss=1.0,
            chance_of_leak=float(is_leak),
            newest=Stretch(seen.hours, rate if is_new else litres / seen.hours, 0.0, seen.raw.volume),
            loss=Loss(rate, max(rate - error, 0.0), rate + error, (now - onset) / HOUR, size),
            form="with sales" if is_trade else "sudden",
            pump_hours=run.sales / tuning.PUMP_L_PER_S / HOUR,
            litres=max(litres, 0.0) * is_sudden,
            at=run.first_end if is_new else now,
            is_new=is_new and not is_trade,
            is_first=is_new,
            more=max(litres, 0.0),
        )

    def _review(self, seen: Surveyed) -> StepEvidence | None:
        """Say when past steps prove to be no part of the chart, and once a day that nothing more has gone."""
        past, now = self.past, seen.raw.end
        if past.note_level(seen.raw.gross) and past.recurs(now):
            recent = past.recent(now)
            lost, age = sum(step.size for step in recent), (now - recent[0].onset) / HOUR
            loss = Loss(lost / age, lost / age / 2, 2 * lost / age, age, lost)
            newest = Stretch(seen.hours, 0.0, 0.0, seen.raw.volume)
            return StepEvidence(chance_of_loss=1.0, chance_of_leak=1.0, newest=newest, loss=loss, form="sudden")
        return self._evidence(seen) if past.pass_time(now, seen.hours * (not seen.is_load)) else None

    def _evidence(self, seen: Surveyed, litres: float = 0.0, at: float = 0.0) -> StepEvidence:
        return StepEvidence(
            chance_of_loss=0.5 * self.past.is_unsettled,
            chance_of_leak=0.0,
            newest=Stretch(24.0, 0.0, 0.0, seen.raw.volume),
            form="sudden",
            litres=litres,
            at=at,
        )

    def explain(self, time: float, litres: float, reach: float, now: float) -> tuple[float, float, float]:
        """Set litres that left at about that time against a step.

        Return how many of them had been announced, how many were matched in all, and when those went.
        """
        if litres < 0:
            # Fuel that was put in excuses no later loss.
            self.credit = max(self.credit + litres, 0.0)
            return 0.0, 0.0, time
        run, step = self.run, self.past.near(time, reach)
        told = min(litres, step.size) if step else 0.0
        if step:
            step.size -= told
        if run and run.onset - reach <= time <= run.last_piece_at + reach:
            run.lost, run.booked = run.lost - litres, run.booked - told
            run.size, run.beyond_trade = min(run.size, run.lost), run.beyond_trade - litres
            return told * bool(step and step.is_told), litres + min(run.lost, 0.0), run.first_end
        if step:
            return told * step.is_told, told, step.onset + 1
        if time + reach > now:
            self.credit += litres
        return 0.0, 0.0, time

    def take_late_sale(self, time: float, litres: float) -> float:
        """Return how much of a step that was already announced the sale accounts for."""
        if (run := self.run) is not None and time > run.onset:
            run.lost -= litres
            run.size = min(run.size, run.lost)
        return self.past.refund(time, litres)
