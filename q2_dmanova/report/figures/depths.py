"""The reads of each sample, by group, with the cut."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from q2_dmanova.record import Groups
from q2_dmanova.record.counts import Depths
from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.palette import Palette
from q2_dmanova.report.drawing.style import ACCENT, INK, MUTED, label, line_count
from q2_dmanova.report.figures.ordination import dot_style

_LOST: dict[str, Any] = {"ms": 5, "mew": 1.3, "mfc": "none"}


def draw_depths(depths: Depths, groups: Groups | None) -> Figure:
    """A sample with next to no reads is drawn at the edge, so that it does not squeeze the rest."""
    kept, palette = depths.kept, groups and Palette(groups)
    reads = np.maximum(depths.reads, depths.reads[kept].min() / 4)
    beyond = depths.reads < reads
    codes = groups.codes if groups else np.zeros(len(reads), dtype=int)
    order = palette.order if palette else [0]
    names = [label(groups.names[code], 24, 3) if groups else "All" for code in order]
    pitch = max(0.5 if len(order) < 7 else 0.26, 0.06 + 0.15 * line_count(names))
    frame = Frame(0.7 + pitch * len(order), groups.column if groups else "")
    axes, style = frame.axes, dot_style(len(reads), small=True)
    for place, code in enumerate(order):
        own, colour = codes == code, palette.colour(code) if palette else ACCENT
        y = place + 0.6 * (reads[own].argsort().argsort() * 0.618 % 1 - 0.5)
        axes.plot(reads[own & kept], y[kept[own]], "o", color=colour, **style)
        for mark, lost in [("x", ~kept & ~beyond), ("<", beyond)]:
            axes.plot(reads[own & lost], y[lost[own]], mark, color=colour, **_LOST)
        axes.vlines(np.median(reads[own]), place - 0.36, place + 0.36, INK, lw=1.8, zorder=3)
    keys: dict[str, Any] = {"median": Line2D([], [], ls="", marker="|", ms=9, mew=1.8, color=INK)}
    if depths.cut:
        keys[f"{depths.cut:,} reads"] = axes.axvline(depths.cut, color=MUTED, lw=1, ls="--")
    for name, mark, lost in [("left out", "x", ~kept & ~beyond), ("off the scale", "<", beyond)]:
        if lost.any():
            keys[name] = Line2D([], [], ls="", marker=mark, color=MUTED, **_LOST)
    if (span := reads.max() / reads.min()) > 10:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if span < 30 else (1, 3) if span < 100 else (1,))
        )
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_yticks(range(len(order)), names)
    axes.set(ylim=(len(order) - 0.45, -0.55), xlabel="Reads in a sample")
    axes.tick_params(axis="y", length=0)
    frame.legend(list(keys.values()), list(keys))
    return frame.finish()
