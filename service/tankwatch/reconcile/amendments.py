"""Corrections to sales that are too old to be in the sales book.

The book forgets each sale after two days, and a month can be amended for much longer. So only the corrections are
remembered that long, which is enough to tell a repeat of one. A late correction must itself say what it changes.
"""

from zlib import crc32

from msgspec import Struct

from tankwatch.messages.records import Change

_MOST_KEPT = 200


class Amendments(Struct):
    # A sale's time, its id's checksum, and the correction's kind and litres, in the order in which they came.
    made: list[tuple[float, int, Change, float]] = []
    # Corrections to sales before this time may have been forgotten.
    known_from: float = 0.0

    def note(self, time: float, sale_id: str, change: Change, volume: float, kept_from: float) -> None:
        self.made = [entry for entry in self.made if entry[0] >= kept_from]
        self.made.append((time, crc32(sale_id.encode()), change, volume))
        if len(self.made) > _MOST_KEPT:
            self.made.remove(oldest := min(self.made))
            self.known_from = max(self.known_from, oldest[0] + 1)

    def litres_added(
        self, time: float, sale_id: str, change: Change, volume: float, previous: float | None
    ) -> float | None:
        """0 for a repeat, and None if what the sale stood at is not known."""
        mark = crc32(sale_id.encode())
        earlier = [(kind, litres) for when, which, kind, litres in self.made if (when, which) == (time, mark)]
        if time < self.known_from:
            return None
        if (
            any(kind > change or kind == change == Change.WITHDRAW for kind, _ in earlier)
            or (change, volume) in earlier
        ):
            return 0.0
        if change == Change.ADD:
            return volume
        replaced = [litres for kind, litres in earlier if kind == Change.REPLACE]
        previous = volume or None if previous is None and change == Change.WITHDRAW else previous
        if not replaced and previous is None:
            return None
        stood_at = replaced[-1] if replaced else (previous or 0.0) + sum(litres for _, litres in earlier)
        return volume * (change == Change.REPLACE) - stood_at
