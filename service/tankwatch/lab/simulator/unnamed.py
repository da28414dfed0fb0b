"""Faults and losses that have no names: each is drawn at random, with its size, its shape, its start and its end.

Every fault here is bounded. The tank's true stock is untouched, so any alert that one causes is false.
"""

import math

import numpy as np
from scipy.signal import lfilter

from tankwatch.lab.simulator.gauge import Readings
from tankwatch.lab.simulator.physics import Course, Trade
from tankwatch.lab.simulator.scenario import Unnamed
from tankwatch.messages.units import DAY, HOUR, MINUTE
from tankwatch.packing import Array
from tankwatch.reconcile.interval import HALF_HOUR

Generator = np.random.Generator


def draw_kinds(among: tuple[Unnamed, ...], rng: Generator) -> list[Unnamed]:
    """One or two."""
    return [among[at] for at in rng.permutation(len(among))[: rng.integers(1, 3)]]


def _between(low: float, high: float, rng: Generator) -> float:
    """Each doubling is equally likely."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _draw_presence(times: Array, rng: Generator) -> Array:
    """From 0 to 1. A third of faults are older than the data, half never end, and half come and go gradually."""
    start = rng.uniform(times[0], times[-1]) if rng.random() < 2 / 3 else times[0] - 30 * DAY
    end = max(start, times[0]) + _between(2, 60, rng) * DAY if rng.random() < 0.5 else math.inf
    fade = _between(0.5, 10, rng) * DAY if rng.random() < 0.5 else 1.0
    return np.asarray(((times - start) / fade).clip(0, 1) * ((end - times) / fade).clip(0, 1))


def _draw_wave(turns: Array, rng: Generator) -> Array:
    """A sine, a square or a saw-tooth, between -1 and 1."""
    turns = turns + rng.random()
    sine = np.sin(2 * np.pi * turns)
    return np.asarray((sine, sine, np.tanh(6 * sine), 2 * (turns % 1) - 1)[rng.integers(4)])


def _trailing(values: Array, hours: float) -> Array:
    """What a sensor that takes so long to respond makes of the values."""
    kept = math.exp(-HALF_HOUR / (hours * HOUR))
    return np.asarray(lfilter([1 - kept], [1.0, -kept], values - values[0]) + values[0])


def _draw_shape(follows: str, times: Array, course: Course, trade: Trade, rng: Generator) -> Array:
    """Of about unit size."""
    fill = course.net / course.net.max()
    if follows == "clock":
        return _draw_wave(times / (DAY if rng.random() < 0.4 else _between(3 * HOUR, 14 * DAY, rng)), rng)
    if follows == "level":
        return np.asarray(np.sin(2 * np.pi * (fill * _between(0.3, 5, rng) + rng.random())))
    if follows == "level-steps":
        count = rng.integers(1, 5)
        return np.asarray((fill[:, None] > rng.uniform(0.35, 0.95, count)) @ rng.uniform(-3, 3, count))
    if follows == "sales":
        recent = _trailing(np.diff(trade.dispensed_by(times), prepend=0.0), _between(0.3, 12, rng))
        return np.asarray(recent / max(np.quantile(recent, 0.9), 1.0))
    ended = np.array([-math.inf, *(drop.ended for drop in course.drops)])
    last = ended.searchsorted(times, "right") - 1
    sizes = 1 + rng.uniform(0, 1) * rng.normal(size=len(ended))
    return np.asarray(sizes[last] * np.exp((ended[last] - times) / (_between(2, 96, rng) * HOUR)))


def _sticking(volumes: Array, play: float) -> Array:
    """A float that moves only once the surface is more than `play` litres from it."""
    shown = [float(volumes[0])]
    for volume in volumes[1:].tolist():
        shown.append(min(max(shown[-1], volume - play), volume + play))
    return np.array(shown)


def running_mean(values: Array, count: int) -> Array:
    return np.convolve(np.concatenate((np.full(count - 1, values[0]), values)), np.full(count, 1 / count), "valid")


def disturb_gauge(kind: Unnamed, gauge: Readings, course: Course, trade: Trade, rng: Generator) -> None:
    quantity, _, follows = kind.partition("-by-")
    presence, volumes = _draw_presence(gauge.times, rng), gauge.volumes
    if follows:
        error = presence * rng.choice((-1, 1)) * _draw_shape(follows, gauge.times, course, trade, rng)
        if quantity == "temperature":
            gauge.temperatures = gauge.temperatures + _between(0.1, 2, rng) * error
        else:
            gauge.move(_between(3, 100, rng) * error)
    elif kind is Unnamed.lag:
        is_mean, hours = rng.random() < 0.5, _between(0.1, 2, rng)
        lagging = running_mean(volumes, 2 + int(2 * hours)) if is_mean else _trailing(volumes, hours)
        gauge.move(presence * (lagging - volumes))
    elif kind is Unnamed.hysteresis:
        gauge.move(presence * (_sticking(volumes, _between(1, 40, rng)) - volumes))
    elif kind is Unnamed.noise:
        noise = _trailing(rng.standard_t(5, len(volumes)), _between(0.05, 3, rng))
        gauge.move(presence * _between(1, 20, rng) * noise / noise.std())


def warp(stamps: Array, times: Array, rng: Generator) -> Array:
    """The sales' times by a till that is out by up to an hour, in a way that changes, or that posts them late."""
    size = _between(1, 60, rng) * MINUTE
    wave = _draw_wave(stamps / _between(6 * HOUR, 30 * DAY, rng), rng)
    shift = (wave, rng.random(len(stamps)), -stamps % size / size)[rng.integers(3)]
    return np.asarray((stamps + size * shift * np.interp(stamps, times, _draw_presence(times, rng))).round())


def draw_any_trade(times: Array, rng: Generator) -> Trade:
    """From a few lorries to hundreds of cars, at any hours, and perhaps closed at weekends."""
    usual = _between(15, 400, rng)
    a_day = min(_between(600, 14_000, rng) / usual, 400)
    opens, length = rng.uniform(0, 24), rng.choice((24, rng.uniform(6, 22)))
    hours = (times / HOUR - opens) % 24
    rates = (hours < length) * np.exp(rng.uniform(0, 1.5) * _draw_wave(hours / rng.choice((12, 24)), rng))
    days = ((times - times[0]) // DAY).astype(int)
    rates *= rng.lognormal(0, rng.uniform(0.05, 0.4), days[-1] + 1)[days]
    rates *= np.where(days % 7 < 5, 1.0, rng.choice((0.0, 0.5, 1.0, 1.5)))
    return draw_sales(times, rates / rates.mean() * a_day / 48, usual, rng)


def draw_sales(times: Array, counts: Array, usual_l: float, rng: Generator) -> Trade:
    """`counts` is the mean number in each interval. Large sales come from fast pumps."""
    drawn = rng.poisson(counts[:-1])
    ended = np.sort(np.repeat(times[:-1], drawn) + rng.integers(1, int(HALF_HOUR) + 1, drawn.sum()))
    volumes = rng.lognormal(math.log(usual_l), 0.45, len(ended)).clip(3, 4 * usual_l)
    return Trade(ended, volumes, 120.0 if usual_l > 100 else 38.0)


def draw_loss_hours(times: Array, trade: Trade, rng: Generator) -> Array:
    """When a loss runs, as a cumulative count that gains 24 in an average day.

    It runs all the time, at certain hours, or with the sales. It is steady, or it comes in a few pieces a day.
    """
    timetable = (times / HOUR - rng.uniform(0, 24)) % 24 < rng.uniform(2, 16)
    weights = (np.ones(len(times)), timetable, np.diff(trade.dispensed_by(times), prepend=0.0))[rng.integers(3)]
    weights = weights / weights.mean()
    if rng.random() < 0.4:
        weights = rng.poisson(weights * _between(1, 6, rng) / 48)
    return np.asarray(weights.cumsum() / weights.mean() / 2)
