"""Whole sites, as the records that their gateways would send."""

from dataclasses import dataclass, field, replace
from itertools import repeat
from operator import attrgetter

import numpy as np

from tankwatch.lab.simulator import unnamed
from tankwatch.lab.simulator.faults import DURATIONS, Reported, strike
from tankwatch.lab.simulator.gauge import Readings, add_glitches, drain_back, read_gauge, roughen_chart, triple_noise
from tankwatch.lab.simulator.habits import Feeds, adopt, draw_habits
from tankwatch.lab.simulator.physics import Course, Losses, Trade, draw_trade, run_tank, split_over_siphon
from tankwatch.lab.simulator.scenario import START, TANKS_PER_SITE, Fault, Habit, LeakShape, Scenario, Unnamed
from tankwatch.lab.truth import Truth, draw_leak
from tankwatch.messages.records import Delivery, Reading, Sale, Telemetry
from tankwatch.messages.units import DAY, HOUR
from tankwatch.packing import Array
from tankwatch.reconcile.interval import HALF_HOUR
from tankwatch.reconcile.thermal import correction_factor, density_of, expansion

_MID_WALL = (0.4, 0.6)
_GROWS_FOR = 30 * DAY
_EVENING_HOUR = 20
# Keeps the draws for habits apart, so that a habit changes nothing else about a site.
_HABIT_STREAM = 1 << 20


@dataclass(slots=True)
class SimulatedSite:
    id: str
    times: Array
    readings: list[Reading] = field(default_factory=list)
    sales: list[Sale] = field(default_factory=list)
    deliveries: list[Delivery] = field(default_factory=list)
    truths: list[Truth] = field(default_factory=list)
    habits: set[Habit] = field(default_factory=set)
    fault_starts: dict[Fault, float] = field(default_factory=dict)
    unnamed: dict[str, list[Unnamed]] = field(default_factory=dict)
    meters: dict[str, float] = field(default_factory=dict)
    """What each tank's meters count for a true litre, before any habit."""
    leaked: dict[str, Array] = field(default_factory=dict)
    """Each tank's cumulative leak at `times`."""

    def records(self) -> list[Telemetry]:
        return sorted([*self.sales, *self.deliveries, *self.readings], key=attrgetter("time"))


def simulate_site(scenario: Scenario, index: int) -> SimulatedSite:
    """A site depends on the seed and its own index alone, so sites can be made in any order."""
    rng = np.random.default_rng([scenario.seed, index])
    times = START + rng.integers(0, 300) + HALF_HOUR * np.arange(scenario.days * 48 + 1)
    site = SimulatedSite(scenario.site_id(index), times)
    habit_rng = np.random.default_rng([scenario.seed, index, _HABIT_STREAM])
    site.habits = set(scenario.habits) | (draw_habits(habit_rng) if scenario.mixed else set())
    utc_offset, closes = int(rng.integers(8, 12)), rng.random() < 0.4
    # Faults take turns through the second half, after there is something learnt to disturb.
    turn = scenario.days * DAY / 2 / max(len(scenario.faults), 1)
    for order, fault in enumerate(scenario.faults):
        site.fault_starts[fault] = round(times[-1] - (len(scenario.faults) - order - rng.uniform(0, 0.1)) * turn)
    for number in range(index * TANKS_PER_SITE, min((index + 1) * TANKS_PER_SITE, scenario.tanks)):
        tank_rng = np.random.default_rng([scenario.seed, index, number + 1])
        group = scenario.groups_gph[number % len(scenario.groups_gph)]
        truth = draw_leak(site.id, str(number % TANKS_PER_SITE + 1), group, times[0], times[-1], tank_rng)
        if truth.start and scenario.leak is LeakShape.from_start:
            truth = replace(truth, start=float(times[0]))
        elif truth.start and scenario.leak_days:
            start, stop = (START + day * DAY for day in scenario.leak_days)
            truth = replace(truth, start=start, stop=stop)
        if truth.start and number in scenario.unrepaired:
            truth = replace(truth, stop=float(times[-1] + DAY))
        is_robbed = scenario.theft is not None and scenario.theft.only in (None, number)
        _add_tank(
            site,
            scenario if is_robbed else replace(scenario, theft=None),
            truth,
            (utc_offset, closes),
            tank_rng,
            habit_rng,
        )
    if scenario.heartbeats:
        dead_from = site.fault_starts.get(Fault.sales_feed_dead, 0.0)
        alive = (times < dead_from) | (times >= dead_from + DURATIONS[Fault.sales_feed_dead])
        site.sales += [Sale(time, site.id, site.readings[0].tank, 0.0) for time in times[alive].tolist()]
    for records in (site.readings, site.sales, site.deliveries):
        records.sort(key=attrgetter("time"))
    feeds = Feeds(site.readings, site.sales, site.deliveries)
    adopt(site.habits, feeds, habit_rng)
    site.readings, site.sales, site.deliveries = feeds.readings, feeds.sales, feeds.deliveries
    return site


def _add_tank(
    site: SimulatedSite,
    scenario: Scenario,
    truth: Truth,
    opening_hours: tuple[int, bool],
    rng: np.random.Generator,
    habit_rng: np.random.Generator,
) -> None:
    times = site.times
    product = "petrol" if rng.random() < 0.55 else "diesel"
    density = density_of(product)
    per_degree = expansion(density + rng.normal(0, 6))
    vapour = rng.uniform(0.03, 0.2) if product == "petrol" else 0.0
    capacity = rng.uniform(20_000, 50_000)
    hole = rng.uniform(*_MID_WALL) * (scenario.leak is LeakShape.mid_wall)
    trade = draw_trade(times, *opening_hours, scenario.never_idle, rng)
    kinds = site.unnamed[truth.tank] = unnamed.draw_kinds(scenario.unnamed, habit_rng) if scenario.unnamed else []
    if Unnamed.trade in kinds:
        trade = unnamed.draw_any_trade(times, habit_rng)
    elif Habit.truck_stop in site.habits:
        trade = unnamed.draw_sales(times, np.full(len(times), 30 / 48), 280.0, habit_rng)
    started = trade.draw_starts(habit_rng)
    running_hours = times / HOUR
    if scenario.leak is LeakShape.line:
        running_hours = trade.pumped_by(times, started)
    elif scenario.leak is LeakShape.past_meter:
        running_hours = 24 * ((running_hours + opening_hours[0] - _EVENING_HOUR) // 24)
    elif scenario.leak is LeakShape.unnamed:
        running_hours = unnamed.draw_loss_hours(times, trade, habit_rng)
    is_hole = scenario.leak not in (LeakShape.line, LeakShape.past_meter, LeakShape.unnamed)
    leak = _leak_from_full_tank(times, truth, scenario.leak, running_hours)
    losses = Losses(
        vapour_lph=vapour,
        hole_l=leak * is_hole,
        hole_height=hole,
        taken_l=leak * (not is_hole) + _stolen(times, scenario) * (not truth.start),
        sales_vapour_share=0.0015 * (product == "petrol" and Habit.heavy_vapour in site.habits),
        shift_scale=scenario.shift_scale,
    )
    course = run_tank(times, trade, capacity * (1 + scenario.manifolds), per_degree, losses, rng)
    stocks = {truth.tank: course.net}
    if scenario.manifolds:
        pair = split_over_siphon(course, times, leaks_from_first=int(truth.tank) % 2 == 1)
        stocks = {truth.tank + "a": pair[0], truth.tank + "b": pair[1]}
    gauges = {
        name: read_gauge(times, net, course, capacity, per_degree, scenario.gauge, rng) for name, net in stocks.items()
    }
    first = next(iter(stocks))
    site.meters[truth.tank] = 1 + rng.uniform(-0.003, 0.003)
    metered = trade.volumes * (site.meters[truth.tank] + rng.normal(0, 0.003, len(trade.volumes)))
    metered *= _meter_error(site, trade.ended, habit_rng)
    for gauge in gauges.values():
        _adopt_in_gauge(site.habits, gauge, capacity, trade, habit_rng)
        for kind in kinds:
            unnamed.disturb_gauge(kind, gauge, course, trade, habit_rng)
    reported = Reported(gauges, trade.ended, metered, _tickets(site, first, course, per_degree, rng))
    if scenario.glitches:
        reported.tickets = [ticket for ticket in reported.tickets if rng.random() > 0.02]
        for gauge in gauges.values():
            add_glitches(gauge, rng)
    for fault, start in site.fault_starts.items():
        strike(fault, reported, start)

    site.truths.append(truth)
    site.leaked[truth.tank] = course.leaked
    site.deliveries += reported.tickets
    stamps = reported.sale_times
    if Unnamed.warped_sales in kinds:
        stamps = unnamed.warp(stamps, times, habit_rng)
    ids = map(str, range(1, len(reported.sale_times) + 1))
    volumes = reported.sale_volumes.round(2).tolist()
    sales = list(map(Sale, stamps.tolist(), repeat(site.id), repeat(first), volumes, ids))
    if Habit.sale_starts in site.habits:
        for sale, start in zip(sales, started[np.isin(trade.ended, reported.sale_times)].tolist(), strict=True):
            sale.started = start
    site.sales += sales
    for name, gauge in gauges.items():
        columns = (gauge.volumes.round(3), gauge.temperatures.round(2), gauge.heights.round(2), gauge.water.round(1))
        values = (column[gauge.sent].tolist() for column in columns)
        site.readings += map(
            Reading, gauge.times[gauge.sent].tolist(), repeat(site.id), repeat(name), *values, repeat(product)
        )


def _adopt_in_gauge(
    habits: set[Habit], gauge: Readings, capacity: float, trade: Trade, rng: np.random.Generator
) -> None:
    if Habit.rough_meters in habits:
        roughen_chart(gauge, capacity, rng)
    if Habit.new_probe in habits:
        triple_noise(gauge, len(gauge.times) // 2, rng)
    if Habit.line_drains_back in habits:
        drain_back(gauge, trade.ended)
    if Habit.chart_jump in habits:
        gauge.volumes += 400 * (gauge.volumes > capacity * rng.uniform(0.45, 0.75))
    if Habit.damped_gauge in habits:
        gauge.volumes, gauge.heights = (unnamed.running_mean(shown, 3) for shown in (gauge.volumes, gauge.heights))


def _leak_from_full_tank(times: Array, truth: Truth, shape: LeakShape, running_hours: Array) -> Array:
    """Litres in the interval before each reading. `running_hours` is the cumulative time in which it can leak."""
    if not truth.start:
        return np.zeros(len(times))
    open_share = np.diff(times.clip(truth.start, truth.stop)) / np.diff(times)
    size = ((times[1:] - truth.start) / _GROWS_FOR).clip(0, 1) if shape is LeakShape.growing else 1.0
    return np.concatenate(([0.0], truth.rate_lph * size * open_share * np.diff(running_hours)))


def _stolen(times: Array, scenario: Scenario) -> Array:
    litres = np.zeros(len(times) + 1)
    if theft := scenario.theft:
        litres[times.searchsorted(START + (theft.day + np.arange(theft.nights)) * DAY)] = theft.litres
    return litres[:-1]


def _meter_error(site: SimulatedSite, sale_times: Array, rng: np.random.Generator) -> Array:
    """What the site's habits multiply each sale by."""
    error = np.ones(len(sale_times))
    if Habit.rough_meters in site.habits:
        days = site.times[::48]
        # With the chart's error, about half of tanks are over 1% out and a quarter over 2%, as in real books.
        error += rng.laplace(0, 0.013) + np.interp(sale_times, days, rng.normal(0, 0.0002, len(days)).cumsum())
    if Habit.meter_step in site.habits:
        error -= 0.015 * (sale_times > site.times[len(site.times) // 2])
    return error


def _tickets(
    site: SimulatedSite, tank: str, course: Course, per_degree: float, rng: np.random.Generator
) -> list[Delivery]:
    stamps_start = rng.random() < 0.5
    return [
        Delivery(
            float(drop.ended),
            site.id,
            tank,
            float(round(drop.net / correction_factor(per_degree, drop.temperature) * rng.normal(1, 0.001))),
            str(number),
            float(drop.started) if stamps_start else None,
            round(drop.temperature + rng.normal(0, 0.3), 1),
        )
        for number, drop in enumerate(course.drops, start=1)
    ]
