"""Units as people write them in headings and cells."""

import re
import unicodedata
from typing import Literal, NamedTuple

from tankwatch.messages.units import IMPERIAL_GALLON, INCH, US_GALLON

Quantity = Literal["volume", "height", "temperature", "flow"]


class Scale(NamedTuple):
    """Metric = (value + offset) * factor."""

    factor: float
    offset: float = 0.0


PLAIN_GALLON = Scale(US_GALLON)
FAHRENHEIT = Scale(1 / 1.8, -32.0)


def _spelt(scale: Scale, names: str) -> dict[str, Scale]:
    return dict.fromkeys(names.split(), scale)


_VOLUMES = (
    _spelt(Scale(1.0), "l lt ltr ltrs lts litre litres liter liters dm3")
    | _spelt(PLAIN_GALLON, "g gal gals gallon gallons")
    | _spelt(Scale(US_GALLON), "usg usgal usgals usgallon usgallons galus gallonsus")
    | _spelt(
        Scale(IMPERIAL_GALLON),
        "impgal impgallon imperialgallon impgallons imperialgal imperialgallons ukgal ukgallons galuk galimp",
    )
    | _spelt(Scale(1000.0), "m3 cbm kl cubicmetres cubicmeters cubicmetre cubicmeter kilolitres kiloliters")
    | _spelt(Scale(100.0), "hl hectolitres hectoliters")
    | _spelt(Scale(0.01), "cl centilitres centiliters")
    | _spelt(Scale(0.001), "ml millilitres milliliters")
    | _spelt(Scale(42 * US_GALLON), "bbl bbls barrel barrels")
    | _spelt(Scale((12 * INCH / 100) ** 3), "ft3 cuft cubicfeet")
)
SCALES: dict[Quantity, dict[str, Scale]] = {
    "volume": _VOLUMES,
    "flow": {name + per: scale for name, scale in _VOLUMES.items() for per in ("min", "pm", "permin")},
    "height": _spelt(Scale(1.0), "mm millimetre millimeter millimetres millimeters")
    | _spelt(Scale(10.0), "cm centimetres centimeters")
    | _spelt(Scale(12 * INCH), "ft feet")
    | _spelt(Scale(1000.0), "m metres meters")
    | _spelt(Scale(INCH), "in inch inches"),
    "temperature": _spelt(Scale(1.0), "c oc degc degreesc celsius centigrade degreescelsius")
    | _spelt(FAHRENHEIT, "f of degf degreesf fahrenheit degreesfahrenheit")
    | _spelt(Scale(1.0, -273.15), "kelvin"),
}
UNIT_WORDS = frozenset({"unit", "units", "uom"})
# Masses and shares, which cannot become a volume.
UNUSABLE = frozenset({"kg", "kilograms", "lb", "lbs", "pounds", "tonnes", "tons", "percent", "pct"})
# In running text these are more often words or codes than units.
_UNCLEAR = frozenset({"l", "g", "c", "f", "m", "in", "of", "oc", "lt", "kl", "hl", "cl", "ft", "meters", "barrel"})
_LONGEST_NAME_WORDS = 3


def words_of(text: str) -> list[str]:
    """Lower-case words with accents and punctuation gone. `TankID` is two words, and m³ is m3."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", text))
    return re.findall(r"[^\W_]+", "".join(letter for letter in text if not unicodedata.combining(letter)).lower())


def is_unit(text: str) -> bool:
    name = "".join(words_of(text))
    return name in UNUSABLE or any(name in scales for scales in SCALES.values())


def units_in(words: list[str], quantity: Quantity) -> set[Scale]:
    """The units among other words. The longest name wins, so "imperial gallons" is not also "gallons"."""
    found, start = set(), 0
    while start < len(words):
        for end in range(min(start + _LONGEST_NAME_WORDS, len(words)), start, -1):
            name = "".join(words[start:end])
            if name in SCALES[quantity] and name not in _UNCLEAR:
                found.add(SCALES[quantity][name])
                break
        else:
            end = start + 1
        start = end
    return found
