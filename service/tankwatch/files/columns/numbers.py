"""Numbers with either decimal mark and any usual thousands separator."""

import math
import re
import unicodedata
from collections.abc import Iterable

from tankwatch.errors import UsageError
from tankwatch.files.options import DecimalMark

BLANKS = frozenset({"", "-", "--", "\N{EM DASH}", "\N{EN DASH}", "n/a", "na", "#n/a", "null", "none", "nil", "\\n"})

_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_NUMBER_AND_UNIT = re.compile(r"(.*?[\d.,])\s*([^\W\d_].*|°.*)?", re.DOTALL)
_SPACES = " '\N{RIGHT SINGLE QUOTATION MARK}"


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{2,3}})*[{grouping}{_SPACES}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_GRAMMARS: dict[DecimalMark, re.Pattern[str]] = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_TO_PLAIN = {"point": str.maketrans("", "", "," + _SPACES), "comma": str.maketrans(",", ".", "." + _SPACES)}


def tidy(cell: str) -> str:
    """Without padding, invisible characters, or the marks by which spreadsheets keep a value as text."""
    cell = cell.strip().strip("\ufeff\u200b\u200e\u200f\x1a\0").strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def split_unit(cell: str) -> tuple[str, str]:
    text = unicodedata.normalize("NFKC", tidy(cell)).replace("\N{MINUS SIGN}", "-").removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if re.fullmatch(r"[^a-zA-Z]*\d[eE][-+]?\d+", text) or not (match := _NUMBER_AND_UNIT.fullmatch(text)):
        return text, ""
    return match[1], match[2] or ""


def parse_number(text: str, mark: DecimalMark) -> float:
    # A spreadsheet's own numbers arrive in exponent form, whatever its text cells use.
    if re.fullmatch(r"-?\d\.\d{17}e[-+]\d+", text):
        return float(text)
    if not _GRAMMARS[mark].fullmatch(text):
        other = any(grammar.fullmatch(text) for grammar in _GRAMMARS.values())
        raise ValueError(f"is not a number{f' with a decimal {mark}, as the rest of the file has' if other else ''}")
    value = float(text.translate(_TO_PLAIN[mark]))
    if not math.isfinite(value):
        raise ValueError("is too large")
    return value


def find_decimal_mark(cells: Iterable[tuple[str, str, bool]], point_by_default: bool) -> DecimalMark:
    """Settle it from (place, cell, whether its column stays below 1,000), reading no further than needed."""
    votes = {"point": 0, "comma": 0}
    doubt: tuple[str, str, DecimalMark] | None = None
    small = dict(votes)
    for place, cell, stays_small in cells:
        if "." not in cell and "," not in cell:
            continue
        text = split_unit(cell)[0]
        if ambiguous := _AMBIGUOUS.fullmatch(text):
            mark: DecimalMark = "point" if ambiguous[1] == "." else "comma"
            doubt = doubt or (place, text, mark)
            small[mark] += stays_small
        elif not re.fullmatch(r"-?\d\.\d{17}e[-+]\d+", text):
            for mark, grammar in _GRAMMARS.items():
                votes[mark] += bool(grammar.fullmatch(text))
            if abs(votes["point"] - votes["comma"]) >= 20:
                break
    for tally in (votes, small):
        if tally["point"] != tally["comma"]:
            return "point" if tally["point"] > tally["comma"] else "comma"
    if doubt is None or (doubt[2] == "point" and point_by_default):
        return "point"
    place, text, _ = doubt
    raise UsageError(
        f"{place}: {text} could have a decimal mark or a thousands separator, and nothing else in the file settles it. "
        "Give --decimal point or --decimal comma"
    )
