"""A real worker whose first COUNT consumers fetch nothing and report no error. Usage: deaf_worker.py COUNT"""

import sys
import time

from tankwatch.cli.app import main
from tankwatch.stream.lanes.fetcher import Fetcher


def deafen(count):
    fetch, fetchers = Fetcher.fetch, []

    def fetching(fetcher, lanes, timeout):
        if fetcher not in fetchers:
            fetchers.append(fetcher)
        if len(fetchers) > count:
            return fetch(fetcher, lanes, timeout)
        time.sleep(timeout)
        return []

    Fetcher.fetch = fetching


if __name__ == "__main__":
    deafen(int(sys.argv[1]))
    sys.argv[1:] = ["run"]
    main()
