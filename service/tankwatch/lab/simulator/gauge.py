"""What a gauge makes of the truth: thermal layering, settling, noise, chart error and rounding."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from tankwatch.lab.simulator.physics import HEIGHT_SHARES, VOLUME_SHARES, Course
from tankwatch.lab.simulator.scenario import Gauge
from tankwatch.messages.units import DAY, HOUR, US_GALLON
from tankwatch.packing import Array
from tankwatch.reconcile.interval import HALF_HOUR


@dataclass(slots=True)
class Readings:
    times: Array
    volumes: Array
    heights: Array
    temperatures: Array
    water: Array
    sent: Array
    noise: float
    """Of a calm reading, in litres."""

    def move(self, litres: Array) -> None:
        """Put the volumes out by so much, and the heights with them."""
        slope = np.ptp(self.heights) / max(np.ptp(self.volumes), 1.0)
        self.volumes, self.heights = (self.volumes + litres).clip(1.0), self.heights + litres * slope


def _fading(pushes: Array, hours: float) -> Array:
    return np.asarray(lfilter([1.0], [1.0, -np.exp(-HALF_HOUR / (hours * HOUR))], pushes))


def read_gauge(
    times: Array, net: Array, course: Course, capacity: float, per_degree: float, kind: Gauge, rng: np.random.Generator
) -> Readings:
    count, diameter = len(times), rng.uniform(2200, 2900)
    growth = per_degree * (course.temperature - 15)
    gross = net * np.exp(growth * (1 + 0.8 * growth))
    poured = np.diff(net, prepend=net[0]).clip(0) / capacity
    poured *= poured > 0.01
    # The shell gives under a new load, and the surface takes a while to calm.
    gross += _fading(poured * (rng.normal(2, 2) + 2 * rng.standard_t(2, count).clip(-15, 15)), rng.uniform(0.7, 2.5))
    noise = float(np.exp(rng.uniform(np.log(0.03), np.log(0.75))))
    roughness = noise * (1 + 4 * _fading(poured, 1.0))
    gross += roughness * rng.standard_t(8, count) + rng.normal(0, 0.015, count).cumsum()
    # The probe's thermometers miss the layers that a delivery leaves, and feel the day's heat.
    jumps = np.diff(course.temperature, prepend=course.temperature[0]) * (poured > 0)
    layering = _fading(
        jumps * (rng.uniform(0, 0.3) ** 2 + 0.008 * rng.standard_t(2, count).clip(-15, 15)), rng.uniform(3, 14)
    )
    daily = rng.uniform(0, 0.008) * np.sin(2 * np.pi * (times / DAY + rng.uniform()))
    temperatures = course.temperature - layering + daily + rng.normal(0, 0.003, count)

    heights = np.interp(gross / capacity, VOLUME_SHARES, HEIGHT_SHARES) * diameter
    if kind is Gauge.millimetre:
        heights = heights.round()
    true_share = np.interp(heights / diameter, HEIGHT_SHARES, VOLUME_SHARES)
    bow, twist = rng.normal(0, 0.005), rng.normal(0, 0.002)
    charted = (
        true_share * rng.normal(1, 0.005) + bow * np.sin(np.pi * true_share) + twist * np.sin(2 * np.pi * true_share)
    )
    step = {Gauge.litre: 1.0, Gauge.gallon: US_GALLON}.get(kind, 0.01)
    volumes = (charted * capacity / step).round() * step
    return Readings(times.copy(), volumes, heights, temperatures, np.full(count, 5.0), np.ones(count, bool), noise)


def add_glitches(readings: Readings, rng: np.random.Generator) -> None:
    count = len(readings.times)
    spikes = rng.random(count) < 0.002
    readings.volumes += spikes * rng.choice((-1, 1), count) * rng.lognormal(2.3, 0.8, count)
    for start in np.flatnonzero(rng.random(count) < 0.0004):
        readings.sent[start : start + rng.integers(1, 30)] = False


def roughen_chart(readings: Readings, capacity: float, rng: np.random.Generator) -> None:
    """Add the waves of a tilted or dented tank. They put the chart's slope out by a percent or two."""
    waves = np.arange(1, 6)
    slopes = rng.normal(0, 0.012, len(waves)) / waves
    shapes = np.sin(np.pi * np.outer(readings.volumes / capacity, waves)) / (np.pi * waves)
    readings.volumes += capacity * shapes @ slopes


def drain_back(readings: Readings, sale_times: Array) -> None:
    """The pipe empties into the tank over the hours after each sale."""
    last_sale = np.concatenate((readings.times[:1], sale_times))[sale_times.searchsorted(readings.times, "right")]
    readings.move(12 * -np.expm1((last_sale - readings.times) / (4 * HOUR)))


def triple_noise(readings: Readings, first: int, rng: np.random.Generator) -> None:
    readings.volumes[first:] += np.sqrt(8) * readings.noise * rng.standard_t(8, len(readings.times) - first)
