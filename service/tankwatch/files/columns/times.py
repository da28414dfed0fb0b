"""Dates and times as exports spell them. General parsers guess at what is missing or ambiguous; this never does."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, timedelta, timezone

from tankwatch.errors import UsageError
from tankwatch.files.columns.numbers import tidy
from tankwatch.files.options import DateOrder

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?:(?P<half>[ap])\.? ?m\b\.?)?\s*(?P<utc>z\b|utc|gmt)?\s*(?P<offset>[+-]\d{1,2}(?::?\d\d)?)?"
)
_NUMERIC_DATE = re.compile(r"(\d{1,4}) ?([-/.年]) ?(\d{1,2}) ?[-/.月] ?(\d{1,4})[日.]?")
_NOT_THE_DATE = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\.?|\b(?:at|of)\b|(?<=\d)(?:st|nd|rd|th|t)\b|,")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def parse_time(cell: str, order: Callable[[], DateOrder]) -> datetime:
    """`order` is asked only for a date such as 03/04/2024."""
    text = tidy(cell).removeprefix("'")
    if not text:
        raise ValueError("is empty")
    # Microsoft's JSON dates count milliseconds in UTC. An offset after them says only where they were written.
    if microsoft := re.fullmatch(r"\\?/Date\((\d+)(?:[+-]\d{4})?\)\\?/", text):
        return datetime.fromtimestamp(int(microsoft[1]) / 1000, UTC)
    if re.fullmatch(r"\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?", text) and not re.fullmatch(
        r"(?:19|20)\d{6}(?:\d{4}|\d{6})?", text
    ):
        return _from_number(float(text.replace(",", ".")))
    try:
        return datetime.fromisoformat(re.sub(r"^(\d{8})(\d{4,6})$", r"\1T\2", text))
    except ValueError:
        pass
    day_text, clock = _split(text)
    try:
        day = _parse_date(day_text, order)
        return datetime(day.year, day.month, day.day) if clock is None else _at(day, clock)
    except ValueError as error:
        raise ValueError(f"is not a date and time ({error})") from None


def join_date_and_time(day: str, clock: str) -> str:
    """Two columns as one. A spreadsheet gives the date a midnight, and may give both as numbers."""
    day, clock = re.sub(r"[T ]0?0:00(:00)?$", "", tidy(day)), re.sub(r"^1(899|900)-\d\d-\d\dT", "", tidy(clock))
    if re.fullmatch(r"\d{5}", day):
        day = _from_number(float(day)).date().isoformat()
    if re.fullmatch(r"0|0?[.,]\d+(e-\d+)?", clock):
        clock = str(timedelta(seconds=round(float(clock.replace(",", ".")) * 86400)))
    elif compact := re.fullmatch(r"(\d\d)(\d\d)(\d\d)?", clock):
        clock = ":".join(part for part in compact.groups() if part)
    return f"{day} {clock}" if day and clock else ""


def _from_number(number: float) -> datetime:
    if 25_000 < number < 80_000:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86400))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < number / per_second < 5e9:
            return datetime.fromtimestamp(number / per_second, UTC)
    raise ValueError("is neither an epoch time nor a spreadsheet's date")


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    text = unicodedata.normalize("NFKC", text).lower()
    clock = _CLOCK.search(text)
    rest = text if clock is None else f"{text[: clock.start()]} {text[clock.end() :]}"
    return _NOT_THE_DATE.sub(" ", rest).strip(" -_"), clock


def _at(day: date, clock: re.Match[str]) -> datetime:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60 or (clock["half"] and not 1 <= hour <= 12):
        raise ValueError("no such time of day")
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    zone = UTC if clock["utc"] else None
    if offset := clock["offset"]:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        zone = timezone(int(offset[0] + "1") * timedelta(hours=int(hours), minutes=int(minutes)))
    seconds = second + float(f"0.{clock['fraction'] or 0}")
    return datetime(day.year, day.month, day.day, tzinfo=zone) + timedelta(hours=hour, minutes=minute, seconds=seconds)


def _year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) <= 2 else 0)


def _arranged(match: re.Match[str], order: DateOrder) -> date:
    parts = dict(zip(order, (match[1], match[3], match[4]), strict=True))
    return date(_year(parts["y"]), int(parts["m"]), int(parts["d"]))


def _parse_date(text: str, order: Callable[[], DateOrder]) -> date:
    if numeric := _NUMERIC_DATE.fullmatch(text):
        return _arranged(numeric, "ymd" if len(numeric[1]) == 4 else order())
    if re.fullmatch(r"\d{8}", text):
        return date.fromisoformat(text)
    numbers, words = re.findall(r"\d+", text), re.findall(r"[^\W\d]+", text)
    months = [
        number for number, name in enumerate(_MONTHS, 1) if words and len(words[0]) >= 3 and name.startswith(words[0])
    ]
    if len(numbers) != 2 or len(words) != 1 or not months:
        raise ValueError("a spelling that is not known; zone names other than UTC are ambiguous")
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return date(_year(year), months[0], int(day))


def find_date_order(cells: Iterable[tuple[str, str]]) -> DateOrder:
    """Settle it from (place, cell) pairs: the order that gives the most real dates."""
    spellings: dict[str, tuple[str, re.Match[str]]] = {}
    for place, cell in cells:
        match = _NUMERIC_DATE.fullmatch(_split(tidy(cell).removeprefix("'"))[0])
        if match and len(match[1]) < 4:
            spellings.setdefault(match[0], (place, match))
    readings: dict[DateOrder, list[date]] = {"dmy": [], "mdy": [], "ymd": []}
    for _, match in spellings.values():
        for order, dates in readings.items():
            # Nobody puts the month first with dots, or the year first with one digit.
            if (order == "mdy" and match[2] == ".") or (order == "ymd" and len(match[0]) != 8):
                continue
            try:
                dates.append(_arranged(match, order))
            except ValueError:
                continue
    most = max(map(len, readings.values()))
    fitting = {order: dates for order, dates in readings.items() if len(dates) == most}
    if most and len(fitting) > 1 and "ymd" in fitting:
        # Days taken for years, or years for days, scatter a file over decades.
        spans = {order: max(dates) - min(dates) for order, dates in fitting.items()}
        fitting = {
            order: fitting[order] for order, span in spans.items() if span < min(spans.values()) + timedelta(360)
        }
    if len({tuple(dates) for dates in fitting.values()}) == 1:
        return next(iter(fitting))
    place, match = next(
        entry for entry in spellings.values() if entry[1][1] != entry[1][3] or len(spellings) == 1 or "ymd" in fitting
    )
    choices = " or ".join(f"--date-order {order}" for order in fitting)
    raise UsageError(
        f"{place}: the date {match[0]} can be read more than one way, and no other row settles it. Give {choices}"
    )
