"""Heat maps of p-values or q-values."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import Normalize

from q2_dmanova.report.figures.style import INK, WIDTH, drawing, label
from q2_dmanova.report.numbers import p_text
from q2_dmanova.report.words.terms import significant

MOST_ANNOTATED = 7
"""With more columns than this, a cell has room only for a dot."""


def draw_heatmap(
    path: Path, log10s: pd.DataFrame, title: str, measure: str, across: str = ""
) -> None:
    """Draw a table of logarithms, darker for smaller values. Empty cells stay white."""
    height, width = log10s.shape
    roomy = width <= MOST_ANNOTATED
    names = [label(str(name), 14 if roomy else 24, 2 if roomy else 1) for name in log10s.index]
    heads = [label(str(name), 24, 1) for name in log10s.columns]
    turned = max(map(len, heads)) * width > 36
    side = 0.6 if roomy else max(2.8 / width, 0.15)
    size: dict[str, Any] = {"fontsize": 9 if roomy else 8}
    extra = 0.06 * max(map(len, heads)) if turned else 0
    tall = 1.5 + extra + height * min(side, 0.45)
    with drawing(path, tall, max(WIDTH, 1.6 + side * width)) as figure:
        axes = figure.subplots()
        strength = -log10s.to_numpy(dtype=float)
        scale = Normalize(0, max(4.0, float(np.nanmax(strength))))
        mesh = axes.pcolormesh(
            np.ma.masked_invalid(strength), cmap=colormaps["Blues"], norm=scale, ec="white", lw=0.6
        )
        for row, column in np.argwhere(~np.isnan(strength)):
            value = strength[row, column]
            if roomy or significant(-value):
                axes.text(
                    column + 0.5,
                    row + 0.5,
                    p_text(-value) if roomy else "•",
                    ha="center",
                    va="center",
                    fontsize=7.5,
                    fontweight="bold" if significant(-value) else "normal",
                    color="white" if value > 0.58 * (scale.vmax or 1) else INK,
                )
        tilt: dict[str, Any] = {
            "rotation": 45 if roomy else 90,
            "ha": "right",
            "rotation_mode": "anchor",
        }
        axes.set_xticks(np.arange(width) + 0.5, heads, **size, **(tilt if turned else {}))
        axes.set_yticks(np.arange(height) + 0.5, names, **size)
        axes.set(ylim=(height, 0), xlabel=across)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        axes.set_title(label(title, 36), loc="left", fontweight="bold")
        bar = figure.colorbar(
            mesh, ax=axes, location="bottom", shrink=0.6, aspect=28, fraction=0.06
        )
        bar.set_label(f"Strength of evidence, −log₁₀ {measure}", fontsize=9)
