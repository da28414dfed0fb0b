"""Guesses which columns hold the fields that no heading names, for the user to confirm."""

import re
import shlex
from collections.abc import Collection, Sequence

from tankwatch.files.columns.numbers import split_unit, tidy
from tankwatch.files.units.unit_names import words_of
from tankwatch.messages.records import Feed

_HINTS = {
    "timestamp": "time date when stamp day",
    "site_id": "site station store location shop branch outlet",
    "tank_id": "tank vessel probe compartment fuel product",
    "volume": "vol qty quant lit gal amount stock invent level sold purchased deliver total",
}
_MONEY = {"price", "cost", "tax", "vat", "usd", "eur", "gbp", "value", "id", "no", "number"}
_DATE = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|/Date\(|^1\d{9}(\d{3})?$")
_MOST_OTHERS = 4


def _likelihood(field: str, heading: str, cells: list[str]) -> float:
    """0 for a column that cannot hold the field."""
    words = words_of(heading)
    dates = sum(bool(_DATE.search(cell)) for cell in cells) > len(cells) / 2
    numbers = sum(bool(re.fullmatch(r"[-+]?[\d., ']+", split_unit(cell)[0])) for cell in cells) > len(cells) / 2
    if not cells or dates != (field == "timestamp") or (field == "volume" and not numbers):
        return 0
    hints = _HINTS[field].split()
    named = max((2 - rank / len(hints) for rank, hint in enumerate(hints) if hint in "".join(words)), default=0)
    if field.endswith("_id"):
        return named
    return (1 + named + len(set(cells)) / len(cells) / 4) / (4 if _MONEY & set(words) else 1)


def suggest(feed: Feed, missing: Sequence[str], header: list[str], rows: list[list[str]], used: Collection[int]) -> str:
    """Options that can be pasted onto the command. With no header, columns go by position."""
    spare = [index for index in range(max(map(len, [header, *rows[:1]]))) if index not in used][:200]
    names = {index: tidy(header[index]) if index < len(header) else "" for index in spare}
    cells = {index: [tidy(row[index]) for row in rows[:50] if index < len(row) and tidy(row[index])] for index in spare}
    labels = {
        index: name if name and name.isprintable() and not name.isdigit() else str(index + 1)
        for index, name in names.items()
    }
    options, remarks = [], []
    for field in missing:
        scores = {index: _likelihood(field, names[index], cells[index]) for index in spare}
        likely = sorted((index for index in spare if scores[index]), key=lambda index: -scores[index])
        if likely:
            options.append(f"--column {feed}.{field}={shlex.quote(labels[likely[0]])}")
            spare.remove(likely[0])
        if others := [repr(labels[index]) for index in likely[1 : 1 + _MOST_OTHERS]]:
            remarks.append(f"{field} could also be {' or '.join(others)}.")
        if not likely:
            remarks.append(f"Give --column {feed}.{field}=HEADING_OR_POSITION.")
        if field.endswith("_id"):
            remarks.append(f"If the file is all one {field[:4]}, give --{field[:4]} NAME.")
    pasted = f" If these look right, add them to the command:\n  {' '.join(options)}" if options else ""
    return "".join(" " + remark for remark in remarks) + pasted
