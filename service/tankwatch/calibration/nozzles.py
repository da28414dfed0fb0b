"""How far each nozzle's meter is from its tank's others.

For an interval in which nozzle j sold s[j] litres, with the level at v,

    loss = -sum of error[j] s[j] + (a + b v + c v²) sum of s[j] + d + noise

The second term is the chart and whatever all the meters share, and d is any leak. They are found afresh each day, so
only the differences between nozzles add up. An interval counts for less when a sale may have been
under way at either end.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from tankwatch import tuning
from tankwatch.packing import Array
from tankwatch.reconcile.nozzles import DOUBT, LOSS, SHARED_COLUMNS, SLOT, VOLUME, NozzleSales


class Nozzle(NamedTuple):
    name: str
    error: float
    """The share by which it counts too much."""
    deviation: float
    sales_share: float


class NozzleErrors(Struct):
    """Sums that fade over a month. `products` is for the nozzles' columns and then the loss."""

    products: Array = field(default_factory=lambda: np.zeros((1, 1)))
    sold: Array = field(default_factory=lambda: np.zeros(0))
    freedom: float = 0.0
    days: int = 0
    last_slot: float = 0.0

    def learn(self, sales: NozzleSales) -> None:
        table = sales.table
        # The doubt at an interval's end comes with the next interval.
        doubts, table = np.hypot(table[DOUBT, :-1], table[DOUBT, 1:]), table[:, :-1]
        usable = (table[SLOT] > self.last_slot) & np.isfinite(table[LOSS]) & table[SHARED_COLUMNS:].any(axis=0)
        if np.count_nonzero(usable) < tuning.FEWEST_FALLS:
            return
        table, self.last_slot = table[:, usable], float(table[SLOT, -1])
        by_nozzle, level = table[SHARED_COLUMNS:], table[VOLUME] / max(table[VOLUME].max(), 1.0)
        total = by_nozzle.sum(axis=0)
        shared = np.array((total, total * level, total * level**2, np.ones(len(total)))).T
        columns = np.vstack((by_nozzle, table[LOSS])).T
        weights = 1 / np.sqrt(1 + doubts[usable] ** 2 + (tuning.CHART_KNOWN_ERROR * total) ** 2)[:, None]
        for _ in range(tuning.PATTERN_INTERVALS):
            left = columns * weights - shared * weights @ np.linalg.lstsq(shared * weights, columns * weights)[0]
            misses = np.abs(left[:, -1:])
            weights = weights / np.maximum(misses / (tuning.GATE_SIGMAS * np.median(misses) + 1e-9), 1.0)
        kept, known = 1 - 1 / tuning.MONTH_D, len(self.sold)
        places = [known] * (len(by_nozzle) - known)
        self.products = np.insert(np.insert(self.products, places, 0, 0), places, 0, 1) * kept + left.T @ left
        self.sold = np.pad(self.sold, (0, len(places))) * kept + by_nozzle.sum(axis=1)
        self.freedom, self.days = self.freedom * kept + len(total) - shared.shape[1], self.days + 1

    def furthest(self, names: list[str], tank_error: float | None) -> Nozzle | None:
        """The one that is most surely out. Where the tank's own error is unknown, its middle nozzle is the standard."""
        count = len(self.sold)
        if count < (3 if tank_error is None else 2) or self.days < tuning.FAMILIAR_D or self.freedom < 2 * count:
            return None
        information, pulls, shares = self.products[:-1, :-1], self.products[:-1, -1], self.sold / self.sold.sum()
        # Holding the errors' mean at nothing makes the sums invertible.
        cover = np.linalg.inv(information + np.outer(shares, shares) * information.trace() + np.eye(count))
        errors, centring = -cover @ pulls, np.eye(count) - shares
        scatter = max(self.products[-1, -1] + errors @ pulls, 0.0) / (self.freedom - count)
        deviations = np.sqrt(scatter * (centring @ cover @ centring.T).diagonal().clip(0))
        apart = errors - np.median(errors)
        errors = apart if tank_error is None else errors + tank_error
        is_apart = np.abs(apart) > np.maximum(tuning.GATE_SIGMAS * deviations, tuning.TICKET_ERROR)
        if not is_apart.any():
            return None
        at = int(np.argmax((np.abs(errors) - deviations + 1) * is_apart))
        return Nozzle(names[at], float(errors[at]), float(deviations[at]), float(shares[at]))
