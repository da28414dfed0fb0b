"""Checks readings against the sizes and temperatures that fuel tanks have, which shows most wrong units."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from tankwatch.messages.records import Reading, Telemetry

# Buried tanks are about 1 to 4 m across and hold 2 to 200 m³. These bounds leave room on both sides.
_TALLEST_MM = 6000
_LOWEST_PEAK_MM = 400
_LITRES_PER_MM_AT_LOW_LEVEL = 25
_FEWEST_LITRES_PER_MM = 0.2
_WARMEST_C = 45


@dataclass(slots=True)
class _Tank:
    volume: float = 0.0
    height: float = 0.0
    temperatures: int = 0
    too_warm: int = 0

    def doubts(self) -> Iterator[str]:
        if self.height > _TALLEST_MM:
            yield "heights reach over 6 m, so they are in a smaller unit than was assumed"
        elif 0 < self.height < _LOWEST_PEAK_MM and self.volume > _LITRES_PER_MM_AT_LOW_LEVEL * self.height:
            yield "heights are too low for the volumes, so the file may be in inches and gallons, or in cm or m"
        elif 0 < self.volume < _FEWEST_LITRES_PER_MM * self.height and self.height > _LOWEST_PEAK_MM:
            yield "volumes are too small for the heights, so they may be in m³"
        if self.too_warm > self.temperatures / 2:
            yield f"temperatures are above {_WARMEST_C} °C, so the file may be in °F and gallons"


class UnitCheck:
    def __init__(self) -> None:
        self._tanks: dict[tuple[str, str], _Tank] = {}

    def add(self, records: Iterable[Telemetry]) -> None:
        for record in records:
            if type(record) is not Reading:
                continue
            tank = self._tanks.get((record.site, record.tank)) or self._tanks.setdefault(
                (record.site, record.tank), _Tank()
            )
            if record.height and record.height > tank.height:
                tank.height, tank.volume = record.height, record.volume or 0.0
            if record.temperature is not None:
                tank.temperatures += 1
                tank.too_warm += record.temperature > _WARMEST_C

    def warnings(self) -> Iterator[str]:
        tanks_by_doubt: dict[str, list[tuple[str, str]]] = {}
        for key, tank in self._tanks.items():
            for doubt in tank.doubts():
                tanks_by_doubt.setdefault(doubt, []).append(key)
        for doubt, ((site, name), *others) in tanks_by_doubt.items():
            more = f" and {len(others):,} more" if others else ""
            remedy = "Give --units, or name the units in the headings."
            yield f"warning: check the units of tank {name} at {site}{more}: {doubt}. {remedy}"
