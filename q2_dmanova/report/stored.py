"""Tables as tab-separated files: written at full precision, and read back as they were.

This is also the format of `AssociationTable` artifacts, which every later release must open.
"""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.record import Record

_LIKE_A_FORMULA = re.compile(r"(?![-+]\d+\.?\d*\Z)'*\s*[=+\-@\t\r]")
_PROBABILITY = re.compile(
    r"(robust-|parametric-|permdisp-|spread-)?[pq]-(value(-low|-high)?|(bootstrap-)?(wald|score))"
)
_NUMERIC = re.compile(
    r"n|(robust-)?f|(residual-)?df|sum-of-squares|(r|omega)-squared(-low|-high)?|log10-.*"
    r"|(best-)?power|statistic|difference|units|icc|detectable|excess|n-exact|reads|axis-[12]"
    r"|spread(-low|-high|-ratio)?|(mean-)?distance"
    r"|(n|power|share)-(low|high)|share|features(-for-half)?"
    r"|estimate|standard-error|ratio(-low|-high)?|mean(-low|-high)?|" + _PROBABILITY.pattern
)


def as_inert_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Such text gets one even if it has some already, so that the rule can be undone. A
    plain number, such as -1, is no formula.
    """
    return f"'{cell}" if isinstance(cell, str) and _LIKE_A_FORMULA.match(cell) else cell


def write_tsv(table: pd.DataFrame, path: Path) -> None:
    """Write a table at full precision. A cell that does not apply is empty."""
    columns = [table.index, *(cells for _, cells in table.items())]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(as_inert_text, [table.index.name, *table.columns]))
        writer.writerows(zip(*map(_cells, columns), strict=True))


def _cells(column: Any) -> list[object]:
    cells = ["" if cell is None or cell != cell else cell for cell in column.tolist()]
    return list(map(as_inert_text, cells)) if column.dtype.kind == "O" else cells


def write_tables(result: Record, folder: Path) -> None:
    """Write every table of a result, and its notes, for use without the report."""
    kinds = pd.Index(["warning" if note.warning else "note" for note in result.notes], name="kind")
    notes = pd.DataFrame({"note": [note.text for note in result.notes]}, kinds)
    for stem, table in (result.tables | {"notes": notes}).items():
        write_tsv(table, folder / f"{stem}.tsv")


def read_table(path: Path, main: bool = True) -> pd.DataFrame:
    """Read a table that `write_tsv` wrote, or say how it is not one."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = list(csv.reader(file, delimiter="\t", strict=True)) or [[]]
    except (UnicodeDecodeError, csv.Error):
        raise DmanovaError(f"{path.name} is not tab-separated UTF-8 text.") from None
    if not header or "" in header or len(set(header)) < len(header):
        raise DmanovaError(f"{path.name} needs a header with a distinct name for each column.")
    tested = "df" in header and any(map(_PROBABILITY.fullmatch, header))
    known = tested or {"n", "power"} <= {*header} or {"feature", "share"} <= {*header}
    if main and not (header[0] == "term" and known and rows):
        raise DmanovaError(
            f"{path.name} needs the columns 'term' (first), 'df' and a p-value, and a row. Instead "
            "of the last two columns, it may have 'n' and 'power', or 'feature' and 'share'."
        )
    for line, row in enumerate(rows, 2):
        if len(row) != len(header) or not row[0]:
            raise DmanovaError(f"Row {line} of {path.name} needs a name and {len(header)} cells.")
    columns = {name: _column(name, [r[at] for r in rows], path) for at, name in enumerate(header)}
    return pd.DataFrame(columns, index=pd.Index(columns.pop(header[0]), name=header[0]))


def _column(name: str, cells: list[str], path: Path) -> list[str] | list[float]:
    if not _NUMERIC.fullmatch(name):
        return [cell.removeprefix("'") if _LIKE_A_FORMULA.match(cell) else cell for cell in cells]
    least, most = (0, 1) if _PROBABILITY.fullmatch(name) else (-math.inf, math.inf)
    numbers = []
    for line, cell in enumerate(cells, 2):
        try:
            number = int(cell) if cell.isdigit() else float(cell or "nan")
        except ValueError:
            number = math.inf
        if cell and not (math.isfinite(number) and least <= number <= most):
            wanted = "a probability" if most == 1 else "a number"
            raise DmanovaError(
                f"Row {line} of {path.name} has {quote(cell)} as its {quote(name)}, not {wanted}."
            )
        numbers.append(number)
    return numbers
