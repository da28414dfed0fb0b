"""Every tuned number, as `NAME = value  # unit; source; meaning`. This file is long because it is one table.

The sources are:

    rule      a regulation, or a certified method's published practice
    paper     the paper on MOCPD, or its authors' code
    real      measured on real gauges or real stations' books
    tuned     chosen on simulated fleets with seeds below 100, which no reported figure uses
    judged    an engineer's judgement of what is plausible, tested but not optimised
"""

# fmt: off
# Pumps and deliveries
PUMP_L_PER_S = 38 / 60  # L/s; judged; a petrol dispenser's usual flow, 10 gal/min
SLOW_PUMP_L_PER_S = 0.5  # L/s; judged; for how early a sale may have begun
HANG_UP_S = 10.0  # s; judged; to lift a nozzle, or to hang it up, while the pump runs
LONGEST_SALE_S = 600.0  # s; judged; a sale that ends later than this after a reading began after it
SMALLEST_DELIVERY_L = 200.0  # L; judged; a smaller rise needs no ticket
LONGEST_DELIVERY_H = 3.0  # h; judged; from a rise to its ticket. A delivery flag that is up for longer is stuck
HIDDEN_DELIVERY_SALES = 0.2  # share; judged; of a long interval's sales, a gain that may be only their error
NEARLY_EMPTY_L = 300.0  # L; judged; from this low, a reading of zero may be true
SMALLEST_LOAD_L = 1000.0  # L; judged; a smaller rise stays in the books, since it may be an error that goes again

# A silent sales feed
FEED_SILENT_S = 5400.0  # s; judged; the level is watched alone once the feed is this far behind
SMALLEST_MOVE_L = 15.0  # L; judged; a smaller move of the level shows nothing by itself

# Survey: the gauge
READING_PERIOD_PACE = 1.25  # times; judged; the most that one interval moves the learnt period
FINE_STEP_L = 0.3  # L; judged; a smaller step does not matter
FINE_ENOUGH_STEP_L = 4.0  # L; real; just over a gallon. A coarser gauge cannot tell a small sale from a leak
MILLIMETRE_STEP_L = 35.0  # L; judged; a millimetre in the widest tanks
COARSEST_STEP_L = 260.0  # L; judged; a quarter of an inch on a dipstick in the widest manifolds
LATTICE_MOVES = 8  # moves; judged; that must share a divisor for it to be the step
GAUGE_MEMORY_INTERVALS = 336  # intervals; judged; a week, for which a gauge's way of rounding is remembered
FLAT_L = 2.0  # L; judged; a level that moves less is as good as still
FINE_NOISE_L = (0.01, 0.9)  # L; judged; moves that differ by this little come from a fine, live gauge
RESTLESS_INTERVALS = 40  # intervals; tuned; of such noise, after which standing still means frozen
STILL_INTERVALS = 6  # intervals; tuned; of exactly one value
STILL_WHILE_TRADING_H = 40.0  # h; judged; longer than a trading site closes for, holidays apart

# Survey: temperature
FINE_STEP_C = 0.04  # °C; judged; a smaller step is lost in the gauge's own noise
COARSE_STEP_C = 0.3  # °C; judged; the largest step of a thermometer that is not coarse
FINEST_CREEP = 1.02  # times a change; judged; by which the learnt step may grow
QUIET_MOVE_L = 3.0  # L; judged; an interval that moves less had no sale
THERMAL_SIGNAL_LPH = 0.2  # L/h; tuned; a smaller change from day to day may be noise
NET_LOG_ODDS = 3.5  # no unit; tuned; at which a volume is taken to be at 15 °C already
SWELLING_ERROR = 0.2  # share; judged; by which a night's swelling may differ from the day's mean
AIR_SWING_C_PER_H = 0.25  # °C/h; judged; buried fuel never changes this fast between deliveries

# Survey: trade and sales
TRADE_PEAK_KEPT = 0.995  # share a day; judged; a peak is remembered for months
TRADE_PEAK_FACTOR = 2.0  # times; tuned; trade may be this many times its peak so far
UNKNOWN_TRADE_LPH = 8000.0  # L/h; real; the most that trade may be before it is known
UNDER_WAY_L_H = 0.5  # L·h; tuned; the variance of sales under way at a reading, for each L/h of trade
SMALLEST_SALE_L = 6.0  # L; judged; a larger fall looks like a sale
NIGHT_H = 14.0  # h; judged; for which a working sales feed may report nothing
AGREEMENT_PACE = 1 / 6  # share a block; tuned; trust goes in three hours of trade, before a step is confirmed
AGREEMENT_LOST = 0.4  # share; tuned; unrelated sales agree in about a fifth of blocks
AGREEMENT_REGAINED = 0.8  # share; tuned; matching sales agree in about nine tenths
AGREEMENT_TOLERANCE = 0.3  # share; tuned; of the change from the block before
AGREEMENT_PERIODS = 3.0  # periods; tuned; the length of a block where sales are totals

# Survey: the till
EXAMINATION_D = 3.0  # days; judged; enough to try every time zone
MOST_EXAMINED_SALES = 4000  # sales; judged; bounds the memory of an examination
EXAMINED_EVERY_D = 45.0  # days; judged; even when nothing looks wrong. No examination lasts longer
CLOCK_REACH_H = 3.0  # h; judged; searched after one day
ZONE_REACH_H = 14.0  # h; judged; the furthest time zone from UTC
FEWEST_FALLS = 10  # intervals; tuned; for a search. With so few, the best offset halves the misfit by chance
BETTER_ALIGNMENT = 0.8  # share; tuned; of the present misfit, that a new offset must get below
ALIGNED_MISFIT = 0.65  # share; tuned; of the falls' own scatter, that aligned sales must get below
NEARLY_ALIGNED_MISFIT = 0.25  # share; tuned; below this, only nearby offsets are tried
UNIT_RANGE = 1.6  # times; judged; units this near the ratio of falls to sales are tried
FEWEST_TOTALS = 3  # gaps; judged; for a timetable to show
SHORTEST_TOTAL_S = 540.0  # s; judged; more frequent totals are as good as single sales
TIMETABLE_TOLERANCE = 0.06  # periods; judged; how far from its time a total may be
TIMETABLE_SHARE = 0.8  # share; judged; of totals that must be on time
MOST_SHIFTS = 4  # shifts a day; judged; for totals at fixed but uneven times
LONGEST_SHIFT = 1.5  # periods; judged; a longer gap between totals holds one that was zero
TILL_WORSE = 1.5  # times; tuned; a misfit that has grown this much calls an examination

# Days
SHORTEST_DAY_H = 12.0  # h; judged; also how long an even loss must last, and a thermometer keep one value
LAG_SHARE = 0.1  # share; judged; of an interval's sales, that a reading beside it may be out by
EARLY_CLOSING_LPH = 2.0  # L/h; tuned; the doubt that is worth closing an hour before the usual time
SLOSH_H = 3.0  # h; rule; listed methods wait at least this long after a delivery
FAMILIAR_D = 14  # days; judged; two of each weekday, after which a tank's habits are known, and a calm one
LEARNS_EVERY_D = 4  # days; tuned; is studied only this often

# A trend of spans
KEPT_SPANS = 64  # spans; tuned; about two months
VOLATILE_BELOW_KG_M3 = 790.0  # kg/m³; judged; lighter fuels lose vapour
VAPOUR_LPH = 0.1  # L/h; judged; a tight petrol tank's steady loss
BASELINE_LPH = 0.055  # L/h; judged; how far one tank's harmless loss may be from the usual
ULLAGE_LPH = 0.2  # L/h; judged; how much more of it an empty tank may have than a full one
WANDER_LPH = 0.04  # L/h; tuned; how far it wanders,
WANDER_D = 15.0  # days; tuned; and for how long
WARMING_H = (8.0, 36.0, 130.0)  # h; judged; time scales on which a load settles and takes the ground's temperature
WARMING_SHARE = 0.0001  # share; tuned; of the stock, that this moves unseen
UNSEEN_WARMING_SHARE = 0.0032  # share; judged; the same where there is no thermometer: about 3 °C
UNTRIED_L = 60.0  # L; tuned; that a new tank's errors are taken to be able to imitate
HEAD_POWER = 0.4  # no unit; paper; the root of the height, in terms of a lying cylinder's volume
SHAPE_ERROR = 0.08  # share; judged; of a leak's rate, for holes that are not ideal
OUTLIER_SIGMAS = 2.5  # deviations; real; beyond which a span counts for less
FIRST_WEIGHT = 0.5  # spans; tuned; how much the first size of an error counts for
MOST_GROWTH = 6.0  # times; judged; of an error's variance, in one pass
SHORTEST_LEVEL_H = 60.0  # h; tuned; a loss, or a recovery, that is over sooner was an error
ONSETS_DIFFER_D = 7.0  # days; judged; between two witnesses of one loss
LEARNING_D = 5  # days; judged; of spans, before a tank is called tight
SHIFT_LPH = 0.15  # L/h; tuned; the deviation of a harmless shift,
SHIFT_A_DAY = 1 / 40  # a day; tuned; and its chance
LEAK_CHANGE_A_DAY = 1 / 60  # a day; tuned; the chance that a leak starts, or that one ends
LEAKING_FROM_START = 0.02  # chance; judged; that a leak is older than the spans
LEAK_SIZE_SPREAD = 0.35  # share; judged; around each size
ANY_SIZE_ODDS = 0.02  # share; judged; of the likeliest size's odds, that every size has
GAIN_ODDS = 0.3  # times; judged; as likely as a leak of the same size

# Books
METER_ERROR = 0.02  # share; real; the deviation of a meter's error
# A day's scatter (L), a reading (L), a reading's doubt (times), a reading by a load (L), the meters' wander in a month
# (share), the chart's bow (share), its dents (L), what trails the sales (share), and a loss's unevenness (share).
BOOK_ERRORS = (1.0, 1.0, 0.5, 2.0, 0.0003, 0.015, 1.0, 0.002, 0.1)  # mixed; tuned; the deviations that learning starts from
LASTING_SCATTER = 1.3  # times; real; a day's scatter, that an error may add up to day after day
DISPUTED_SHARE = 0.1  # share; real; of sales that do not follow the level, within which they must add up
STEADY_LOG_ODDS = 2.0  # natural log; tuned; by which a loss must follow the hours better than the sales

# Nights
NIGHT_ERRORS = (0.4, 0.003, 0.15, 0.005)  # L, share, L/√h, share; real; first deviations: reading, lag, drift, metering
NOISE_MEMORY = 60.0  # intervals; tuned; the most that the past counts for in those
GATE_SIGMAS = 4.0  # deviations; judged; beyond this a reading or interval is not believed
TRAILING_H = (0.7, 4.0)  # h; judged; time scales on which a slow gauge, and vapour, trail the sales
TRAILING_SHARES = (0.05, 0.0007)  # share; tuned; of sales, that each may be
CHART_UNKNOWN_ERROR = 0.05  # share; real; a tilted tank's slope is out by about this much
CHART_KNOWN_ERROR = 0.002  # share; tuned; once learnt
CHART_KNOWN_AFTER_L = 1500.0  # L; tuned; of sales at one level
CHART_MEMORY_L = 60_000.0  # L; tuned; after which that level stops learning
BIAS_MEMORY_L = 8000.0  # L; tuned; of sales, over which the meters' bias is followed

# Steps
LARGE_LPH = 5.0  # L/h; judged; from here an even loss is looked for at every interval
PATTERN_INTERVALS = 4  # intervals; tuned; the fewest that show falls to be even, or uneven
EVEN_SLACK = 3.0  # times; tuned; the usual difference between idle intervals, by which those may differ,
EVEN_SHARE = 0.04  # share; judged; plus this much of the rate, for the falling head of fuel
ROUGH_CHART = 0.5  # share; judged; the worst local slope of a chart that is a few percent out
STEP_PIECE_L = 35.0  # L; tuned; the least loss that is followed
STEP_SMALL_L = 95.0  # L; tuned; the least that counts as a step
STEP_SINGLE_L = 200.0  # L; judged; one step this large is a sudden loss, and so are three small ones in half a week
STEP_SCALE_AT_FIRST = 3.0  # √L; real; the mean error for each root litre sold, at the worst real stations
STEP_MEMORY_BLOCKS = 30  # blocks; judged; over which the error is learnt
STEP_WAIT_H = 4.0  # h; judged; for a loss to come back
STEP_CREDIT_H = 48.0  # h; judged; for which a gain excuses a loss
ALIKE_SHARE = 0.15  # share; judged; two falls, or a rise and a fall, that differ by less have one cause
STEP_RECURS_D = 7.0  # days; judged; a second step within this time makes a leak, and as long with none clears it
SLOSH_SHARE = 0.01  # share; judged; of a load, that may seem to go again within the hour
LIKE_TRADE = 3.0  # times; tuned; a loss within this many times the usual trade may be unreported sales
SUDDEN_LPH = 100.0  # L/h; judged; the balance counts a faster loss as sudden, and a slower one as a leak

# Shared fuel and calibration
SHARING_D = 4  # days; judged; over which tanks are compared
SHARING_BLOCKS = 12  # blocks; tuned; of two hours that must tell something before tanks are linked,
SHARING_BLOCKS_SHARE = 0.75  # share; tuned; and how many of them must cancel
CANCELS_TO = 0.35  # share; tuned; of the largest variance, below which a sum has cancelled
TICKET_ERROR = 0.0012  # share; judged; the least by which a ticket and a true chart differ
CHART_BEND = 0.1  # share; tuned; the usual changes of a chart's slope, summed over its pieces
FINDING_SHARE = 0.009  # share; tuned; of a ticket, by which a load is short once the chart is known

# MOCPD
LARGEST_SAMPLE_L = 1.5  # L; paper; a larger idle variance is left out
LEAST_CHANGE_LPH = 0.45  # L/h; tuned; a smaller change of mean is usually a harmless shift
SPREAD_SAMPLES_A_DAY = 12  # intervals; judged; the quietest, whose noise is watched
SPREAD_WINDOW_D = 6  # days; tuned; over which it is averaged, so that one restless day is no change
SPREAD_FLOOR_L = 0.03  # L; judged; added to a size before its logarithm is taken
LEAST_SPREAD_RATIO = 2.0  # times; tuned; a smaller change of spread is none

# Leak state
SUSPECTED_LPH = 0.22  # L/h; tuned; a full tank's rate for `suspected`,
SUSPECTED_CHANCE = 0.8  # chance; tuned; and how sure of it a witness must be
LEAKING_LPH = 0.38  # L/h; paper; the same for `leaking`. It is 0.1 gal/h, the least leak that is looked for
LEAKING_CHANCE = 0.95  # chance; tuned; the same
SEEN_H = (30.0, 54.0, 90.0, 140.0, 30.0)  # h; tuned; for which a loss must have been measured, by row of the verdict's table
OUTGROWN_L = (10.0, 35.0, 80.0, 200.0, 400.0)  # L; tuned; and what it must have taken,
IMITABLE_MARGIN = 1.5  # times; tuned; beyond so many times what the tank's errors can imitate
AGREES_SIGMAS = 2.0  # deviations; tuned; by which a second witness must show a loss, or rule it out
BLUNT = 1.5  # times; tuned; a witness whose error is so many times a loss has nothing to say of it
LINE_SIGMAS = 3.5  # deviations; tuned; by which a loss must follow the pump's time to be the line
CALM_CHANCE = 0.1  # chance; tuned; of a loss, below which a tank is calm
SAME_LEVEL_SHARE = 0.01  # share; judged; of the volume, within which two levels are the same
REFILLED_SHARE = 0.8  # share; judged; of the level of the loss, that a refill must reach to test it again
WORSENED_FACTOR = 3.0  # times; judged; a leak has worsened at this many times its announced rate

# Months and fitness
MONTH_D = 30.0  # days; rule; in which 0.2 gal/h must show
MONTH_FALSE_ALARM = 0.02  # chance; rule; one-sided. A gain fails too, and the rule allows 5% in all
MONTH_HARMLESS_LPH = 0.1  # L/h; tuned; the spread of tight tanks' monthly rates, which counts as error
MONTH_LASTING_SCATTER = 0.4  # share; tuned; of a day's scatter, by which a witness may err the same way all month
MONTH_UNSEEN_LPH = 0.2  # L/h; tuned; the same for the seasons' warming and cooling, where there is no thermometer
MONTH_FEWEST_D = 14  # days; judged; of data, for a pass
MONTH_LATEST_START_D = 4.0  # days; judged; a month whose data starts later cannot pass
AMENDED_WITHIN_D = 35  # days; judged; of its end, in which a month can be amended
LEGAL_METER_ERROR = 0.005  # share; rule; of sales
FIT_AGAIN_SHARE = 0.93  # share; judged; of 0.2 gal/h, that a limited tank must reach, so that it does not flap
UNJUDGED_D = 3.0  # days; judged; with no evidence, after which a tank is not being judged
UNJUDGED_SPARSE_D = 8.0  # days; real; the same for daily books, which lose every delivery day

# Checks
SALES_UNDER_WAY_L = 150.0  # L; judged; the most that may be part-way dispensed at a reading
STUCK_FLOAT_SALES_L = 60.0  # L; judged; sold with no fall, for `stuck_float`
WATER_RISE_MM = 8.0  # mm; judged; for `water_ingress`
WATER_QUIET_D = 14.0  # days; judged; with no rise, for it to end
CLOCK_SHIFT_S = 900.0  # s; judged; for `clock_shift`
METER_DRIFT_SHARE = 0.0035  # share; judged; for `meter_drift`, which is inside the legal 0.5%
SHORT_DELIVERY_SHARE = 0.015  # share; judged; of its ticket, by which a delivery may be short
UNREST_MEMORY_INTERVALS = 12.0  # intervals; judged; over which that is averaged
