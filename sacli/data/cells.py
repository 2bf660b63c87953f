"""A delimited file or a workbook as rows of text, each with its line number."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from sacli import limits
from sacli.errors import InputError, quoted, suggest

Row = tuple[int, list[str]]
DELIMITERS = ("\t", ";", ",", "|", " ")


class Sheet(NamedTuple):
    title: str
    rows: list[Row]
    hidden: bool


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def from_text(text: str, name: str) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?[,;\t]*(\r\n?|\n)', text)
    if declared:
        text = "\n" + text[declared.end() :]
    head = text[:200_000]
    delimiter = declared[1] if declared else max(DELIMITERS, key=lambda d: _regularity(head, d))
    if text.count(delimiter) > limits.DATA_CELLS:
        raise InputError(f"{name} has more than {limits.DATA_CELLS:,} cells, which is the limit.")
    rows = list(_rows(text, delimiter, name))
    for line, cells in rows if text.count('"') % 2 else []:
        if any(cell.count("\n") + cell.count("\r") > 1 for cell in cells):
            raise InputError(f'{name}:{line}: a quotation mark (") is opened here and never closed.')
    return rows, delimiter


def _rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            cells = [unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff") for cell in record]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f'{name}:{line}: a cell runs on too long. Look for an unclosed quotation mark (").') from None


def _regularity(text: str, delimiter: str) -> float:
    """The share of rows with the usual number of cells, if that is more than one. Ties go to the earlier
    delimiter, since a file of semicolons may have a decimal comma in every row."""
    last_resort = 0.01 if delimiter == "," else 0.0  # when no delimiter fits, as in a file of one column
    try:
        widths = Counter(len(cells) for _, cells in islice(_rows(text, delimiter, ""), 200))
    except InputError:
        return last_resort
    wide = [(count, width) for width, count in widths.items() if width > 1]
    if not wide or 3 * sum(count for count, _ in wide) < widths.total():
        return last_resort
    share = (max(wide)[0] + sum(count for count, _ in wide)) / (2 * widths.total())
    if delimiter == " ":
        return share / 2 if share > 0.95 else 0.0
    return share + {"\t": 0.12, ";": 0.1, ",": 0.02}.get(delimiter, 0.0)


def from_workbook(content: bytes, name: str, sheet: str | None) -> list[Sheet]:
    """The sheets that hold anything, or only the one named."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if content.startswith(b"PK"):
            unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
            if unpacked > 5 * limits.DATA_BYTES:
                raise InputError(
                    f"{name} unpacks to more than {5 * limits.DATA_BYTES // 10**6} MB, which is the limit."
                )
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{name} has no sheet {quoted(sheet)}. {suggest(sheet, book.sheet_names)}")
        visible = {about.name for about in book.sheets_metadata if about.visible == SheetVisibleEnum.Visible}
        sheets = []
        for title in book.sheet_names if sheet is None else [sheet]:
            grid = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            rows = [(line, list(map(_text, row))) for line, row in enumerate(grid, 1)]
            sheets.append(Sheet(title, [row for row in rows if any(row[1])], title not in visible))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot read {name} as a workbook ({error}). Save it again as .xlsx or CSV.") from None
    return [found for found in sheets if found.rows]


def _text(value: object) -> str:
    if isinstance(value, float):  # with an exponent, so that 1.234 cannot be taken for a thousand
        if value.is_integer():
            return str(int(value))
        return repr(value) if "e" in repr(value) else f"{value!r}e0"
    return str(value).strip()
