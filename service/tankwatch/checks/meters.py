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
        if not (is_out or abs(bias) >= limit):
            is_over = abs(bias) <= limit / 2 and out < tuning.METER_DRIFT_SHARE
            return absent("meter_drift") if is_over else ()
        share = known.meter if is_out else bias
        litres = round(abs(share) * tuning.MONTH_D * (known.sales_a_day or 24 * seen.mean_fall / seen.hours))
        words = f"They count about {litres:,} L a month {'more' if share > 0 else 'less'} than leaves the tank."
        return present("meter_drift", words, drift_percent=round(100 * share, 2), litres_a_month=litres)
