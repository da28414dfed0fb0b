"""Metered sales that have drifted from what leaves the tank."""

from collections.abc import Sequence

from msgspec import Struct

from tankwatch import tuning
from tankwatch.checks.finding import Facts, Finding, absent, present
from tankwatch.survey.surveyed import Surveyed


class MeterDrift(Struct, gc=False):
    def observe(self, seen: Surveyed, facts: Facts) -> Sequence[Finding]:
        # The nights see a change within days. Only the tickets show meters that have always been out.
        bias, limit = facts.chart.bias, max(tuning.METER_DRIFT_SHARE, 2 * facts.chart.jitter)
        known = facts.calibration
        out = (abs(known.meter) - known.meter_deviation / 2) * known.is_known
        is_out = out >= tuning.LEGAL_METER_ERROR and out > 2 * known.meter_deviation
        sold, nozzle = tuning.MONTH_D * (known.sales_a_day or 24 * seen.mean_fall / seen.hours), facts.nozzle
        nozzle_out = abs(nozzle.error) - nozzle.deviation / 2 if nozzle else 0.0
        if nozzle and nozzle_out >= tuning.LEGAL_METER_ERROR:
            return _told(nozzle.error, sold * nozzle.sales_share, nozzle.name)
        if is_out or abs(bias) >= limit:
            return _told(known.meter if is_out else bias, sold, None)
        is_over = abs(bias) <= limit / 2 and max(out, nozzle_out) < tuning.METER_DRIFT_SHARE
        return absent("meter_drift") if is_over else ()


def _told(share: float, sold: float, nozzle: str | None) -> Sequence[Finding]:
    litres, who = round(abs(share) * sold), "They count" if nozzle is None else f"Nozzle {nozzle} counts"
    words = f"{who} about {litres:,} L a month {'more' if share > 0 else 'less'} than leaves the tank."
    return present("meter_drift", words, drift_percent=round(100 * share, 2), litres_a_month=litres, nozzle=nozzle)
