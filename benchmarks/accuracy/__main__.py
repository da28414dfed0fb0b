import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.accuracy import ablation, habits, methods, outside, series, service, sites, unnamed

parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy")
parser.add_argument("--hasc", type=Path, help="CSV with the columns magnitude and change")
parser.add_argument("--fleet", type=Path, help="a folder like the output of `tankwatch simulate`, from elsewhere")
parser.add_argument("--books", type=Path, help="a folder with real daily books: inventory, sales and deliveries")
PARTS = {
    "habits": habits,
    "unnamed": unnamed,
    "sites": sites,
    "service": service,
    "ablation": ablation,
    "methods": methods,
    "series": series,
}
parser.add_argument("--only", choices=PARTS, action="append")
arguments = parser.parse_args()

os.environ.update(TF_CPP_MIN_LOG_LEVEL="3", TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1")
threadpool_limits(1)
started = time.monotonic()
with ProcessPoolExecutor() as pool:
    if arguments.books:
        outside.report_books(arguments.books)
    if arguments.fleet:
        outside.report_fleet(pool, arguments.fleet)
    for name in arguments.only or PARTS:
        PARTS[name].report(pool, *[arguments.hasc] * (name == "series"))
print(f"\nTook {(time.monotonic() - started) / 60:.0f} minutes.")
