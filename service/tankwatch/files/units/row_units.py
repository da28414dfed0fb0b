"""The units that one row names for its own values."""

from functools import lru_cache

from tankwatch.files.columns.cells import resolve_gallon
from tankwatch.files.columns.numbers import BLANKS, tidy
from tankwatch.files.units.unit_names import FAHRENHEIT, SCALES, Quantity, Scale, words_of
from tankwatch.messages.units import METRIC, UNITS, Units


def scale_of(units: Units, quantity: Quantity) -> Scale:
    if quantity == "temperature":
        return FAHRENHEIT if units.fahrenheit else Scale(1.0)
    return Scale(units.millimetres if quantity == "height" else units.litres)


def _name(cell: str) -> str:
    return "" if tidy(cell).lower() in BLANKS else "".join(words_of(cell)) or cell


@lru_cache(maxsize=256)
def named_units(cell: str, default: Units) -> Units:
    """From a column for all of a row's values. Gallons bring inches and °F with them."""
    name = _name(cell)
    if not name or name in UNITS:
        return UNITS.get(name, default)
    if name not in SCALES["volume"]:
        raise ValueError(f"is neither a unit of volume nor one of {', '.join(UNITS)}")
    litres = resolve_gallon(SCALES["volume"][name], Scale(default.litres)).factor
    return next((units for units in UNITS.values() if units.litres == litres), METRIC._replace(litres=litres))


@lru_cache(maxsize=256)
def scale_in_row(cell: str, quantity: Quantity, default: Scale, is_in_heading: bool) -> Scale:
    name = _name(cell)
    if name not in SCALES[quantity]:
        if name and name not in UNITS:
            raise ValueError(f"is not a known unit of {quantity}")
        return scale_of(UNITS[name], quantity) if name and not is_in_heading else default
    scale = resolve_gallon(SCALES[quantity][name], default)
    if is_in_heading and scale != default:
        raise ValueError("is not the one in its heading")
    return scale
