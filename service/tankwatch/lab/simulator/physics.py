"""What really happens in a tank: trade, deliveries, temperature, vapour and leaks."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from tankwatch.messages.units import DAY, HOUR, MINUTE
from tankwatch.packing import Array
from tankwatch.reconcile.interval import HALF_HOUR

# The share of a horizontal cylinder's volume below each share of its height.
HEIGHT_SHARES = np.linspace(0, 1, 4001)
_angles = 2 * np.arccos(1 - 2 * HEIGHT_SHARES)
VOLUME_SHARES = (_angles - np.sin(_angles)) / (2 * np.pi)

_FULL = 0.89
_VAPOUR_LINGERS_HOURS = 4.0
# Relative trade in each local hour.
_TRADE = np.array([6, 4, 3, 3, 8, 30, 70, 110, 120, 100, 90, 90, 95, 95, 95, 105, 120, 125, 105, 75, 55, 40, 25, 12.0])


@dataclass(frozen=True, slots=True)
class Trade:
    ended: Array
    volumes: Array
    """Gross litres that left the tank."""
    litres_a_minute: float = 38.0

    def dispensed_by(self, times: Array) -> Array:
        """Cumulative litres, counting the part of a sale that is under way."""
        durations = self.volumes / self.litres_a_minute * MINUTE
        done = np.concatenate(([0.0], self.volumes.cumsum()))[np.searchsorted(self.ended, times, "right")]
        straddled = np.searchsorted(times, self.ended - durations)
        inside = straddled < len(times)
        straddled, ended, durations = straddled[inside], self.ended[inside], durations[inside]
        share = np.where(times[straddled] < ended, 1 - (ended - times[straddled]) / durations, 0)
        total: Array = done + np.bincount(straddled, share * self.volumes[inside], len(times))
        return total

    def pumped_by(self, times: Array, started: Array) -> Array:
        """Cumulative hours in which at least one of the sales, begun at `started`, kept the pump running."""
        moments = np.concatenate((started, self.ended))
        order = moments.argsort(kind="stable")
        running = np.where(order < len(started), 1, -1).cumsum()[:-1] > 0
        seconds = np.concatenate(([0.0], (np.diff(moments[order]) * running).cumsum()))
        return np.asarray(np.interp(times, moments[order], seconds) / HOUR)

    def draw_starts(self, rng: np.random.Generator) -> Array:
        """The pump also runs while the customer lifts the nozzle and hangs it up."""
        seconds = self.volumes / self.litres_a_minute * MINUTE + rng.uniform(5, 40, len(self.ended))
        return np.asarray((self.ended - seconds).round())


@dataclass(frozen=True, slots=True)
class Losses:
    """What leaves a tank apart from its sales. Arrays have one value for each reading."""

    vapour_lph: float
    """From a half-empty tank at 20 °C."""
    hole_l: Array
    """What the hole would let out of a full tank."""
    hole_height: float
    """As a share of the full height."""
    taken_l: Array
    """Line leaks and thefts, which do not depend on the level."""
    sales_vapour_share: float
    shift_scale: float


@dataclass(frozen=True, slots=True)
class Drop:
    started: float
    ended: float
    net: float
    temperature: float


@dataclass(frozen=True, slots=True)
class Course:
    """A tank's true state at each reading."""

    net: Array
    temperature: Array
    leaked: Array
    drops: list[Drop]


def draw_trade(times: Array, utc_offset: int, closes: bool, never_idle: bool, rng: np.random.Generator) -> Trade:
    profile = _TRADE + (60 if never_idle else rng.exponential(0.7))
    if closes and not never_idle:
        profile = profile * (_TRADE > 12)
    daily_sales = rng.uniform(250, 330) if never_idle else rng.uniform(40, 290)
    days = ((times - times[0]) // DAY).astype(int)
    rates = profile[(times // HOUR + utc_offset).astype(int) % 24] / profile.sum() / 2 * daily_sales
    counts = rng.poisson(rates * rng.lognormal(0, 0.12, days[-1] + 1)[days])
    counts = np.maximum(counts, int(never_idle))[:-1]
    ended = np.sort(np.repeat(times[:-1], counts) + rng.integers(1, int(HALF_HOUR) + 1, counts.sum()))
    return Trade(ended, rng.lognormal(math.log(35), 0.5, len(ended)).clip(3, 250))


def harmless_loss(count: int, shift_scale: float, rng: np.random.Generator) -> Array:
    """L/h that no covariate explains: a slow wander, weather lasting days, and shifts lasting weeks."""

    def wander(deviation: float, days: float) -> Array:
        kept = math.exp(-HALF_HOUR / (days * DAY))
        shocks = rng.normal(0, deviation * math.sqrt(1 - kept * kept), count)
        shocks[0] = rng.normal(0, deviation)
        return np.asarray(lfilter([1.0], [1.0, -kept], shocks))

    loss = wander(rng.uniform(0.005, 0.04), 20) + wander(rng.uniform(0.0, 0.02), 1.5)
    for _ in range(rng.poisson(count * HALF_HOUR / (40 * DAY))):
        start = rng.integers(count)
        loss[start : start + int(rng.uniform(3, 30) * 48)] += rng.normal(0, 0.15) * shift_scale
    return loss


def run_tank(
    times: Array, trade: Trade, capacity: float, per_degree: float, losses: Losses, rng: np.random.Generator
) -> Course:
    """Step through the readings."""
    season = np.cos(2 * np.pi * (times / DAY / 365.25 - 0.08))
    ground = rng.uniform(15, 24) + rng.uniform(2, 5) * season
    air = ground + 4 * season
    relaxation = HALF_HOUR / (rng.uniform(3, 7) * DAY)
    sold = np.diff(trade.dispensed_by(times), prepend=0.0)
    lingers = math.exp(-HALF_HOUR / (_VAPOUR_LINGERS_HOURS * HOUR))
    vented = lfilter([losses.sales_vapour_share * (1 - lingers)], [1.0, -lingers], sold)
    heights = np.interp(np.linspace(0, 1, 1001), VOLUME_SHARES, HEIGHT_SHARES)
    hole = losses.hole_height
    flows = np.sqrt(((heights / heights[int(_FULL * 1000)] - hole) / (1 - hole)).clip(0, 1)).tolist()

    net, temperature, leaked = capacity * rng.uniform(0.5, _FULL), float(ground[0]), 0.0
    reorder, to_come = 0.35, 0.0
    drops: list[Drop] = []
    rows = []
    harmless_lph = harmless_loss(len(times), losses.shift_scale, rng) + 2 * vented
    columns = (column.tolist() for column in (times, sold, ground, air, harmless_lph, losses.hole_l, losses.taken_l))
    for time, gross_sold, soil, outside, harmless, when_full, taken in zip(*columns, strict=True):
        fill = net / capacity
        lost = min(when_full * flows[int(min(max(fill, 0), 1) * 1000)] + taken, net / 2) if when_full or taken else 0.0
        leaked += lost
        evaporated = losses.vapour_lph * 2 * (1 - fill) * math.exp(0.05 * (temperature - 20))
        net -= gross_sold * (1 - per_degree * (temperature - 15)) + lost + (evaporated + harmless) / 2
        temperature += (soil - temperature) * relaxation
        if fill < reorder and not to_come:
            started = round(time - rng.uniform(0, HALF_HOUR - 1))
            to_come = capacity * (rng.uniform(_FULL - 0.04, _FULL) - fill)
            drops.append(Drop(started, started + round(to_come / 700 * MINUTE), to_come, outside + rng.normal(0, 2.5)))
            reorder = rng.uniform(0.2, 0.4)
        if to_come:
            drop = drops[-1]
            left = drop.net * max(drop.ended - time, 0) / (drop.ended - drop.started)
            temperature += (drop.temperature - temperature) * (to_come - left) / (net + to_come - left)
            net, to_come = net + to_come - left, left
        rows.append((net, temperature, leaked))
    nets, temperatures, leaks = np.array(rows).T
    return Course(nets, temperatures, leaks, drops)


def split_over_siphon(course: Course, times: Array, leaks_from_first: bool) -> tuple[Array, Array]:
    """Sales draw on the first tank of a pair, deliveries fill both, and the siphon evens them out over hours."""
    changes, leaks = np.diff(course.net, prepend=course.net[0]), np.diff(course.leaked, prepend=0.0)
    pushes = np.minimum(changes + leaks, 0) + (-leaks if leaks_from_first else leaks)
    lead = lfilter([1.0], [1.0, -math.exp(-(times[1] - times[0]) / (2 * HOUR))], pushes)
    return (course.net + lead) / 2, (course.net - lead) / 2
