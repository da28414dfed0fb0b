"""MOCPD as a witness. It has no model, so it can see what the models miss.

It is given what the survey and the daily fit leave over, and watches the mean of that with the user's settings. A
second, small detector watches the logarithm of its size in the quietest hours, which shows a change of spread. With
`leaks.method = "paper"` it is given idle variances through the outlier filter instead, as in the paper.
"""

import math
from dataclasses import astuple
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.estimate.evidence import Loss
from tankwatch.messages.units import HOUR
from tankwatch.mocpd.algorithm import Change, Cursor, Memory, skip_to_next_window, step
from tankwatch.mocpd.outliers import OutlierFilter
from tankwatch.mocpd.parameters import Parameters
from tankwatch.mocpd.recall import step_with_recall
from tankwatch.packing import Array, Floats, coarse, doubles
from tankwatch.reconcile.interval import GAP, HALF_HOUR, Interval

_PER_HOUR = HOUR / HALF_HOUR
_SPREAD = Parameters(
    window=tuning.SPREAD_WINDOW_D * tuning.SPREAD_SAMPLES_A_DAY,
    stride=tuning.SPREAD_SAMPLES_A_DAY,
    min_memory=12,
    max_memory=30,
    buffer=5,
)


def signature(parameters: Parameters) -> str:
    """Differs between two sets of parameters exactly when they would detect differently."""
    values = astuple(parameters)
    return repr(values if parameters.measure == "mmd" else (*values[:-2], parameters.seed))


class Leftovers(NamedTuple):
    """One day's intervals, less all that the fit explains apart from their steady rate."""

    starts: Array
    variances: Array
    """In litres for each half hour."""
    quiet_noise: Array
    """What is left in the quietest intervals once the rate is taken out too."""


class ChangePoint(NamedTuple):
    onset: float
    shift_lph: float
    """Positive is more loss."""
    measure: str
    score: float
    threshold: float
    spread_ratio: float | None = None

    def loss(self, now: float) -> Loss:
        """The change lies somewhere inside the window, so the window's mean shows only part of it."""
        rate, age = self.shift_lph, (now - self.onset) / HOUR
        return Loss(rate=rate, low=rate / 2, high=4 * rate, age_hours=age, lost=rate * age)


class ChangePoints(Struct):
    """The part of the detectors' state that every sample changes."""

    signature: str
    outliers: OutlierFilter = field(default_factory=OutlierFilter)
    cursor: Cursor = field(default_factory=Cursor)
    # When each window that is still to be scored began.
    window_starts: Floats = field(default_factory=doubles)
    # The latest change point: when it was found, its score and its threshold.
    last_change: tuple[float, float, float] | None = None
    spread_cursor: Cursor = field(default_factory=Cursor)
    spread_memory: Memory = field(default_factory=Memory)

    def idle_sample(self, interval: Interval) -> float | None:
        is_idle = not (interval.sales or interval.flagged) and interval.end - interval.start <= GAP
        if is_idle and abs(interval.unmetered) <= tuning.LARGEST_SAMPLE_L:
            return self.outliers.clean(interval.unmetered)
        return None

    def observe_sample(
        self, parameters: Parameters, memory: Memory, start: float, now: float, sample: float
    ) -> ChangePoint | None:
        """The paper's Algorithm 1, which dates a change to the start of its window."""
        if self.cursor.count % parameters.stride == 0:
            self.window_starts.append(start)
            del self.window_starts[: -(parameters.window // parameters.stride + 1)]
        change = step(parameters, self.cursor, memory, sample)
        return (
            None
            if change is None
            else self._found(change, parameters, now, (parameters.window - 1) // parameters.stride)
        )

    def observe_day(self, parameters: Parameters, memory: Memory, day: Leftovers, now: float) -> list[ChangePoint]:
        found, cursor, stride = [], self.cursor, parameters.stride
        samples, first = day.variances.tolist(), cursor.count
        self.window_starts.fromlist(day.starts[-first % stride :: stride].tolist())
        at = 0
        while (at := skip_to_next_window(parameters, cursor, samples, at)) < len(samples):
            if change := step_with_recall(parameters, cursor, memory, samples[at], tuning.LEAST_CHANGE_LPH / _PER_HOUR):
                onset = change.index + _split(np.array(cursor.samples[-parameters.window :]))
                found.append(
                    self._found(change, parameters, now, (first + len(samples) - 1) // stride - onset // stride)
                )
            at += 1
        del self.window_starts[: -(parameters.window // stride + 1)]
        samples, cursor, at = (
            coarse(np.log(np.abs(day.quiet_noise) + tuning.SPREAD_FLOOR_L), 4).tolist(),
            self.spread_cursor,
            0,
        )
        while (at := skip_to_next_window(_SPREAD, cursor, samples, at)) < len(samples):
            if change := step(_SPREAD, cursor, self.spread_memory, samples[at], math.log(tuning.LEAST_SPREAD_RATIO)):
                began = now - tuning.SPREAD_WINDOW_D * 24 * HOUR
                found.append(ChangePoint(began, 0.0, "spread", change.score, change.threshold, math.exp(change.shift)))
            at += 1
        return found

    def _found(self, change: Change, parameters: Parameters, now: float, windows_ago: int) -> ChangePoint:
        self.last_change = (now, change.score, change.threshold)
        onset = self.window_starts[-min(1 + windows_ago, len(self.window_starts))]
        return ChangePoint(onset, -change.shift * _PER_HOUR, parameters.measure, change.score, change.threshold)

    def scores(self, memory: Memory, since: float) -> tuple[float | None, float | None]:
        """The score and threshold of a change point found since then, or else the latest."""
        change = self.last_change
        return change[1:] if change and change[0] >= since else (self.cursor.score, memory.threshold)


def _split(window: Array) -> int:
    """How many of a window's samples came before its change: where the sum of their departures is furthest out."""
    return int(np.abs((window - window.mean()).cumsum()).argmax())
