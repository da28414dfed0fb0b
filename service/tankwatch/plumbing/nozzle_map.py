"""Which tanks each nozzle really draws on. A tank's fall in each half hour is a share of each nozzle's sales."""

import json
from collections.abc import Mapping

import numpy as np
from scipy.optimize import nnls

from tankwatch import tuning
from tankwatch.packing import Array
from tankwatch.reconcile.nozzles import SHARED_COLUMNS, SLOT, NozzleSales

NozzleMap = dict[str, dict[str, float]]


def map_nozzles(falls: Mapping[str, Array], sales: list[NozzleSales], first_slot: int) -> NozzleMap:
    """`falls` has each tank's, for each half hour from that slot."""
    table = np.array(list(falls.values()))
    sold: dict[str, Array] = {}
    for tank in sales:
        columns = tank.table
        slots = columns[SLOT].astype(int) - first_slot
        inside = (slots >= 0) & (slots < table.shape[1])
        for name, litres in zip(tank.names, columns[SHARED_COLUMNS:], strict=True):
            sold[name] = sold.get(name, 0) + np.bincount(slots[inside], litres[inside], table.shape[1])
    names = sorted(name for name, litres in sold.items() if litres.any())
    if not names:
        return {}
    by_nozzle = np.array([sold[name] for name in names])
    total = by_nozzle.sum(axis=0)
    # This leaves out loads, gaps, and sales that name no nozzle.
    usable = (total > 0) & (np.abs(table.sum(axis=0) - total) < tuning.ALIKE_SHARE * total)
    if np.count_nonzero(usable) < len(names) + tuning.FEWEST_FALLS:
        return {}
    shares = np.array([nnls(by_nozzle.T[usable], fall[usable])[0] for fall in table]).T
    return {name: _rounded(list(falls), own) for name, own in zip(names, shares, strict=True) if own.any()}


def _rounded(tanks: list[str], shares: Array) -> dict[str, float]:
    """In twentieths that add up to 1. A small share is noise."""
    shares = shares * (shares >= min(2 * tuning.CHART_UNKNOWN_ERROR * shares.sum(), shares.max()))
    parts = np.diff((20 * shares.cumsum() / shares.sum()).round(), prepend=0)
    return {tank: float(part) / 20 for tank, part in zip(tanks, parts, strict=True) if part}


def as_settings(found: NozzleMap) -> str:
    """As TOML. A nozzle that blends gets a grade of its own."""

    def inline(pairs: Mapping[str, str]) -> str:
        return f"{{ {', '.join(f'{quoted(name)} = {value}' for name, value in pairs.items())} }}"

    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    sources = {name: next(iter(tanks)) if len(tanks) == 1 else f"blend {name}" for name, tanks in found.items()}
    blends = {
        sources[name]: inline({tank: str(share) for tank, share in tanks.items()})
        for name, tanks in found.items()
        if len(tanks) > 1
    }
    nozzles = f"nozzles = {inline({name: quoted(source) for name, source in sources.items()})}"
    return f"{nozzles} and grades = {inline(blends)}" if blends else nozzles
