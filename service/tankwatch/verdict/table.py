"""The one table that turns the witnesses' evidence into a state.

An error of measurement is bounded, and a leak is not. So `leaking` needs two witnesses that agree, or a loss that has
outgrown any such error. The nights alone, against the books, are a fault in the data, and have no row.
"""

from typing import Literal, NamedTuple

from tankwatch import tuning
from tankwatch.estimate.evidence import Evidence, Form, Loss, Rate
from tankwatch.messages.events import LeakState

Word = Literal["agrees", "unsure", "doubts", "against", "no sales", "change point", "line"]


class Row(NamedTuple):
    witness: Literal["books", "nights", "steps"]
    other: Word | None
    """What the other daily witness says of the same loss. None is anything."""
    form: Form | None
    needs: int
    """Which of SEEN_H and OUTGROWN_L the loss must have reached, or -1."""
    state: LeakState
    reason: str


# fmt: off
TABLE = (
    Row("steps",  None,           "steady",     -1, "leaking",   "large_loss"),
    Row("steps",  None,           "sudden",     -1, "leaking",   "sudden_loss"),
    Row("nights", "agrees",       None,          1, "leaking",   "leak_rate"),
    Row("books",  "agrees",       None,          1, "leaking",   "leak_rate"),
    Row("nights", "agrees",       None,          4, "leaking",   "leak_rate"),
    Row("nights", "no sales",     None,          4, "leaking",   "leak_rate"),
    Row("books",  "change point", None,          2, "leaking",   "change_point"),
    Row("nights", "no sales",     None,          2, "leaking",   "leak_rate"),
    Row("books",  "line",         None,          2, "leaking",   "line_leak"),
    Row("books",  "unsure",       "steady",      3, "leaking",   "leak_rate"),
    Row("steps",  None,           "sudden",     -1, "suspected", "sudden_loss"),
    Row("steps",  None,           "with sales", -1, "suspected", "line_leak"),
    Row("nights", "agrees",       None,          0, "suspected", "leak_rate"),
    Row("books",  "agrees",       None,          0, "suspected", "leak_rate"),
    Row("nights", "no sales",     None,          1, "suspected", "leak_rate"),
    Row("nights", "unsure",       None,          1, "suspected", "leak_rate"),
    Row("books",  "unsure",       None,          2, "suspected", "leak_rate"),
    Row("books",  "doubts",       None,          2, "suspected", "line_leak"),
    Row("books",  "against",      None,          2, "suspected", "line_leak"),
)
# fmt: on


class Ruling(NamedTuple):
    state: LeakState
    """`tight` where no row applies."""
    reason: str
    evidence: Evidence
    chance: float
    """Of a loss, by any witness that the other does not rule out."""
    chance_by_nights: float | None

    @property
    def loss(self) -> Loss:
        """As it is announced. A loss in trading hours has its rate for each hour in which a pump runs."""
        loss, pump_hours = self.evidence.loss, self.evidence.pump_hours
        if self.reason != "line_leak" or not pump_hours:
            return loss
        scale = loss.lost / pump_hours / loss.rate
        return loss._replace(rate=loss.rate * scale, low=loss.low * scale, high=loss.high * scale)


def rule_on_step(evidence: Evidence) -> Ruling:
    return _look_up({"steps": (evidence, set())})


def rule_on_day(books: Evidence | None, nights: Evidence | None, is_unmetered: bool) -> Ruling | None:
    heard: dict[str, tuple[Evidence, set[Word]]] = {}
    if nights:
        word = _word(nights, books)
        if word != "against":
            heard["nights"] = (nights, {"no sales" if word == "unsure" and is_unmetered else word})
    if books:
        words = {_word(books, nights)}
        if nights and books.loss.rate:
            if "unsure" in words and nights.change_age_hours < books.loss.age_hours:
                words.add("change point")
            if "agrees" not in words and _is_line(books, nights):
                words.add("line")
        heard["books"] = (books, words)
    return _look_up(heard) if heard else None


def _look_up(heard: dict[str, tuple[Evidence, set[Word]]]) -> Ruling:
    chance = max(evidence.chance_of_loss for evidence, _ in heard.values())
    by_nights = heard["nights"][0].chance_of_loss if "nights" in heard else None
    for row in TABLE if chance > tuning.SUSPECTED_CHANCE else ():
        if row.witness in heard and _applies(row, *heard[row.witness]):
            return Ruling(row.state, row.reason, heard[row.witness][0], chance, by_nights)
    # The sharpest witness that has new data speaks for the day.
    evidence = min(
        (evidence for evidence, _ in heard.values()), key=lambda one: (not one.newest.hours, one.newest.error)
    )
    return Ruling("tight", "recovered", evidence, chance, by_nights)


def _applies(row: Row, evidence: Evidence, words: set[Word]) -> bool:
    if (row.other and row.other not in words) or row.form not in (None, evidence.form):
        return False
    if row.needs >= 0 and (
        evidence.hours_seen < tuning.SEEN_H[row.needs]
        or evidence.loss.lost
        < tuning.OUTGROWN_L[row.needs] + tuning.IMITABLE_MARGIN * evidence.imitable * (1 if row.needs else 0.5)
    ):
        return False
    if row.state == "leaking":
        return evidence.chance_of_leak > tuning.LEAKING_CHANCE
    return evidence.chance_of_loss > tuning.SUSPECTED_CHANCE


def _word(accuser: Evidence, other: Evidence | None) -> Word:
    rate = accuser.loss.rate
    # A witness with only a few spans has not yet learnt its own error.
    if other is None or not other.is_enough or accuser.course is None:
        return "unsure"
    rise = other.rise_along(accuser.course)
    # It is asked every day, so it will now and then show a rise by chance. Its own odds allow for that.
    if _shows(rise, rate, tuning.AGREES_SIGMAS) and other.chance_of_loss > 1 - tuning.SUSPECTED_CHANCE:
        return "agrees"
    if rise.rate > rate / 2 or rise.error > tuning.BLUNT * rate:
        return "unsure"
    return "against" if rate - rise.rate > tuning.AGREES_SIGMAS * rise.error else "doubts"


def _shows(found: Rate, rate: float, sigmas: float) -> bool:
    return found.rate > max(sigmas * found.error, rate / 2)


def _is_line(books: Evidence, nights: Evidence) -> bool:
    pumping = nights.pumping_since(books.loss.age_hours)
    # A running time that is estimated from the sales follows the true one only in part.
    return books.pump_hours > 0 and _shows(pumping, books.loss.lost / books.pump_hours / 2, tuning.LINE_SIGMAS)
