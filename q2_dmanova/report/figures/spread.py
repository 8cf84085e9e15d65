"""Box plots of the distances from samples to the centres of their groups."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from q2_dmanova.record import Spread
from q2_dmanova.report.figures.style import COLOURS, INK, drawing, label

MOST_BOXES = 40
_MOST_POINTS = 400


def draw_spread(path: Path, spread: Spread) -> None:
    names = spread.groups.names
    values = [spread.distances[spread.groups.codes == code] for code in range(len(names))]
    few = len(names) <= 12
    labels = [
        f"{label(name, 18, 2 if few else 1)} ({len(each):,})"
        for name, each in zip(names, values, strict=True)
    ]
    with drawing(path, 1.1 + (0.5 if few else 0.24) * len(names)) as figure:
        axes = figure.subplots()
        for place, each in enumerate(values):
            colour = COLOURS[place % len(COLOURS)]
            low, middle, high = np.percentile(each, [25, 50, 75])
            near = each[np.abs(each - (low + high) / 2) <= 2 * (high - low) + 1e-12]
            axes.hlines(place, near.min(), near.max(), INK, lw=0.8, zorder=1)
            axes.barh(place, high - low, 0.44, low, color="white", zorder=2)
            axes.barh(place, high - low, 0.44, low, color=colour + "40", ec=INK, lw=0.8, zorder=2)
            axes.vlines(middle, place - 0.22, place + 0.22, INK, lw=1.8, zorder=4)
            shown = each if len(spread.distances) <= _MOST_POINTS else np.setdiff1d(each, near)
            shown = shown[:: len(shown) // _MOST_POINTS + 1]
            scatter = place + 0.32 * (np.arange(len(shown)) * 0.618 % 1 - 0.5)
            axes.plot(shown, scatter, "o", ms=3, mew=0, color=colour, alpha=0.8, zorder=3)
        axes.use_sticky_edges = False
        middles, below = spread.spreads[:, 0], np.arange(len(names)) + 0.36
        axes.plot(middles, below, "D", ms=4.5, color="white", mec=INK, mew=1, zorder=6)
        axes.set_xlim(axes.get_xlim())  # the interval of a tiny group may run off the plot
        axes.hlines(below, spread.spreads[:, 1], spread.spreads[:, 2], INK, lw=1.2, zorder=5)
        axes.set_yticks(range(len(names)), labels, fontsize=10 if few else 8)
        axes.set(ylim=(len(names) - 0.4, -0.6), xlabel="Distance to the group's centre")
        axes.tick_params(axis="y", length=0)
        axes.locator_params(axis="x", nbins=5)
        axes.set_title(label(spread.term, 30), loc="left", fontweight="bold")
