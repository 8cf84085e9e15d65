"""The size of each pair's difference, across the levels within which it was compared."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from q2_dmanova.record import TermSummary
from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.palette import Palette
from q2_dmanova.report.drawing.style import COLOURS, INK, MARKERS, MUTED, label
from q2_dmanova.report.words.terms import significant

_MOST_TICKS = 10


def draw_course(term: TermSummary, column: str, pairs: pd.DataFrame, times: list[float]) -> Figure:
    """Draw ω² with its interval, filled where q ≤ 0.05. Levels that are times are joined."""
    levels = list(pairs["within"].unique())
    places = dict(zip(levels, times or range(len(levels)), strict=True))
    gap = float(np.diff(sorted(places.values())).min()) if levels[1:] else 1.0
    lines = list(pairs.groupby(["group-1", "group-2"], sort=False))
    frame = Frame(2.9, term.name)
    colours = _colours(term, [(str(one), str(other)) for (one, other), _ in lines])
    axes, handles = frame.axes, []
    axes.axhline(0, color=MUTED, lw=0.8, ls="--")
    for number, (_, own) in enumerate(lines):
        rows = own.assign(x=own["within"].map(places)).dropna(subset=["omega-squared"])
        rows = rows.sort_values("x")
        x = rows["x"] + 0.5 * gap * ((number + 0.5) / len(lines) - 0.5)
        colour, marker = colours[number], MARKERS[number % len(MARKERS)]
        axes.plot(x, rows["omega-squared"], color=colour, lw=1.4 if times else 0)
        axes.vlines(x, rows["omega-squared-low"], rows["omega-squared-high"], colour, lw=1)
        fills = [colour if significant(q) else "white" for q in rows["log10-q-value"]]
        axes.scatter(
            x, rows["omega-squared"], 36, fills, marker=marker, edgecolors=colour, zorder=3
        )
        handles.append(Line2D([], [], marker=marker, color=colour))
    if not times or len(levels) <= _MOST_TICKS:
        names = [label(name, 24, 1) for name in levels]
        turn = 90 if sum(map(len, names)) > 40 else 0
        axes.set_xticks(list(places.values()), names, rotation=turn)
    axes.set(xlabel=label(column, 44, 1), ylabel="Variation beyond chance (ω²)")
    axes.locator_params(axis="y", nbins=5)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    frame.legend(handles, [f"{one} and {other}" for (one, other), _ in lines])
    return frame.finish()


def _colours(term: TermSummary, pairs: list[tuple[str, str]]) -> list[str]:
    """Against one group, a pair has the other's colour. Else no pair may look like a group."""
    assert term.cells is not None
    palette, common = Palette(term.cells), set.intersection(*map(set, pairs))
    if len(common) == 1:
        return [palette.colour(palette.names.index(({*each} - common).pop())) for each in pairs]
    used = {palette.colour(code) for code in palette.order}
    return [INK, *sorted(COLOURS, key=used.__contains__)]
