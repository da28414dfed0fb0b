"""Opens a file, gzipped or not, in whatever encoding it has."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from tankwatch.errors import UsageError
from tankwatch.files.options import ReadLog

_NOT_ASCII = re.compile(rb"[\x80-\xff]+")
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Failures to read, at any depth of the file, become errors that name it."""
    try:
        with path.open("rb") as raw:
            zipped = raw.peek(2)[:2] == b"\x1f\x8b"
            yield cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if zipped else raw
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise UsageError(f"{path}: the gzip data is damaged or cut short ({error})") from error
    except UnicodeError as error:
        raise UsageError(f"{path}: the text cannot be decoded ({error}); name its encoding with --encoding") from error
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror or error}") from error


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[IO[str]]:
    with open_bytes(path) as raw:
        # A byte that does not decode spoils only its own cell, and only if that cell is used.
        yield io.TextIOWrapper(raw, encoding, errors="surrogateescape", newline="")


def find_encoding(path: Path, given: str | None, log: ReadLog) -> str:
    with open_bytes(path) as raw:
        head = raw.read(4096)
        if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
            return marked
        if given:
            return given
        if head.count(0) > len(head) / 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        not_ascii: list[bytes] = []
        while head and len(not_ascii) < 10_000:
            head += raw.readline(1 << 20)
            not_ascii += [] if head.isascii() else _NOT_ASCII.findall(head)
            head = raw.read(1 << 20)
    undecodable = [run for run in not_ascii if "\ufffd" in run.decode(errors="replace")]
    # Western text has an accent here and there. Whole words of such bytes are some other alphabet.
    if len(undecodable) > len(not_ascii) / 2 and max(map(len, undecodable)) <= 3:
        log.tell(f"{path}: not UTF-8, so read as Windows-1252. If names look wrong, give --encoding.")
        return "cp1252"
    return "utf-8"
