"""The weight of each axis of variation, before and after the square root."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from q2_dmanova.core.arrays import Floats
from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.style import COLOURS

MOST_AXES = 40


def draw_spectrum(eigenvalues: Floats) -> Figure:
    sizes = np.sort(np.abs(eigenvalues[eigenvalues != 0]))[::-1]
    curves = {
        "before the root (PERMANOVA)": (sizes, "^--"),
        "after it (sqrt-F)": (sizes**0.5, "o-"),
    }
    frame = Frame(3.0)
    axes = frame.axes
    for colour, (name, (weights, style)) in zip(COLOURS[1::-1], curves.items(), strict=True):
        shares = (weights / weights.sum())[:MOST_AXES]
        axes.plot(np.arange(len(shares)) + 1, shares, style, ms=4, color=colour, label=name)
    axes.set(xlabel="Axis of variation, largest first", ylabel="Weight in the test", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend()
    return frame.finish()
