"""Tables as tab-separated files and as text for a terminal."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import pandas as pd

from q2_dmanova.report.numbers import figures, p_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_NOT_PRINTED = ["log10-p-value", "p-value-low", "p-value-high", "note"]


def as_inert_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Text that starts with an apostrophe gets one too, so that the rule can be undone.
    """
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def write_tsv(table: pd.DataFrame, path: Path) -> None:
    """Write a table at full precision. A cell that does not apply is empty."""
    flat = table.reset_index()
    for name in flat.columns:
        if flat[name].dtype.kind == "O":
            flat[name] = flat[name].map(as_inert_text)
    flat.to_csv(path, sep="\t", index=False, lineterminator="\n", encoding="utf-8")


def as_text(table: pd.DataFrame) -> str:
    """Return a table with aligned columns and rounded numbers."""
    flat = table.reset_index()
    columns = []
    for name in flat.columns.difference(_NOT_PRINTED, sort=False):
        if name == "p-value" and "log10-p-value" in flat:
            cells = [p_text(value) for value in flat["log10-p-value"]]
        else:
            cells = [_cell(value) for value in flat[name]]
        align = str.rjust if flat[name].dtype.kind in "fi" else str.ljust
        width = max(map(len, [name, *cells]))
        columns.append([align(cell, width) for cell in [name, *cells]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else figures(value)
    return "".join(c if c.isprintable() else " " for c in str(value))
