"""From what a forecourt reports to what each tank did: grades, nozzles, totalisers and strapping tables."""

import math
from bisect import bisect_left

from msgspec import Struct

from tankwatch.errors import Rejected
from tankwatch.messages.records import Reading, Sale
from tankwatch.messages.units import DAY, HOUR, UNITS
from tankwatch.settings.pipeline import SiteSettings

# Faster than any bank of dispensers. A totaliser that gains more has been swapped.
_MAX_FLOW_LPH = 30_000.0
_LEAP, _KNOWN_AFTER = 4, 20


def shares_of(sale: Sale, site: SiteSettings) -> dict[str, float]:
    """The tanks that a sale drew on. A till that has one column for it may put a grade in `tank_id`."""
    source = sale.tank
    if source is None:
        source = (
            site.nozzles.get(f"{sale.pump}/{sale.nozzle}")
            or site.nozzles.get(sale.nozzle or "")
            or (sale.grade if sale.grade in site.grades else None)
        )
    if source is None:
        if sale.nozzle is None and sale.grade is None:
            raise Rejected("missing_field", "tank_id: a sale needs a tank_id, nozzle or grade")
        named = f"nozzle {sale.nozzle!r}" if sale.nozzle is not None else f"grade {sale.grade!r}"
        raise Rejected("unknown_source", f"the settings of site {sale.site!r} do not say which tank {named} draws on")
    blend = site.grades.get(source, source)
    shares: dict[str, float] = {}
    for tank, share in ({blend: 1.0} if isinstance(blend, str) else blend).items():
        group = site.group_of.get(tank, tank)
        shares[group] = shares.get(group, 0.0) + share
    return shares


def volume_from_height(reading: Reading, site: SiteSettings) -> float:
    table = site.tank(reading.tank).strapping
    if table is None or reading.height is None:
        raise Rejected("missing_field", "volume: a reading needs a volume, or a height and a strapping table")
    units = UNITS[site.units]
    height = reading.height / units.millimetres
    if not table[0][0] <= height <= table[-1][0]:
        raise Rejected("invalid_field", f"height: {height:g} is outside the tank's strapping table")
    above = max(bisect_left(table, (height,)), 1)
    (low, low_volume), (high, high_volume) = table[above - 1], table[above]
    return (low_volume + (high_volume - low_volume) * (height - low) / (high - low)) * units.litres


class Totaliser(Struct, gc=False):
    """A meter that reports a running total."""

    time: float
    total: float
    # A total that fits no sale. It is believed when the next one follows on from it.
    doubted: float | None = None
    # The most that it has gained from one total to the next, and in how many tries.
    largest: float = 0.0
    gains: int = 0

    def advance(self, time: float, total: float, site: SiteSettings) -> tuple[float, bool]:
        """Return the litres sold since the last believed total, and whether some may have gone uncounted."""
        limit = _MAX_FLOW_LPH * max(time - self.time, 60) / HOUR
        # A night's silence is no reason to believe a leap, so the meter's own past bounds it too.
        usual = _LEAP * self.largest + _MAX_FLOW_LPH / 6 if self.gains >= _KNOWN_AFTER else 2 * _MAX_FLOW_LPH
        limit = min(limit, usual * max((time - self.time) / DAY, 1.0) * (1 if time - self.time < DAY / 2 else _LEAP))
        sold, uncertain = total - self.total, False
        if self.doubted is not None and total > self.doubted > self.total:
            # The leap has lasted. That more time has passed since does not make it a sale.
            sold = math.inf
        if sold < 0:
            sold += self._rollover(site)
        if sold < 0 and total <= min(limit, self.total / 2):
            sold, uncertain = total, True
        elif not 0 <= sold <= limit:
            if self.doubted is None or not 0 < total - self.doubted <= limit:
                self.doubted = total
                return 0.0, True
            sold, uncertain = total - self.doubted, True
        self.time, self.total, self.doubted = time, total, None
        self.largest, self.gains = max(self.largest, sold), self.gains + (sold > 0)
        return sold, uncertain

    def _rollover(self, site: SiteSettings) -> float:
        """The total at which the meter returns to 0, if it was near enough to have done so; else 0."""
        litres = UNITS[site.units].litres
        shown = self.total / litres
        rollover = site.totaliser_rollover or 10 ** max(math.floor(math.log10(max(shown, 1))) + 1, 4)
        return rollover * litres if shown >= 0.9 * rollover else 0.0
