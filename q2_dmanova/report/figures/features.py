"""The leading features of one term: their shares, and their abundance in each group."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from q2_dmanova.record import TermSummary
from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.palette import Palette
from q2_dmanova.report.drawing.style import FAINT, INK, MUTED, SMALL, label, line_count
from q2_dmanova.report.numbers import percent
from q2_dmanova.report.words.drivers import direction
from q2_dmanova.report.words.terms import significant

_MOST_ANNOTATED = 4
_HATCHES = ("", "////", "....", "xxxx")


def draw_shares(term: TermSummary, rows: pd.DataFrame, subtitle: str) -> Figure:
    """Draw a bar with its interval for each feature, in the colour of where it is higher."""
    groups = sorted(rows["direction"].unique())
    colours = dict(zip(groups, cycle([MUTED, FAINT]), strict=False))
    if cells := term.cells:
        at_high = f", at high {term.quantity}" * bool(term.quantity)
        own = (direction(name + at_high, term.quantity) for name in cells.names)
        colours |= {name: Palette(cells).colour(code) for code, name in enumerate(own)}
    styles: list[dict[str, Any]] = [
        {"fc": colours[name], "hatch": _HATCHES[at % len(_HATCHES)], "ec": "white"}
        for at, name in enumerate(groups)
    ]
    frame = Frame(0.6 + _pitch(rows) * len(rows), term.name, subtitle)
    axes = frame.axes
    for place, (share, group) in enumerate(zip(rows["share"], rows["direction"], strict=True)):
        axes.barh(place, share, 0.68, lw=0, **styles[groups.index(group)])
    axes.hlines(range(len(rows)), rows["share-low"], rows["share-high"], INK, lw=1)
    axes.axvline(0, color=MUTED, lw=0.8)
    _name_rows(axes, rows)
    axes.set_xlabel("Share of the effect")
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    handles = [Patch(lw=0, **each) for each in styles]
    frame.legend(handles, groups)
    return frame.finish()


def draw_abundances(term: TermSummary, rows: pd.DataFrame, means: pd.DataFrame) -> Figure:
    """Draw the mean proportions, shaded against each feature's highest."""
    values = means["mean"].to_numpy().reshape(len(rows), -1)
    groups = list(map(str, means["group"].iloc[: values.shape[1]]))
    order = Palette(term.cells).order if term.cells and not term.quantity else range(len(groups))
    values = values[:, order]
    shades, width = values / values.max(axis=1)[:, None], values.shape[1]
    names = [label(groups[at], *((14, 3) if width <= 2 else (22, 2))) for at in order]
    frame = Frame(0.7 + _pitch(rows) * len(rows), term.name)
    axes = frame.axes
    edges = np.arange(width + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    blues = ListedColormap(colormaps["Blues"](np.linspace(0, 0.8, 64)))
    mesh = axes.pcolormesh(*edges, shades, cmap=blues, vmin=0, vmax=1, ec="white", lw=0.6)
    frame.colour_bar(
        mesh, "Mean abundance, against the feature's highest", format=PercentFormatter(1)
    )
    for (row, column), value in np.ndenumerate(values if width <= _MOST_ANNOTATED else values[:0]):
        colour = "white" if shades[row, column] > 0.76 else INK
        axes.text(column, row, percent(value), ha="center", va="center", size=SMALL, color=colour)
    tilt: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    step = width // 13 + 1
    axes.set_xticks(
        range(0, width, step), names[::step], fontsize=SMALL, **(tilt if width > 2 else {})
    )
    _name_rows(axes, rows)
    axes.spines[:].set_visible(False)
    return frame.finish()


def _names(rows: pd.DataFrame) -> list[str]:
    return [label(name, 26, 2) for name in rows["name"]]


def _pitch(rows: pd.DataFrame) -> float:
    return 0.1 + 0.14 * line_count(_names(rows))


def _name_rows(axes: Any, rows: pd.DataFrame) -> None:
    axes.set_yticks(range(len(rows)), _names(rows), fontsize=SMALL)
    for tick, log10_q in zip(axes.get_yticklabels(), rows.get("log10-q-value", ()), strict=False):
        tick.set_fontweight("bold" if significant(log10_q) else "normal")
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
