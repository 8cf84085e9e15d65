"""Read the rows of an Excel workbook as the text that its cells show."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Sequence
from typing import Any

from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.ids import is_id_header
from q2_dmanova.inputs.memory import require_memory
from q2_dmanova.inputs.sheets.package import count_cells, visible_sheets
from q2_dmanova.inputs.sheets.text import Rows
from q2_dmanova.record import Note
from q2_dmanova.threads import process_settings

MOST_UNPACKED_BYTES = 2**29
MOST_CELLS = 20_000_000

_BYTES_FOR_A_CELL = 100
_FEW_CELLS = 2**16
_AS_TEXT = "Save the one sheet as tab-separated text."


def workbook_rows(
    content: bytes, described: str, max_memory: float | None = None
) -> tuple[Rows, list[Note]]:
    """Return the first visible sheet that has one of QIIME's ID headers, or else the longest."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not any(name.startswith("xl/workbook") for name in archive.namelist()):
            raise DmanovaError(
                f"{described} is a zip archive, but not an Excel workbook or a QIIME artifact.",
                "Give it as .xlsx or as tab-separated text.",
            )
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise _too_large(described, f"unpacks to more than {MOST_UNPACKED_BYTES >> 20} MiB")
        visible = _visible_within_limits(archive, described, max_memory)
    load_workbook = _loader(described)
    try:
        with process_settings, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we never read
            books = [
                load_workbook(io.BytesIO(content), read_only=True, data_only=each)
                for each in (True, False)
            ]
            sheets = _sheets(books, visible, described)
    except (DmanovaError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets out whatever its parsers raise
        raise zipfile.BadZipFile(error) from None
    headed = [
        name
        for name, rows in sheets.items()
        if any(is_id_header(cell) for _, cells in rows[:20] for cell in cells[:3])
    ]
    name = headed[0] if headed else max(sheets, key=lambda each: len(sheets[each]), default="")
    notes = [Note(f"{described} has several sheets, of which {quote(name)} was read.")]
    return sheets.get(name, []), notes if sum(map(bool, sheets.values())) > 1 else []


def _visible_within_limits(
    archive: zipfile.ZipFile, described: str, max_memory: float | None
) -> Collection[str]:
    """Return the visible sheets' names. Their cells are counted far sooner than they are read."""
    visible, cells = visible_sheets(archive), 0
    for member in visible.values():
        with archive.open(member) as sheet:
            cells += count_cells(sheet, MOST_CELLS - cells)
        if cells > MOST_CELLS:
            raise _too_many_cells(described)
    if cells > _FEW_CELLS:
        work = f"{described}, with its {cells:,} cells,"
        require_memory(_BYTES_FOR_A_CELL * cells, max_memory, work, _AS_TEXT)
    return visible


def _loader(described: str) -> Any:
    """A library that does not load is no fault of the workbook's."""
    try:
        from openpyxl import load_workbook
    except MemoryError:
        raise
    except Exception as error:  # its early versions ask NumPy for names that are gone
        raise DmanovaError(
            f"{described} is a workbook, but openpyxl, which reads those, does not load: "
            f"{quote(error)}.",
            "Upgrade openpyxl, or save the sheet as tab-separated text.",
        ) from None
    return load_workbook


def _sheets(books: Sequence[Any], visible: Collection[str], described: str) -> dict[str, Rows]:
    """Read the values from one view of the workbook, and the formulas from another."""
    sheets: dict[str, Rows] = {}
    cells = 0
    for views in zip(*(book.worksheets for book in books), strict=True):
        if views[0].title not in visible:
            continue
        rows = sheets[views[0].title] = []
        for number, (row, formulas) in enumerate(zip(*map(_every_row, views), strict=True), 1):
            if (cells := cells + len(row) + 1) > MOST_CELLS:
                raise _too_many_cells(described)
            for cell, formula in zip(row, formulas, strict=True):
                if cell.value is None and formula.data_type == "f" and cell.data_type == "n":
                    raise DmanovaError(
                        f"{described} has a formula in cell {formula.coordinate} of "
                        f"{quote(views[0].title)} whose value was never saved.",
                        "Open the workbook in a spreadsheet and save it again.",
                    )
            if any(texts := [_shown(cell) for cell in row]):
                rows.append((number, texts))
    return sheets


def _every_row(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs state them wrongly
    return sheet.iter_rows()


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format or ""):
        return f"{value:0{len(cell.number_format)}d}"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _too_many_cells(described: str) -> DmanovaError:
    return _too_large(described, f"has more than {MOST_CELLS:,} cells")


def _too_large(described: str, how: str) -> DmanovaError:
    return DmanovaError(f"{described} {how}, which is the limit.", _AS_TEXT)
