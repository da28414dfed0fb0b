"""Keeps one tank's months: books losses and late records in them, publishes their results, and amends those."""

from msgspec.structs import replace

from tankwatch import tuning
from tankwatch.estimate.evidence import Rate
from tankwatch.estimate.steps.sudden import StepEvidence
from tankwatch.messages.units import DAY, HOUR
from tankwatch.pipeline.storage.state import Learnt, Live
from tankwatch.pipeline.telling.announcer import Announcer
from tankwatch.survey.surveyed import Surveyed
from tankwatch.verdict.history import MonthlyResult
from tankwatch.verdict.monthly import ClosedMonth, Month


class Accountant:
    __slots__ = ("_announcer", "_history_days", "_learnt", "_live")

    def __init__(self, live: Live, learnt: Learnt, announcer: Announcer, history_days: int) -> None:
        self._live, self._learnt, self._announcer, self._history_days = live, learnt, announcer, history_days

    def month_at(self, time: float) -> Month | None:
        """The month that an interval ending then was booked in, if it can still be changed."""
        live, now = self._live, self._live.ledger.closed_until
        closed = [one.month for one in self._learnt.closed if now <= one.month.ends_at + tuning.AMENDED_WITHIN_D * DAY]
        months = filter(None, (*closed, live.closing_month, live.month))
        return next((month for month in months if month.starts_at <= time < month.ends_at), None)

    def book_step(self, step: StepEvidence, seen: Surveyed, month: Month, time: float) -> None:
        closing = self._live.closing_month
        if step.litres < 0:
            (self.month_at(step.at) or month).take_back_sudden_loss(-step.litres)
            if step.has_returned:
                self._move_return(-step.litres, seen, self.month_at(step.at) or month, month)
                self._announcer.loss_returned(time, step.at, -step.litres)
            self.amend(time)
        elif step.is_new or step.litres:
            (closing if closing and step.at < closing.ends_at else month).accounts.lose_suddenly(step.litres, seen)
            if closing and time - step.loss.age_hours * HOUR < closing.ends_at:
                closing.had_sudden_loss = True
            month.had_sudden_loss = month.had_sudden_loss or not closing or step.at >= closing.ends_at
        if step.is_new:
            self._announcer.sudden_loss(time, step.loss)

    @staticmethod
    def _move_return(litres: float, seen: Surveyed, went_in: Month, came_in: Month) -> None:
        """Fuel that went and came back is booked as a delivery each way, which a large return has been already."""
        went_in.accounts.delivery -= litres
        came_in.accounts.delivery += litres * (not seen.is_load)

    def credit(self, time: float, litres: float) -> None:
        """Tell the books of fuel that went at that time and is accounted for."""
        if not self._live.day.credit(time, litres):
            self._learnt.books.trend.credit(time, litres)
            self._learnt.revision += 1

    def correct(self, time: float, sales: float, delivered: float, now: float) -> None:
        """A sale or a ticket came, or was changed, after its interval had closed."""
        live = self._live
        refund, deliveries = live.steps.sudden.take_late_sale(time, sales), live.checks.deliveries
        deliveries.cumulative_variance += sales - delivered * (time > deliveries.tickets_matched_until)
        if sales:
            self.credit(time, sales)
        if month := self.month_at(time) or live.month:
            month.accounts.correct(sales, delivered)
            if refund:
                month.take_back_sudden_loss(refund)
        self.amend(now)

    def close(self, month: Month, rate: Rate, time: float) -> None:
        live, learnt = self._live, self._learnt
        if any(told.month == month.name for told in learnt.history.months[-3:]):
            # It was published before the tank's state was restored from an older copy.
            return
        month.accounts.loads = []
        closed = ClosedMonth(month, *rate, replace(live.verdict, charges={}), live.fitness.cause is not None)
        learnt.closed = [*learnt.closed[-1:], closed]
        self.publish(closed.result(), time)

    def amend(self, time: float) -> None:
        """Publish again each month whose result is no longer what was published."""
        for closed in self._learnt.closed:
            told = next((one for one in self._learnt.history.months if one.month == closed.month.name), None)
            if told and (result := replace(closed.result(), revision=told.revision)) != told:
                self.publish(replace(result, revision=told.revision + 1), time)

    def publish(self, result: MonthlyResult, time: float) -> None:
        self._learnt.history.add_month(result, self._history_days)
        self._learnt.revision += 1
        # A rebuild has less to go on than the service had when it announced this month.
        if self._live.verdict.published is None:
            self._announcer.month(time, result)
