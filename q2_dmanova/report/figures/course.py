"""The size of each pair's difference, across the levels within which it was compared."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from q2_dmanova.report.figures.style import COLOURS, MARKERS, MUTED, drawing, label, legend_below
from q2_dmanova.report.words.terms import significant

MOST_LINES = len(COLOURS)
_MOST_TICKS = 10


def draw_course(path: Path, term: str, column: str, pairs: pd.DataFrame) -> None:
    """Draw ω² with its interval, filled where q ≤ 0.05. Levels that are times are joined."""
    levels = list(pairs["within"].unique())
    times = _times(levels)
    places = dict(zip(levels, times or range(len(levels)), strict=True))
    gap = float(np.diff(sorted(places.values())).min()) if levels[1:] else 1.0
    lines = list(pairs.groupby(["group-1", "group-2"], sort=False))[:MOST_LINES]
    with drawing(path, 3.4) as figure:
        axes, handles = figure.subplots(), []
        axes.axhline(0, color=MUTED, lw=0.8, ls="--")
        for number, (_, own) in enumerate(lines):
            rows = own.assign(x=own["within"].map(places)).dropna(subset=["omega-squared"])
            rows = rows.sort_values("x")
            x = rows["x"] + 0.5 * gap * ((number + 0.5) / len(lines) - 0.5)
            colour, marker = COLOURS[number], MARKERS[number % len(MARKERS)]
            axes.plot(x, rows["omega-squared"], color=colour, lw=1.4 if times else 0)
            axes.vlines(x, rows["omega-squared-low"], rows["omega-squared-high"], colour, lw=1)
            fills = [colour if significant(q) else "white" for q in rows["log10-q-value"]]
            axes.scatter(
                x, rows["omega-squared"], 36, fills, marker=marker, edgecolors=colour, zorder=3
            )
            handles.append(Line2D([], [], marker=marker, color=colour))
        if not times or len(levels) <= _MOST_TICKS:
            names = [label(name, 12, 1) for name in levels]
            turn = 90 if sum(map(len, names)) > 40 else 0
            axes.set_xticks(list(places.values()), names, rotation=turn)
        axes.set(xlabel=label(column, 44), ylabel="Variation beyond chance (ω²)")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_title(label(term, 40), loc="left", fontweight="bold")
        legend_below(axes, handles, [f"{one} and {other}" for (one, other), _ in lines])


def _times(levels: Sequence[str]) -> list[float]:
    """Return the numbers in labels such as 7, d7 or week 7, if all are written alike."""
    found = [re.fullmatch(r"(\D*?)(-?[0-9]{1,12}(?:\.[0-9]+)?)(\D*)", each) for each in levels]
    parts = [each.groups() for each in found if each]
    signed = not parts or not parts[0][0].strip()  # in day-7, the dash is no sign
    numbers = [float(each[1] if signed else each[1].lstrip("-")) for each in parts]
    alike = len({(before, after) for before, _, after in parts}) == 1
    return numbers if alike and len(set(numbers)) == len(levels) else []
