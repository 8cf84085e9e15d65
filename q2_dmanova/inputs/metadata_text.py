"""Read a metadata file in QIIME's format, or a comma-separated one, as text."""

from __future__ import annotations

import csv
import io
from pathlib import Path

import pandas as pd

from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.files import reading
from q2_dmanova.inputs.ids import is_id_header

_TYPES = ("numeric", "categorical")


def read_metadata_file(path: Path, described: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the cells as text, indexed by the first column, and the declared types."""
    with reading(described):
        content = path.read_bytes()
    rows = [
        (line, cells)
        for line, cells in _rows(_decode(content, described), described)
        if not cells[0].startswith("#") or is_id_header(cells[0]) or cells[0] == "#q2:types"
    ]
    if len(rows) < 2 or rows[0][1][0] == "#q2:types":
        raise DmanovaError(f"{described} needs a header row, then a row for each sample.")
    header = rows[0][1]
    if len(header) < 2:
        raise DmanovaError(
            f"{described} has only one column. Separate its columns with tabs or commas."
        )
    if "" in header[1:]:
        raise DmanovaError(f"{described} has no name for its column {header.index('', 1) + 1}.")
    declared: dict[str, str] = {}
    records = []
    for line, cells in rows[1:]:
        if len(cells) > len(header):
            raise DmanovaError(
                f"{described} has {len(cells)} cells on line {line}, but {len(header)} in its "
                "header."
            )
        if cells[0] == "#q2:types":
            declared = _declared_types(header, cells, described)
        else:
            records.append(cells + [""] * (len(header) - len(cells)))
    ids = [record[0] for record in records]
    return pd.DataFrame([r[1:] for r in records], ids, header[1:], dtype=object), declared


def _decode(content: bytes, described: str) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise DmanovaError(
            f"{described} is not UTF-8 text. Save it as tab-separated text in UTF-8."
        ) from None


def _rows(text: str, described: str) -> list[tuple[int, list[str]]]:
    """Return each row that is not blank, with its line number and no trailing empty cells."""
    lines = (line for line in text.splitlines() if line.strip() and not line.startswith("#"))
    separator = "\t" if "\t" in next(lines, "\t") else ","
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
    rows = []
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise DmanovaError(
            f"{described} cannot be read as a table near line {reader.line_num} ({error}). Look "
            "for a stray double quote."
        ) from None
    return rows


def _declared_types(header: list[str], cells: list[str], described: str) -> dict[str, str]:
    declared = {
        name: cell.lower() for name, cell in zip(header[1:], cells[1:], strict=False) if cell
    }
    for name, kind in declared.items():
        if kind not in _TYPES:
            raise DmanovaError(
                f"{described} gives {quote(name)} the type {quote(kind)} in its #q2:types row. "
                "The types are 'numeric' and 'categorical'."
            )
    return declared
