"""How large a file's parts may be. Each limit is checked before the part is held in memory."""

import zipfile
from pathlib import Path

from tankwatch.errors import UsageError
from tankwatch.files.formats.text import open_bytes

_MEGABYTE = 1_000_000
MAX_LINE_BYTES = 1 * _MEGABYTE
# JSON is often written on one line, and one value is parsed at once. JSON Lines may be of any length.
MAX_JSON_VALUE_BYTES = 200 * _MEGABYTE
MAX_JSON_DEPTH = 32
# Exports pack about tenfold. A file may unpack to the larger of these two sizes.
ALWAYS_UNPACKED_BYTES = 200 * _MEGABYTE
MAX_UNPACKED_RATIO = 200
_BLOCK_BYTES = 1 << 18


def _check_unpacked(path: Path, size: int, packed: int) -> None:
    if size > max(ALWAYS_UNPACKED_BYTES, MAX_UNPACKED_RATIO * packed):
        raise UsageError(
            f"{path}: it unpacks to more than {ALWAYS_UNPACKED_BYTES // _MEGABYTE} MB and to more than "
            f"{MAX_UNPACKED_RATIO} times its size, which is the limit. If it is sound, unpack it first"
        )


def check_sizes(path: Path, longest_line: int | None) -> None:
    """Reads the file through, and stops at the first limit that it passes."""
    size = line = 0
    with open_bytes(path) as raw:
        packed = path.stat().st_size
        while block := raw.read(_BLOCK_BYTES):
            size += len(block)
            _check_unpacked(path, size, packed)
            line_end = max(block.rfind(b"\n"), block.rfind(b"\r"))
            line = line + len(block) if line_end < 0 else len(block) - line_end
            if longest_line is not None and line > longest_line:
                raise UsageError(f"{path}: a line is longer than the limit of {longest_line // _MEGABYTE} MB")


def check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    _check_unpacked(path, sum(member.file_size for member in archive.infolist()), path.stat().st_size)
