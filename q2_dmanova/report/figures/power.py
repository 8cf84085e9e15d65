"""Power against the size of the study, for one term."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.style import COLOURS, MARKERS, MUTED, label
from q2_dmanova.report.numbers import percent


def draw_power(term: str, curves: pd.DataFrame, target: float, noun: str) -> Figure:
    """Draw a curve with its band for each ω², and the target as a dashed line."""
    frame = Frame(2.9, term)
    axes, keys = frame.axes, {}
    axes.axhline(target, color=MUTED, lw=0.8, ls="--")
    for number, (_, rows) in enumerate(curves.groupby("omega-squared", sort=False)):
        colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
        ends = rows["power-low"], rows["power-high"]
        axes.fill_between(rows["n"], *ends, color=colour, alpha=0.15, lw=0)
        axes.plot(rows["n"], rows["power"], marker=marker, ms=3.5, color=colour, clip_on=False)
        name = f"ω² = {percent(rows['omega-squared'].iloc[0])}"
        keys[name] = Line2D([], [], marker=marker, ms=3.5, color=colour)
    span = curves["n"].max() / curves["n"].min()
    if span > 12:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 300 else (1,)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(ylim=(0, 1), xlabel=label(f"Number of {noun}", 44, 1), ylabel="Power")
    frame.legend(list(keys.values()), list(keys))
    return frame.finish()
