"""One tank's books: records wait here until their interval closes."""

from bisect import bisect_left
from itertools import pairwise
from operator import attrgetter

from msgspec import Struct, field

from tankwatch.messages.records import Change
from tankwatch.reconcile.clocks import Watermark
from tankwatch.reconcile.interval import GAP, HALF_HOUR, RISE_L, Interval
from tankwatch.reconcile.sales_book import SalesBook
from tankwatch.reconcile.thermal import correction_factor, density_of, expansion

_time = attrgetter("time")
# Without a sales feed, a fall of this much in one interval is taken for a sale.
_SMALLEST_SALE_L = 4.0
_SMALLEST_TICKETED_L = 4 * RISE_L


class Level(Struct, gc=False, array_like=True):
    time: float
    gross: float
    temperature: float | None = None
    height: float | None = None
    water: float | None = None
    product: str | None = None
    filling: bool = False
    # In a manifold, the part of `gross` that is in its first tank.
    first_member: float = 0.0


class Ticket(Struct, gc=False, array_like=True):
    time: float
    started: float
    volume: float
    temperature: float | None
    id: str | None
    change: Change = Change.ADD
    # For a ticket that bears only a date, the start of that day. It stays at the day's end until a rise claims it.
    dated: float = 0.0
    is_claimed: bool = False

    def share(self, start: float, end: float) -> float:
        if self.started >= self.time:
            return float(start < self.time <= end)
        return max(0.0, min(end, self.time) - max(start, self.started)) / (self.time - self.started)


class Ledger(Struct):
    gauge: Watermark = field(default_factory=Watermark)
    # The first level opens the next interval.
    levels: list[Level] = []
    sales: SalesBook = field(default_factory=SalesBook)
    tickets: list[Ticket] = []
    first_time: float = 0.0
    closed_until: float = 0.0
    blind_from: float = 0.0
    blind_until: float = 0.0
    # If the readings pause after this time, the sales in the pause are lost too.
    unheard_from: float = 0.0
    product: str | None = None
    per_degree: float = 0.0
    factor: float = 1.0
    # An earlier release forgot the tickets before this time, so a repeat of one could not be told.
    tickets_from: float = 0.0
    # How far the level has risen, in the load under way, beyond the dated tickets that it has claimed.
    unclaimed: float = 0.0

    def add_level(self, level: Level, limit: int) -> bool:
        """Return False for a repeat."""
        levels = self.levels
        if not levels or level.time > levels[-1].time:
            levels.append(level)
        else:
            position = bisect_left(levels, level.time, key=_time)
            if levels[position].time == level.time:
                return False
            levels.insert(position, level)
        if len(levels) > limit:
            self._thin()
        return True

    def _thin(self) -> None:
        """Keep the levels that can end an interval: each half-hour's first, and the last of all."""
        levels = self.levels
        levels[1:-1] = [
            level for before, level in pairwise(levels[:-1]) if level.time // HALF_HOUR != before.time // HALF_HOUR
        ]

    def drop_level(self, time: float) -> None:
        self.levels = [level for level in self.levels if level.time != time]

    def mark_blind(self, start: float, end: float) -> None:
        self.blind_from = min(start, self.blind_from) if self.blind_until > self.closed_until else start
        self.blind_until = max(end, self.blind_until)

    def next_end(self) -> int:
        """The index of the level that ends the next interval, or 0 if it has not come."""
        levels = self.levels
        if len(levels) < 2:
            return 0
        mark = (levels[0].time // HALF_HOUR + 1) * HALF_HOUR
        if levels[1].time >= mark:
            return 1
        return bisect_left(levels, mark, key=_time) if levels[-1].time >= mark else 0

    def net_ticket(self, ticket: Ticket) -> float:
        known = ticket.temperature is not None and self.levels[0].temperature is not None
        return ticket.volume * (correction_factor(self.per_degree, ticket.temperature) if known else self.factor)

    def close(self, index: int, product: str | None, density: float | None, has_sales_feed: bool) -> Interval:
        levels = self.levels
        opening, closing = levels[0], levels[index]
        start, end = opening.time, closing.time
        if not self.closed_until:
            self.first_time, self.product = start, opening.product
            self.sales.skip(start)
        self.product = closing.product or self.product
        density = density or density_of(product or self.product)
        per_degree = expansion(density)
        stray = self._inspect_between(index) if index > 1 else 0.0
        if is_blank := closing.temperature is None:
            closing.temperature = opening.temperature
        # A first temperature, like a new product, applies to both ends: it is not a change of stock.
        factor = correction_factor(per_degree, closing.temperature)
        if opening.temperature is None:
            opening_factor = factor
        else:
            opening_factor = (
                self.factor if per_degree == self.per_degree else correction_factor(per_degree, opening.temperature)
            )
        self.per_degree, self.factor = per_degree, factor
        del levels[:index]
        self.closed_until = end

        gross_change = closing.gross - opening.gross
        interval = Interval(
            start=start,
            end=end,
            kind="idle",
            variance=0.0,
            volume=closing.gross * factor,
            gross=closing.gross,
            gross_change=gross_change,
            flagged=opening.filling or closing.filling,
            temperature=closing.temperature,
            is_blank=is_blank,
            factor=(opening_factor + factor) / 2,
            height=closing.height,
            water=closing.water,
            density=density,
            blind=(start < self.blind_until and end >= self.blind_from)
            or (end - start > 1.5 * HALF_HOUR and start <= self.unheard_from < end),
            stray=stray,
        )
        if closing.temperature is not None:
            interval.expansion = closing.gross * (opening_factor - factor)
        if closing.first_member:
            interval.transfer = closing.first_member * (1 - gross_change / closing.gross) - opening.first_member
        self._balance(interval, opening.gross * opening_factor, has_sales_feed)
        return interval

    def _balance(self, interval: Interval, opening_volume: float, has_sales_feed: bool) -> None:
        """Set the sales and tickets against the change of stock."""
        sales = interval.sales = self.sales.take(interval) * interval.factor
        if self.tickets and self.tickets[-1].time > interval.start:
            self._claim_dated(interval)
            interval.delivered = self._delivered(interval.start, interval.end)
        unmetered = interval.unmetered = interval.volume - opening_volume + sales
        interval.variance = unmetered - interval.delivered
        if interval.gross_change > RISE_L or interval.flagged or interval.delivered:
            interval.kind = "delivery"
        elif interval.end - interval.start > GAP:
            interval.kind = "gap"
        elif sales or (not has_sales_feed and unmetered < -_SMALLEST_SALE_L):
            interval.kind = "transaction"

    def _claim_dated(self, interval: Interval) -> None:
        """Move tickets that bear only a date to the rise that they belong to, nearest in size first."""
        rise = interval.gross_change + interval.sales
        self.unclaimed = self.unclaimed + rise if rise > _SMALLEST_TICKETED_L else 0.0
        while self.unclaimed > _SMALLEST_TICKETED_L and (
            waiting := [one for one in self.tickets if 0 < one.dated < interval.end < one.time and not one.is_claimed]
        ):
            ticket = min(waiting, key=lambda one: abs(one.volume - self.unclaimed))
            ticket.time, ticket.started, ticket.is_claimed = interval.end, interval.end, True
            self.unclaimed -= 1.05 * ticket.volume
            self.tickets.sort(key=_time)

    def _inspect_between(self, index: int) -> float:
        """Pass the last known temperature forward, and measure how far the inner levels stray."""
        opening, *inner, closing = self.levels[: index + 1]
        if closing.temperature is None:
            closing.temperature = next((x.temperature for x in reversed(inner) if x.temperature is not None), None)
        volumes = [level.gross for level in inner]
        low, high = sorted((opening.gross, closing.gross))
        return max(max(volumes) - high, low - min(volumes), 0.0)

    def _delivered(self, start: float, end: float) -> float:
        total = 0.0
        for ticket in self.tickets:
            if ticket.time > start and ticket.started <= end:
                total += ticket.share(start, end) * self.net_ticket(ticket)
        return total
