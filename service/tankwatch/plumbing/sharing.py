"""Finds the tanks that share fuel, by conservation: what one lacks, the others have.

Variances are summed over blocks of two hours. A block tells something of a set of tanks when one of them is out by more
than meters and timing can explain, and the set had no load. It cancels when

    |sum of the variances| < CANCELS_TO x the largest of them

Unrelated tanks cancel in about one such block in six. Counting blocks, and not litres, keeps one transfer from linking
two tanks. A leak does not cancel, so it stays in the sum.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from tankwatch import tuning
from tankwatch.packing import Array

Cause = Literal["siphon", "booked_across"]
_BLOCK = 4


class Blocks:
    """One row a tank. `variances` and `sales` come with a column for each half hour."""

    def __init__(self, variances: Array, sales: Array) -> None:
        self._by_slot = variances, sales
        self._variances, sold = (table.reshape(len(table), -1, _BLOCK).sum(axis=2) for table in (variances, sales))
        self._is_out = np.abs(self._variances) > tuning.STEP_PIECE_L + tuning.CHART_UNKNOWN_ERROR * sold

    def tally(self, members: list[int]) -> tuple[int, int]:
        """How many blocks tell something of these tanks, and how many of those cancel."""
        variances = self._variances[members]
        total = variances.sum(axis=0)
        tells = self._is_out[members].any(axis=0) & (total < tuning.SMALLEST_LOAD_L)
        cancels = np.abs(total) < tuning.CANCELS_TO * np.abs(variances).max(axis=0)
        return int(tells.sum()), int((tells & cancels).sum())

    def uncancelled(self, members: list[int], slots: int) -> float:
        """The sum's mean square over that of its parts, in the first so many half hours. Unrelated tanks give 1."""
        variances = self._variances[members, : slots // _BLOCK]
        variances = variances[:, variances.sum(axis=0) < tuning.SMALLEST_LOAD_L]
        # No one block may decide it.
        variances = variances / np.maximum(np.abs(variances).max(axis=0, initial=0), tuning.STEP_PIECE_L)
        return float(((variances.sum(axis=0) ** 2).sum() + 1) / ((variances**2).sum() + 1))

    def groups(self) -> list[list[int]]:
        found: list[list[int]] = []
        free = np.ones(len(self._variances), bool)
        counts = self._is_out.sum(axis=1)
        for seed in np.argsort(-counts, kind="stable").tolist():
            if free[seed] and counts[seed] >= tuning.SHARING_BLOCKS and (members := self._grow(seed, free)):
                found.append(sorted(members))
                free[members] = False
        return found

    def _grow(self, seed: int, free: Array) -> list[int]:
        """Add whichever tank best cancels the sum so far, for as long as one clearly does."""
        members, total = [seed], self._variances[seed]
        best: list[int] = []
        left = float(_size(total))
        while True:
            sizes = np.where(free, _size(total + self._variances), np.inf)
            sizes[members] = np.inf
            # Once the sum cancels, chance alone can make it a little smaller.
            if sizes.min() > left * (tuning.SHARING_BLOCKS_SHARE if best else 1.0):
                return best
            members.append(int(sizes.argmin()))
            total, left = total + self._variances[members[-1]], float(sizes.min())
            telling, cancelling = self.tally(members)
            if telling >= tuning.SHARING_BLOCKS and cancelling >= tuning.SHARING_BLOCKS_SHARE * telling:
                best = members.copy()

    def cause(self, members: list[int]) -> Cause:
        """A siphon raises a tank's level. Sales that are booked across only hold it up."""
        variances, sales = (table[members] for table in self._by_slot)
        rises = (variances - sales > tuning.SMALLEST_SALE_L) & (variances.sum(axis=0) < tuning.STEP_SINGLE_L)
        return "siphon" if rises.sum() >= tuning.PATTERN_INTERVALS or self._is_levelled(members) else "booked_across"

    def _is_levelled(self, members: list[int]) -> bool:
        """A siphon also moves fuel while nothing is sold."""
        variances, sales = (table[members] for table in self._by_slot)
        moves = (np.abs(variances).min(axis=0) > tuning.FLAT_L) & ~sales.any(axis=0)
        return bool(moves.sum() >= tuning.PATTERN_INTERVALS)


def _size(variances: Array) -> Array:
    """A sum in which a load, or a gap, counts for no more than a large variance does."""
    return np.asarray(np.fmin(np.abs(variances), tuning.SMALLEST_LOAD_L / 2).sum(axis=-1))


class Neighbour(NamedTuple):
    variances: Array
    sales: Array
    ticketed: float
    """The litres on its tickets for the same hours."""


def receiver(own: Array, others: Mapping[str, Neighbour], litres: float) -> str | None:
    """The one tank that rose by what this one lost over the same half hours, perhaps on top of a load."""
    lost, misses = -float(own.sum()), {}
    for name, (variances, _, ticketed) in others.items():
        # A load hides what came with it. Its ticket can show that, and so can the half hours beside it.
        is_plain = variances < lost + tuning.SMALLEST_LOAD_L
        whole, plain = float(variances.sum()), (float(variances @ is_plain), 0.0, -float(own @ is_plain))
        for gained, load, due in ((whole, 0.0, lost), (whole, ticketed, lost), plain):
            slack = tuning.CHART_UNKNOWN_ERROR * due + tuning.STEP_PIECE_L + tuning.SHORT_DELIVERY_SHARE * load
            if (miss := abs(gained - load - due)) < min(slack, due / 4) and due > lost / 4:
                misses[name] = miss
    return min(misses, key=misses.__getitem__) if misses and lost > (1 - 2 * tuning.ALIKE_SHARE) * litres else None


def went_next_door(own: Array, others: Mapping[str, Neighbour]) -> bool:
    """Whether neighbours gained most of what this tank lost, half hour by half hour."""
    lost = (-own).clip(0)
    # A rough chart makes a tank seem to gain a share of its sales, which could pass for a small loss.
    share = tuning.ALIKE_SHARE * (lost.mean() < tuning.SMALLEST_MOVE_L)
    beyond = (np.sign(one) * (np.abs(one) - share * sales).clip(0) for one, sales, _ in others.values())
    gains = [float((gain.clip(-lost, lost) * (gain < 2 * lost + tuning.STEP_PIECE_L)).sum()) for gain in beyond]
    # Among many neighbours, small matches add up by chance.
    gained = sum(gain for gain in gains if gain > tuning.ALIKE_SHARE * lost.sum())
    return bool(gained > lost.sum() / 2 > 0)
