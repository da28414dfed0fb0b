"""Tells a file's format from its contents, and opens it as tables or names it as one that is not read."""

import re
from pathlib import Path

from tankwatch.errors import UsageError
from tankwatch.files.formats import console_report
from tankwatch.files.formats.delimited import delimited_table
from tankwatch.files.formats.json_tables import json_tables
from tankwatch.files.formats.limits import MAX_JSON_VALUE_BYTES, MAX_LINE_BYTES, check_sizes
from tankwatch.files.formats.tables import Table
from tankwatch.files.formats.text import find_encoding, open_bytes, open_text
from tankwatch.files.formats.workbook import sheets
from tankwatch.files.options import ReadLog, ReadOptions

_EXPORT, _UNPACK = "export the table as CSV, JSON or xlsx", "unpack it first; only gzip is read directly"
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": ("an old or password-protected Excel file", "save it as xlsx or CSV"),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"....Standard (Jet|ACE) DB": ("an Access database", _EXPORT),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\{\\rtf": ("an RTF document", _EXPORT),
    rb"PAR1[\0-\x1f]": ("a Parquet file", _EXPORT),
    rb"ARROW1\0": ("an Arrow file", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", _EXPORT),
    rb"BZh\d1AY": ("a bzip2 file", _UNPACK),
    rb"\xfd7zXZ": ("an xz file", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": ("an archive of other files", _UNPACK),
    rb"\x1f\x8b": ("gzipped twice", _UNPACK),
}
_JSON = re.compile(r'\A\s*\[\s*[\[{\]]|^\s*\{\s*["}]', re.MULTILINE)


def open_tables(path: Path, options: ReadOptions, log: ReadLog) -> list[Table]:
    """One table, or one for each sheet of a workbook or each list of records in a JSON document."""
    if path.exists() and not path.is_file():
        raise UsageError(f"{path}: not a regular file; it has to be read more than once")
    with open_bytes(path) as raw:
        magic = raw.read(1 << 14)
    for signature, (name, remedy) in _NOT_READ.items():
        if re.match(signature, magic, re.DOTALL):
            raise UsageError(f"{path}: this is {name}, which is not supported; {remedy}")
    if magic.startswith(b"PK\x03\x04"):
        check_sizes(path, None)
        return sheets(path, options.sheet)
    # Without zero bytes and a byte-order mark, every Unicode encoding spells JSON's punctuation as ASCII does.
    is_json = _JSON.search(re.sub(rb"[\0\x80-\xff]", b"", magic).decode()[:2000])
    check_sizes(path, MAX_JSON_VALUE_BYTES if is_json else MAX_LINE_BYTES)
    encoding = find_encoding(path, options.encoding, log)
    with open_text(path, encoding) as text:
        head = text.read(1 << 16)
    if not head.strip():
        raise UsageError(f"{path}: the file is empty")
    if markup := re.match(r"\s*<(?:(!doctype html|html|table)|\?xml|!--|[\w:.-]+(?:\s+[\w:.-]+=|>\s*<))", head, re.I):
        raise UsageError(f"{path}: this is {'HTML' if markup[1] else 'XML'}, which is not supported; {_EXPORT}")
    if is_json:
        return json_tables(path, encoding, options, log)
    if console_report.is_report(head):
        return [console_report.report_table(path, encoding, options, log)]
    return [delimited_table(path, encoding, options.separator, head)]
