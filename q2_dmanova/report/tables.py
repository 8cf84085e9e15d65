"""Tables as text for a terminal."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from q2_dmanova.report.numbers import figures, p_text

_NOT_PRINTED = ["residual-df", "p-value-low", "p-value-high", "note", "robust-f"]


def as_text(table: pd.DataFrame) -> str:
    """Return a table with aligned columns and rounded numbers."""
    flat = table.reset_index()
    if "robust-p-value" in flat:
        beside = flat.pop("robust-p-value")
        flat.insert(list(flat.columns).index("p-value") + 1, "robust-p-value", beside)
    columns = []
    for name in flat.columns.difference(_NOT_PRINTED, sort=False):
        if name.startswith("log10-") or flat[name].isna().all():
            continue
        if f"log10-{name}" in flat:
            cells = [p_text(value) for value in flat[f"log10-{name}"]]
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
