"""A tank's profile in plain sentences."""

from tankwatch import tuning
from tankwatch.messages.units import HOUR, MINUTE
from tankwatch.reconcile.interval import HALF_HOUR
from tankwatch.survey.surveyed import Profile

_TEMPERATURE = {
    "net": "Its volume is already at 15 °C, so it is not corrected again.",
    "coarse": "Its temperature is too coarse, or too still, to correct a night's readings.",
    "useless": "Its temperature does not follow the fuel's, and is ignored.",
    "none": "It sends no temperature.",
}
_SALES = {
    "mismatch": "Its sales do not match its level, so it is judged from the level alone.",
    "missing": "It reports no sales, so it is judged from the level alone.",
}


def duration(seconds: float) -> str:
    return f"{seconds / HOUR:.3g} h" if seconds >= HOUR - MINUTE else f"{seconds / MINUTE:.0f} min"


def summarise(profile: Profile) -> str:
    """What the tank sends, in a few words."""
    sales = f"{duration(profile.sales_period)} totals" if profile.sales_period else "single sales"
    parts = (
        f"Readings every {duration(profile.reading_period)}",
        profile.step_l and f"{profile.step_l:g} L steps",
        "no temperature" if profile.temperature == "none" else "temperature",
        "no sales" if profile.sales == "missing" else sales,
    )
    return ", ".join(part for part in parts if isinstance(part, str))


def corrections(profile: Profile) -> list[str]:
    """One sentence for each thing that is not as it claims to be."""
    ahead = profile.till_ahead
    sentences = (
        profile.temperature != "none" and _TEMPERATURE.get(profile.temperature),
        profile.sales == "mismatch" and _SALES["mismatch"],
        ahead
        and f"Its sales are stamped {duration(abs(ahead))} {'late' if ahead > 0 else 'early'}, which is allowed for.",
        profile.sales_scale != 1 and f"Its sales are in units of {profile.sales_scale:g} L, and are converted.",
        profile.stock_scale != 1 and f"Its stock is in units of {profile.stock_scale:g} L, and is converted.",
    )
    return [sentence for sentence in sentences if isinstance(sentence, str)]


def describe(profile: Profile) -> list[str]:
    """One sentence for each way in which the data differs from the ideal."""
    sentences = (
        profile.reading_period > HALF_HOUR and f"It is read every {duration(profile.reading_period)}.",
        profile.step_l > tuning.FLAT_L and f"Its volume moves in steps of {profile.step_l:g} L.",
        profile.temperature == "none" and _TEMPERATURE["none"],
        profile.sales == "missing" and _SALES["missing"],
        profile.sales_period and f"Its sales are totals over {duration(profile.sales_period)}.",
    )
    return [sentence for sentence in sentences if isinstance(sentence, str)] + corrections(profile)


def is_news(profile: Profile, told: Profile) -> bool:
    """A clock that drifts, or a step that varies with the level, is not worth a notice each time."""
    if abs(profile.till_ahead - told.till_ahead) >= tuning.CLOCK_SHIFT_S or bool(profile.till_ahead) > bool(
        told.till_ahead
    ):
        return True
    if max(profile.step_l, told.step_l) > max(2 * min(profile.step_l, told.step_l), tuning.FLAT_L):
        return True
    # A dead sales feed has a notice of its own.
    if (profile.sales == "mismatch") != (told.sales == "mismatch"):
        return True
    names = ("reading_period", "temperature", "sales_period", "sales_scale", "stock_scale")
    return any(getattr(profile, name) != getattr(told, name) for name in names)
