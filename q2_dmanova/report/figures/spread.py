"""Box plots of the distances from samples to the centres of their groups."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from q2_dmanova.record import Spread
from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.palette import Palette
from q2_dmanova.report.drawing.style import INK, SMALL, label, line_count

_MOST_POINTS = 400


def draw_spread(spread: Spread, figures: str) -> Figure:
    palette = Palette(spread.groups)
    names, spreads = palette.keys()[1], spread.spreads[palette.order]
    values = [spread.distances[spread.groups.codes == code] for code in palette.order]
    few = len(names) <= 12
    labels = [
        f"{label(name, 22, 3 if few else 2)} ({len(each):,})"
        for name, each in zip(names, values, strict=True)
    ]
    pitch = max(0.5, 0.06 + 0.15 * line_count(labels)) if few else 0.09 + 0.15 * line_count(labels)
    frame = Frame(0.7 + pitch * len(names), spread.term, figures)
    axes = frame.axes
    places, colours = np.arange(len(names)), [palette.colour(code) for code in palette.order]
    low, middle, high = np.transpose([np.percentile(each, [25, 50, 75]) for each in values])
    reach = zip(values, (low + high) / 2, 2 * (high - low) + 1e-12, strict=True)
    near = [each[np.abs(each - centre) <= most] for each, centre, most in reach]
    for inner, outer in [(low, map(np.min, near)), (high, map(np.max, near))]:
        axes.hlines(places, inner, list(outer), INK, lw=0.8)
    axes.barh(places, high - low, 0.44, low, color=[c + "40" for c in colours], ec=INK, lw=0.8)
    axes.vlines(middle, places - 0.22, places + 0.22, INK, lw=1.8, zorder=4)
    for place, each, inside, colour in zip(places, values, near, colours, strict=True):
        shown = each if len(spread.distances) <= _MOST_POINTS else np.setdiff1d(each, inside)
        shown = shown[:: len(shown) // _MOST_POINTS + 1]
        scatter = place + 0.32 * (np.arange(len(shown)) * 0.618 % 1 - 0.5)
        axes.plot(shown, scatter, "o", ms=3, mew=0, color=colour, alpha=0.8, zorder=3)
    axes.use_sticky_edges = False
    middles, below = spreads[:, 0], np.arange(len(names)) + 0.36
    axes.plot(middles, below, "D", ms=4.5, color="white", mec=INK, mew=1, zorder=6)
    axes.set_xlim(axes.get_xlim())  # the interval of a tiny group may run off the plot
    axes.hlines(below, spreads[:, 1], spreads[:, 2], INK, lw=1.2, zorder=5)
    axes.set_yticks(range(len(names)), labels, fontsize=9 if few else SMALL)
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel="Distance to the group's centre")
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=5)
    return frame.finish()
