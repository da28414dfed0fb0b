"""Sorts records by time on disk, so that memory does not grow with the input."""

import os
import tempfile
from bisect import bisect_left
from collections.abc import Iterator
from operator import attrgetter

import msgspec

from tankwatch.messages.records import Adjustment, Delivery, Reading, Sale, Telemetry

_SORTED_AT_ONCE = 100_000
_BLOCK = 2000
_time = attrgetter("time")
_TURNS: dict[type, int] = {Sale: 0, Delivery: 1, Reading: 2, Adjustment: 3}
_decoder = msgspec.msgpack.Decoder(list[Telemetry])


def _in_turn(records: list[Telemetry]) -> list[Telemetry]:
    """At one instant, sales and tickets come before the reading, and adjustments after it."""
    return sorted(records, key=lambda record: (record.time, _TURNS[type(record)]))


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._waiting: list[Telemetry] = []
        # The first time, offset and size of each sorted block.
        self._blocks: list[tuple[float, int, int]] = []
        self.count = 0

    def add(self, records: list[Telemetry]) -> None:
        self._waiting += records
        self.count += len(records)
        if len(self._waiting) >= _SORTED_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        self._waiting.sort(key=_time)
        for start in range(0, len(self._waiting), _BLOCK):
            offset = self._file.seek(0, 2)
            size = self._file.write(msgspec.msgpack.encode(self._waiting[start : start + _BLOCK]))
            self._blocks.append((self._waiting[start].time, offset, size))
        self._waiting = []
        self._file.flush()

    def batches(self) -> Iterator[list[Telemetry]]:
        """All records in time order. Those of one instant are never split between batches."""
        self.flush()
        held: list[Telemetry] = []
        sorted_size = 0
        for first_time, offset, size in sorted(self._blocks):
            # A shuffled file keeps many blocks open at once; sorting less often keeps that cheap.
            if len(held) >= 1.25 * sorted_size:
                held.sort(key=_time)
                ready = bisect_left(held, first_time, key=_time)
                yield _in_turn(held[:ready])
                del held[:ready]
                sorted_size = len(held)
            held += _decoder.decode(self._read(offset, size))
        yield _in_turn(sorted(held, key=_time))

    def _read(self, offset: int, size: int) -> bytes:
        if hasattr(os, "pread"):  # Forked readers share the file's position.
            return os.pread(self._file.fileno(), size, offset)
        self._file.seek(offset)
        return self._file.read(size)

    def close(self) -> None:
        self._file.close()
