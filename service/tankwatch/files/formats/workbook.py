"""Excel workbooks, as one table for each sheet."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from tankwatch.errors import UsageError
from tankwatch.files.formats.limits import check_archive
from tankwatch.files.formats.tables import Table, as_text, in_chunks
from tankwatch.files.formats.text import open_bytes
from tankwatch.files.units.unit_names import is_unit


def sheets(path: Path, wanted: str | None) -> list[Table]:
    import openpyxl
    from openpyxl.utils.exceptions import InvalidFileException

    def read(sheet: str | None) -> Iterator[Any]:
        """The names of the sheets, or the rows of one."""
        try:
            with open_bytes(path) as raw, warnings.catch_warnings():
                warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it drops
                _check_contents(path, zipfile.ZipFile(raw))
                book = openpyxl.load_workbook(raw, read_only=True, data_only=True)
                if sheet is None:
                    yield from (page.title for page in book.worksheets if wanted or page.sheet_state == "visible")
                    return
                page: Any = book[sheet]
                page.reset_dimensions()  # Some writers record a wrong size, which would cut the rows short.
                for line, row in enumerate(page.iter_rows(), start=1):
                    yield line, list(map(_shown, row))
        except (zipfile.BadZipFile, InvalidFileException, KeyError, ValueError, SyntaxError) as error:
            raise UsageError(f"{path}: not a readable xlsx workbook ({error})") from error

    names = list(read(None))
    if wanted is not None and wanted not in names:
        raise UsageError(f"{path}: there is no sheet {wanted!r}; the sheets are {', '.join(names)}")
    return [
        Table(path, partial(lambda sheet: in_chunks(read(sheet)), name), point_is_decimal=True, sheet=name)
        for name in ([wanted] if wanted else names)
    ]


def _check_contents(path: Path, archive: zipfile.ZipFile) -> None:
    check_archive(path, archive)
    members = archive.namelist()
    if "content.xml" in members or "xl/workbook.bin" in members or "word/document.xml" in members:
        raise UsageError(f"{path}: OpenDocument, xlsb and Word files are not supported; save it as xlsx or CSV")
    if "[Content_Types].xml" not in members:
        raise UsageError(f"{path}: this is a zip archive and not an xlsx workbook; unpack it first")


def _shown(cell: Any) -> str:
    unit = _unit_of_format(cell.number_format) if type(cell.value) in (int, float) else ""
    return as_text(cell.value) + unit


@cache
def _unit_of_format(number_format: str) -> str:
    """A format such as `0.0 "gal"` shows a unit beside a bare number."""
    literal = "".join(a or b for a, b in re.findall(r'"([^"]*)"|\\(.)', number_format.partition(";")[0])).strip()
    return f" {literal}" if is_unit(literal) else ""
