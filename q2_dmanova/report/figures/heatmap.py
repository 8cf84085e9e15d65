"""Heat maps of p-values or q-values."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.style import INK, SMALL, WIDTH, label, line_count
from q2_dmanova.report.numbers import p_text
from q2_dmanova.report.panels import MOST_ANNOTATED
from q2_dmanova.report.words.terms import significant


def draw_heatmap(log10s: pd.DataFrame, title: str, measure: str, across: str = "") -> Figure:
    """Draw a table of logarithms, darker for smaller values. Empty cells stay white."""
    height, width = log10s.shape
    roomy = width <= MOST_ANNOTATED
    few = width <= 8
    names = [label(str(name), 16 if roomy else 26, 3 if few else 1) for name in log10s.index]
    heads = [label(str(name), 26, 2 if few else 1) for name in log10s.columns]
    turned = max(map(len, heads)) * width > 36
    side = 0.58 if roomy else max(2.8 / width, 0.15)
    size: dict[str, Any] = {"fontsize": 9 if roomy else SMALL}
    extra = 0.05 * min(max(map(len, heads)), 24) if turned else 0
    tall = 0.6 + extra + height * max(min(side, 0.3), 0.15 * line_count(names))
    frame = Frame(tall, title, width=max(WIDTH, 1.6 + side * width))
    axes = frame.axes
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
                fontsize=SMALL,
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
    frame.colour_bar(mesh, f"Strength of evidence, −log₁₀ {measure}")
    return frame.finish()
