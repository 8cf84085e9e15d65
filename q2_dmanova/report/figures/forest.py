"""A forest plot of one term's ratios of mean distance."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FormatStrFormatter, LogLocator, MaxNLocator, NullLocator

from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.style import ACCENT, MUTED, label, line_count

_HEADINGS = {"spread": "Spread", "separation": "Separation", "difference": "Difference"}


def draw_forest(term: str, comparisons: pd.DataFrame, clear: Collection[str]) -> Figure:
    """Draw each ratio with its interval, filled where that leaves out 1 and its kind is `clear`."""
    lines: list[Any] = []
    for kind, rows in comparisons.groupby("comparison", sort=False):
        lines += [_HEADINGS[str(kind)], *rows.to_dict("records")]
    names = [line if isinstance(line, str) else _name(line) for line in lines]
    pitch = 0.1 + 0.14 * line_count(names)
    frame = Frame(0.6 + pitch * len(lines), term)
    axes = frame.axes
    axes.axvline(1, color=MUTED, lw=0.8, ls="--")
    for place, row in enumerate(lines):
        if not isinstance(row, str):
            ends = row["ratio-low"], row["ratio-high"]
            found = row["comparison"] in clear and not ends[0] <= 1 <= ends[1]
            fill = ACCENT if found else "white"
            axes.plot(ends, [place, place], color=ACCENT, lw=1.6)
            axes.plot(row["ratio"], place, "o", ms=6, mfc=fill, mec=ACCENT, mew=1.4)
            where = axes.get_yaxis_transform()
            text = f"{row['ratio']:#.3g}"
            axes.text(1.03, place, text, transform=where, va="center", fontsize=9)
    axes.set_yticks(range(len(lines)), names, fontsize=9)
    for line, tick in zip(lines, axes.get_yticklabels(), strict=True):
        tick.set_fontweight("bold" if isinstance(line, str) else "normal")
    axes.set(xscale="log", ylim=(len(lines) - 0.4, -0.6), xlabel="Ratio of mean distances")
    low, high = axes.get_xlim()
    even = FixedLocator(list(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)))
    subs = (1, 2, 5) if high / low < 60 else (1,)
    axes.xaxis.set_major_locator(even if high / low < 6 else LogLocator(subs=subs, numticks=5))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return frame.finish()


def _name(row: Any) -> str:
    if row["comparison"] == "difference":
        return f"{row['difference']:g} apart, vs equal"
    word = "vs" if row["comparison"] == "spread" else "and"
    first, second = (label(row[each], 26, 2) for each in ("group-1", "group-2"))
    return first + ("\n" if len(first + second) > 20 else " ") + f"{word} {second}"
