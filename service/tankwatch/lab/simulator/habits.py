"""The ways in which real gauges and tills report differently from the ideal.

Each habit rewrites one site's records, so it can also be applied to records that came from elsewhere.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np
from msgspec.structs import replace

from tankwatch.lab.simulator.scenario import Habit
from tankwatch.messages.records import Delivery, Reading, Sale
from tankwatch.messages.units import DAY, HOUR, INCH, MINUTE, US_GALLON
from tankwatch.reconcile.thermal import correction_factor, density_of, expansion

Generator = np.random.Generator


@dataclass(slots=True)
class Feeds:
    """One site's records, each list in time order."""

    readings: list[Reading]
    sales: list[Sale]
    deliveries: list[Delivery]


def _sum_sales(feeds: Feeds, stamp_of: Callable[[Sale], float]) -> None:
    totals: dict[tuple[float, str, str | None], float] = defaultdict(float)
    for sale in feeds.sales:
        totals[stamp_of(sale), sale.site, sale.tank] += sale.volume
    feeds.sales = [Sale(*key, round(volume, 2), "total") for key, volume in totals.items()]


def _totals(period: float, feeds: Feeds, _: Generator) -> None:
    _sum_sales(feeds, lambda sale: math.ceil(sale.time / period) * period)


def _totals_stamped_at_start(feeds: Feeds, _: Generator) -> None:
    _sum_sales(feeds, lambda sale: math.ceil(sale.time / HOUR - 1) * HOUR)


def _read_every(period: float, feeds: Feeds, _: Generator, offset: float = 0.0) -> None:
    firsts: dict[tuple[float, str], Reading] = {}
    for reading in feeds.readings:
        firsts.setdefault(((reading.time - offset) // period, reading.tank), reading)
    feeds.readings = list(firsts.values())


def _daily_books(at_busiest: bool, feeds: Feeds, rng: Generator) -> None:
    """Books are usually closed in the quietest hour. In the busiest, sales are under way at most readings."""
    trade = np.bincount([int(sale.time % DAY // HOUR) for sale in feeds.sales], minlength=24)
    _read_every(DAY, feeds, rng, HOUR * int(trade.argmax() if at_busiest else trade.argmin()))
    closings: dict[str | None, list[float]] = defaultdict(list)
    for reading in feeds.readings:
        closings[reading.tank].append(reading.time)
    times = {tank: np.array([*known, known[-1] + DAY]) for tank, known in closings.items()}
    _sum_sales(feeds, lambda sale: float(times[sale.tank][times[sale.tank][:-1].searchsorted(sale.time)]))


def _move_till(feeds: Feeds, offset: Callable[[float], float]) -> None:
    for sale in feeds.sales:
        seconds = round(offset(sale.time))
        sale.time, sale.started = sale.time + seconds, sale.started and sale.started + seconds


def _till_out_by(least: int, most: int, unit: float, feeds: Feeds, rng: Generator) -> None:
    seconds = int(rng.integers(least, most + 1) * rng.choice((-1, 1))) * unit
    _move_till(feeds, lambda _: seconds)


def _till_drifts(feeds: Feeds, rng: Generator) -> None:
    start, seconds_a_day = feeds.readings[0].time, rng.uniform(2, 8) * rng.choice((-1, 1))
    _move_till(feeds, lambda time: (time - start) / DAY * seconds_a_day)


def _daylight_saving(feeds: Feeds, rng: Generator) -> None:
    change = feeds.readings[int(rng.uniform(0.2, 0.8) * len(feeds.readings))].time
    seconds = HOUR * int(rng.choice((-1, 1)))
    _move_till(feeds, lambda time: seconds * (time > change))


def _net_volume(feeds: Feeds, _: Generator) -> None:
    for reading in feeds.readings:
        factor = correction_factor(expansion(density_of(reading.product)), reading.temperature)
        reading.volume = round((reading.volume or 0) * factor, 2)


def _round_temperature(step: float, feeds: Feeds, _: Generator) -> None:
    for reading in feeds.readings:
        reading.temperature = reading.temperature and round(reading.temperature / step) * step


def _no_temperature(feeds: Feeds, _: Generator) -> None:
    for reading in feeds.readings:
        reading.temperature = None


def _thermometer_fails(day: float, sticks: bool, feeds: Feeds, _: Generator) -> None:
    last: dict[str, float | None] = {}
    for reading in feeds.readings:
        if reading.time < feeds.readings[0].time + day * DAY:
            last[reading.tank] = reading.temperature
        else:
            reading.temperature = last.get(reading.tank) if sticks else None


def _pump_offline(feeds: Feeds, rng: Generator) -> None:
    start = feeds.readings[0].time + 30 * DAY
    feeds.sales = [sale for sale in feeds.sales if not start < sale.time < start + 7 * DAY or rng.random() > 0.25]


def _air_temperature(feeds: Feeds, rng: Generator) -> None:
    weather = rng.normal(18, 3, int((feeds.readings[-1].time - feeds.readings[0].time) / DAY) + 2)
    days = np.array([reading.time - feeds.readings[0].time for reading in feeds.readings]) / DAY
    air = np.interp(days, np.arange(len(weather)), weather) + 5 * np.sin(2 * np.pi * days)
    for reading, celsius in zip(feeds.readings, air.round(1).tolist(), strict=True):
        reading.temperature = celsius


def _round_volume(step: float, feeds: Feeds, _: Generator) -> None:
    for reading in feeds.readings:
        reading.volume, reading.height = round((reading.volume or 0) / step) * step, None


def _sales_in_gallons(feeds: Feeds, _: Generator) -> None:
    for sale in feeds.sales:
        sale.volume = round(sale.volume / US_GALLON, 3)


def _stock_in_gallons(feeds: Feeds, _: Generator) -> None:
    for reading in feeds.readings:
        reading.volume, reading.height = (reading.volume or 0) / US_GALLON, reading.height and reading.height / INCH


def _swapped_nozzles(feeds: Feeds, _: Generator) -> None:
    tanks = sorted({reading.tank for reading in feeds.readings})
    pairs = dict(zip(tanks[::2], tanks[1::2], strict=False))
    other: dict[str | None, str] = {a: b for pair in pairs.items() for a, b in (pair, pair[::-1])}
    for sale in feeds.sales:
        sale.tank = other.get(sale.tank, sale.tank)


def _blended_grade(feeds: Feeds, _: Generator) -> None:
    tanks = sorted({reading.tank for reading in feeds.readings})
    before: dict[str | None, str] = dict(zip(tanks[1::2], tanks[::2], strict=False))
    for sale in [sale for sale in feeds.sales if sale.tank in before]:
        part = round(0.15 * sale.volume, 2)
        feeds.sales.append(replace(sale, tank=before[sale.tank], volume=part, id=f"blend {sale.id}"))
        sale.volume = round(sale.volume - part, 2)


def _no_sales(feeds: Feeds, _: Generator) -> None:
    feeds.sales = []


def _lost_sales(feeds: Feeds, rng: Generator) -> None:
    kept = rng.random(len(feeds.sales)) > 0.003
    feeds.sales = [sale for sale, keep in zip(feeds.sales, kept.tolist(), strict=True) if keep]


def _stale_readings(feeds: Feeds, rng: Generator) -> None:
    last: dict[str, Reading] = {}
    for index, stale in enumerate((rng.random(len(feeds.readings)) < 0.02).tolist()):
        reading = feeds.readings[index]
        if stale and reading.tank in last:
            feeds.readings[index] = replace(last[reading.tank], time=reading.time)
        last[reading.tank] = reading


def _few_tickets(feeds: Feeds, rng: Generator) -> None:
    feeds.deliveries = [ticket for ticket in feeds.deliveries if rng.random() < 1 / 3]


# In the order in which they must be applied: a till sums its sales before it stamps them with its own clock.
_REWRITES: dict[Habit, Callable[[Feeds, Generator], None]] = {
    Habit.net_volume: _net_volume,
    Habit.tenth_degrees: partial(_round_temperature, 0.1),
    Habit.whole_degrees: partial(_round_temperature, 1.0),
    Habit.no_temperature: _no_temperature,
    Habit.stuck_thermometer: partial(_thermometer_fails, 30, True),
    Habit.dead_thermometer: partial(_thermometer_fails, 35, False),
    Habit.air_temperature: _air_temperature,
    Habit.whole_gallons: partial(_round_volume, US_GALLON),
    Habit.fifty_litre_steps: partial(_round_volume, 50.0),
    Habit.stock_in_gallons: _stock_in_gallons,
    Habit.lost_sales: _lost_sales,
    Habit.pump_offline: _pump_offline,
    Habit.blended_grade: _blended_grade,
    Habit.swapped_nozzles: _swapped_nozzles,
    Habit.hourly_readings: partial(_read_every, HOUR),
    Habit.four_hourly_readings: partial(_read_every, 4 * HOUR),
    Habit.eight_hourly_readings: partial(_read_every, 8 * HOUR),
    Habit.daily_books: partial(_daily_books, False),
    Habit.daily_books_at_peak: partial(_daily_books, True),
    Habit.stale_readings: _stale_readings,
    Habit.hourly_totals: partial(_totals, HOUR),
    Habit.totals_stamped_at_start: _totals_stamped_at_start,
    Habit.shift_totals: partial(_totals, 8 * HOUR),
    Habit.daily_totals: partial(_totals, DAY),
    Habit.till_minutes_out: partial(_till_out_by, 3, 14, MINUTE),
    Habit.till_in_another_zone: partial(_till_out_by, 1, 11, HOUR),
    Habit.till_drifts: _till_drifts,
    Habit.daylight_saving: _daylight_saving,
    Habit.sales_in_gallons: _sales_in_gallons,
    Habit.no_sales: _no_sales,
    Habit.few_tickets: _few_tickets,
}

# A site of the mixed estate draws at most one habit from each group, with these chances. The first two rest on 56
# real tanks' books. The rest are guesses.
_ESTATE: tuple[dict[Habit, float], ...] = (
    {Habit.rough_meters: 0.8},
    {Habit.few_tickets: 0.7},
    {
        Habit.daily_books: 0.12,
        Habit.four_hourly_readings: 0.05,
        Habit.hourly_readings: 0.1,
        Habit.hourly_totals: 0.12,
        Habit.totals_stamped_at_start: 0.04,
        Habit.shift_totals: 0.04,
        Habit.daily_totals: 0.04,
        Habit.no_sales: 0.05,
        Habit.lost_sales: 0.1,
        Habit.sale_starts: 0.15,
    },
    {Habit.till_minutes_out: 0.2, Habit.till_in_another_zone: 0.1, Habit.till_drifts: 0.1, Habit.daylight_saving: 0.1},
    {Habit.net_volume: 0.15, Habit.tenth_degrees: 0.2, Habit.whole_degrees: 0.1, Habit.no_temperature: 0.08},
    {Habit.whole_gallons: 0.15, Habit.fifty_litre_steps: 0.04},
    {Habit.sales_in_gallons: 0.06, Habit.swapped_nozzles: 0.05},
    {Habit.stale_readings: 0.15},
    {Habit.heavy_vapour: 0.15},
)


def draw_habits(rng: Generator) -> set[Habit]:
    drawn = set()
    for group in _ESTATE:
        index = int(np.cumsum(list(group.values())).searchsorted(rng.random()))
        drawn |= set(list(group)[index : index + 1])
    return drawn


def adopt(habits: Iterable[Habit], feeds: Feeds, rng: Generator) -> None:
    """Habits of the tank or its meters, and not of its reporting, are the simulator's to apply."""
    wanted = set(habits)
    for habit, rewrite in _REWRITES.items():
        if habit in wanted:
            rewrite(feeds, rng)
            feeds.sales.sort(key=attrgetter("time"))
