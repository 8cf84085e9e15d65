"""The leading features of one term: their shares, and their abundance in each group."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from q2_dmanova.report.figures.style import COLOURS, INK, MUTED, drawing, label, legend_below
from q2_dmanova.report.numbers import percent
from q2_dmanova.report.words.terms import significant

MOST_GROUPS = 24
_MOST_ANNOTATED = 5
_HATCHES = ("", "////", "....", "xxxx")


def draw_shares(path: Path, term: str, rows: pd.DataFrame) -> None:
    """Draw a bar with its interval for each feature, in the colour of where it is higher."""
    groups = sorted(rows["higher-in"].unique())
    styles: list[dict[str, Any]] = [
        {"fc": COLOURS[at % len(COLOURS)], "hatch": _HATCHES[at % len(_HATCHES)], "ec": "white"}
        for at in range(len(groups))
    ]
    with drawing(path, 1.0 + 0.3 * len(rows)) as figure:
        axes = figure.subplots()
        for place, (share, group) in enumerate(zip(rows["share"], rows["higher-in"], strict=True)):
            axes.barh(place, share, 0.68, lw=0, **styles[groups.index(group)])
        axes.hlines(range(len(rows)), rows["share-low"], rows["share-high"], INK, lw=1)
        axes.axvline(0, color=MUTED, lw=0.8)
        _name_rows(axes, term, rows)
        axes.set_xlabel("Share of the effect")
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        handles = [Patch(lw=0, **each) for each in styles]
        legend_below(axes, handles, [f"higher in {each}" for each in groups])


def draw_abundances(path: Path, term: str, rows: pd.DataFrame, means: pd.DataFrame) -> None:
    """Draw the mean proportions, shaded against each feature's highest."""
    values = means["mean"].to_numpy().reshape(len(rows), -1)
    shades, width = values / values.max(axis=1)[:, None], values.shape[1]
    names = [label(str(name), 14, 2 if width <= 3 else 1) for name in means["group"].iloc[:width]]
    with drawing(path, 1.3 + 0.3 * len(rows)) as figure:
        axes = figure.subplots()
        edges = np.arange(width + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
        axes.pcolormesh(*edges, shades, cmap="Blues", vmin=0, vmax=1.25, ec="white", lw=0.6)
        for (row, column), value in np.ndenumerate(
            values if width <= _MOST_ANNOTATED else values[:0]
        ):
            colour = "white" if shades[row, column] > 0.76 else INK
            axes.text(column, row, percent(value), ha="center", va="center", size=8, color=colour)
        tilt: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(width), names, fontsize=9, **(tilt if width > 2 else {}))
        _name_rows(axes, term, rows)
        axes.spines[:].set_visible(False)


def _name_rows(axes: Any, term: str, rows: pd.DataFrame) -> None:
    axes.set_yticks(range(len(rows)), [label(name, 32, 1) for name in rows["name"]], fontsize=9)
    for tick, log10_q in zip(axes.get_yticklabels(), rows["log10-q-value"], strict=True):
        tick.set_fontweight("bold" if significant(log10_q) else "normal")
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.figure.suptitle(label(term, 40), x=0.01, ha="left", fontweight="bold", fontsize=11)
