"""F1 on the generic series. Every method gets the same search, on other data than it is reported on."""

import math
from functools import partial

import numpy as np

from benchmarks.accuracy import published
from benchmarks.accuracy.detectors import DETECTORS, changes
from benchmarks.common import markdown, record
from tankwatch.lab.series import CHANGES, f1, gaussian_mixtures, jumping_mean

# Each round tries this many settings: the first at random, the others one or two steps from the best so far.
ROUNDS = (24, 12, 10, 10, 8)
# A trial of these takes a hundred times as long.
NEURAL_ROUNDS = {"AE": (5, 3), "MOCPD VAE": (5, 3)}


def _choices(name, tolerance):
    return {
        "window": [round(tolerance * share) for share in (0.7, 1, 1.4, 1.9, 2.4)],
        "overlap": [2, 3, 5],
        "memory": [6, 10, 15, 24],
        "sensitivity": DETECTORS[name][1],
        "quantile": [0.5, 0.975],
        "narrowing": [0.1, 1, 10, 100],
        "scaling": ["none", "standard"],
    }


def _f1(name, tolerance, scale, setting, series):
    """`scale` is the mean and the deviation of the start of the tuning series."""
    chosen = {key: values[setting[key]] for key, values in _choices(name, tolerance).items()}
    (samples, truth), window, memory = series, chosen["window"], chosen["memory"]
    if chosen["scaling"] == "standard":
        samples = (samples - scale[0]) / scale[1]
    # A stride that divides the distance between changes would meet each one at the same, lucky, point.
    stride = next(size for size in range(window // chosen["overlap"], window) if math.gcd(size, CHANGES[0]) == 1)
    options = {"window": window, "stride": stride, "warm_up": max(memory * stride, 2 * window), "buffer": 5}
    options |= {"min_memory": memory, "max_memory": memory, "narrowing": chosen["narrowing"]}
    options["quantile"] = chosen["quantile"]
    found = changes(name, chosen["sensitivity"], options, samples.tolist())
    return f1([change.index for _, change in found], truth, tolerance)


def _mean_f1(measure, all_series, setting):
    return np.mean([measure(setting, series) for series in all_series])


def _search(measure, pool, sizes, rounds):
    rng, tried = np.random.default_rng(0), {}
    for count in rounds:
        leaders, batch = sorted(tried, key=tried.get)[-2:], set()
        while len(batch) < count:
            places = rng.integers(0, list(sizes.values()))
            if leaders:
                moves = rng.choice((-1, 1), len(sizes)) * (rng.random(len(sizes)) < 0.3)
                places = (leaders[rng.integers(2)] + moves).clip(0, np.array(list(sizes.values())) - 1)
            batch |= {tuple(places.tolist())} - tried.keys()
        batch = sorted(batch)
        tried |= zip(batch, pool.map(measure, (dict(zip(sizes, places, strict=True)) for places in batch)), strict=True)
    return dict(zip(sizes, max(tried, key=tried.get), strict=True))


def tuned_f1(pool, name, tolerance, tuning, reported):
    start = tuning[0][0][:500]
    measure = partial(_f1, name, tolerance, (start.mean(), start.std()))
    choices = _choices(name, tolerance)
    best = _search(
        partial(_mean_f1, measure, tuning[:1] if name in NEURAL_ROUNDS else tuning),
        pool,
        {key: len(values) for key, values in choices.items()},
        NEURAL_ROUNDS.get(name, ROUNDS),
    )
    print(name, {key: choices[key][place] for key, place in best.items()}, flush=True)
    return np.mean(list(pool.map(partial(measure, best), reported)))


def _alternate_blocks(samples, is_change):
    """The recording's first half has a quarter of its changes, so its halves are no guide to each other."""
    blocks = np.split(np.array((samples, is_change)), np.flatnonzero(is_change)[3::4], axis=1)
    joined = (np.concatenate(blocks[first::2], axis=1) for first in (0, 1))
    return [(values, [at for at in np.flatnonzero(marks).tolist() if at]) for values, marks in joined]


def data_sets(hasc):
    """Each with the paper's tolerance, the series to tune on, and those to report on."""
    sets = {
        title: (25, *([(make(seed), CHANGES) for seed in seeds] for seeds in (range(1, 4), range(3005, 3011))))
        for title, make in (("Jumping Mean", jumping_mean), ("Gaussian Mixtures", gaussian_mixtures))
    }
    if hasc:
        tuning, reported = _alternate_blocks(*np.loadtxt(hasc, delimiter=",", skiprows=1).T)
        sets["HASC"] = (50, [tuning], [reported])
    return sets


def report(pool, hasc):
    sets = data_sets(hasc)
    rows = [
        (name, *published.beside([tuned_f1(pool, name, *plan) for plan in sets.values()], published.METHODS[name][2]))
        for name in DETECTORS
    ]
    record("paper.md", "series", markdown(("F1", *sets), rows))
    if hasc:
        report_hasc(hasc)


def report_hasc(hasc):
    """The whole recording, at the paper's window of 50, with each method's best sensitivity on it."""
    samples, is_change = np.loadtxt(hasc, delimiter=",", skiprows=1).T
    truth, rows = np.flatnonzero(is_change).tolist(), []
    for name in ("LIFEWATCH", "MOCPD mean", "MOCPD MMD"):
        scores = []
        for stride in (25, 5):
            options = {"window": 50, "stride": stride, "warm_up": 20 * stride, "buffer": 5, "narrowing": 10}
            options |= {"min_memory": 20, "max_memory": 20}
            runs = (changes(name, sensitivity, options, samples.tolist()) for sensitivity in DETECTORS[name][1])
            scores.append(max(f1([change.index for _, change in run], truth, 50) for run in runs))
        rows.append((name, *published.beside(scores[:1], published.METHODS[name][2][2:]), f"{scores[1]:.2f}"))
    blind = f1(list(range(100, len(samples), 100)), truth, 50)
    rows.append(("A change every 100 samples, whatever the data", f"{blind:.2f}", f"{blind:.2f}"))
    record("paper.md", "hasc", markdown(("F1 on HASC", "Collecting for 500 samples", "For 100"), rows))
