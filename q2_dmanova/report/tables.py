"""Tables as text for a terminal."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from q2_dmanova.report.numbers import figures, p_text

_NOT_PRINTED = ["residual-df", "p-value-low", "p-value-high", "note", "robust-f"]


def as_text(table: pd.DataFrame) -> str:
    """Return a table with aligned columns and rounded numbers."""
    flat = _for_reading(table.reset_index())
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


def _for_reading(flat: pd.DataFrame) -> pd.DataFrame:
    """Put figures beside those that they qualify. Of FRM's four tests, keep the one to trust."""

    def after(name: str) -> int:
        return list(flat.columns).index(name) + 1

    if "robust-p-value" in flat:
        flat.insert(after("p-value"), "robust-p-value", flat.pop("robust-p-value"))
    if "omega-squared-low" in flat:
        ends = zip(flat.pop("omega-squared-low"), flat.pop("omega-squared-high"), strict=True)
        cells = ["" if math.isnan(low) else f"{low:.3f} to {high:.3f}" for low, high in ends]
        flat.insert(after("omega-squared"), "95%-interval", cells)
    if "p-score" in flat:
        lead = "bootstrap-score" if flat["p-bootstrap-score"].notna().any() else "score"
        tests = [name for name in flat.columns if name.startswith(("p-", "q-"))]
        return flat.drop(columns=[name for name in tests if name[2:] != lead])
    return flat


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else figures(value)
    return "".join(c if c.isprintable() else " " for c in str(value))
