"""The rows of a saved spreadsheet, be it text or a workbook."""

from __future__ import annotations

import io
from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import IO

from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.files import ZIP_MARK, read_all, start_of
from q2_dmanova.inputs.sheets.text import Row, Rows, text_blocks, text_rows
from q2_dmanova.inputs.sheets.xlsx import MOST_UNPACKED_BYTES, workbook_rows
from q2_dmanova.record import Note

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Spreadsheet:
    rows: Iterator[Row]
    separator: str
    """Empty for a workbook, where the length of a row means nothing."""
    notes: list[Note]
    """Complete once the rows have been read."""


def read_sheet(
    stream: IO[bytes],
    described: str,
    most_bytes: int,
    ids: Set[str] = frozenset(),
    max_memory: float | None = None,
) -> Spreadsheet:
    """Text is read as its rows are asked for. `ids` may begin the rows."""
    if start_of(stream).startswith(_OLD_WORKBOOK):
        raise DmanovaError(
            f"{described} is an old or password-protected Excel workbook.",
            "Save it as .xlsx with no password, or as tab-separated text.",
        )
    if start_of(stream).startswith(ZIP_MARK):
        content = read_all(stream, described, min(most_bytes, MOST_UNPACKED_BYTES))
        rows, remarks = workbook_rows(content, described, max_memory)
        return Spreadsheet(iter(rows), "", remarks)
    notes: list[Note] = []
    blocks = text_blocks(stream, described, most_bytes, notes)
    return Spreadsheet(*text_rows(blocks, described, ids), notes)


def rows_of(content: bytes, described: str) -> Rows:
    """Return the rows of a file that a program wrote."""
    return list(read_sheet(io.BufferedReader(io.BytesIO(content)), described, len(content)).rows)
