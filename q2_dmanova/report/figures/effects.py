"""A bar for each term's R²."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.style import ACCENT, FAINT, INK, label, line_count
from q2_dmanova.report.numbers import percent


def draw_effects(rows: pd.DataFrame, found: list[bool]) -> Figure:
    """Draw the rows from the top down; `found` says which have a clear effect."""
    places = range(len(rows))
    names = [label(str(name), 24, 2) for name in rows.index]
    pitch = 0.16 * line_count(names) + (0.14 if len(rows) < 12 else 0.06)
    frame = Frame(0.6 + pitch * len(rows))
    axes = frame.axes
    shares = rows["r-squared"].clip(lower=0)
    axes.barh(places, shares, 0.68, color=[ACCENT if f else FAINT for f in found])
    ends = shares
    keys = {
        "clear effect": Patch(color=ACCENT),
        "not clear": Patch(color=FAINT),
        "ω², 95% CI": Line2D([], [], lw=1, color=INK, marker="D", ms=5, mfc="white", mec=INK),
    }
    if "omega-squared" in rows:
        beyond = rows["omega-squared"].clip(lower=0)
        axes.plot(beyond, places, "D", ms=5, mfc="white", mec=INK, clip_on=False, zorder=3)
        low, high = (rows[f"omega-squared-{end}"].clip(lower=0) for end in ("low", "high"))
        axes.hlines(places, low, high, INK, lw=1, zorder=2)
        ends = shares.mask(high > shares, high)
    else:
        keys.popitem()
    for place, text in [(-0.8, "R²"), *enumerate(map(percent, rows["r-squared"]))]:
        axes.text(1.02, place, text, transform=axes.get_yaxis_transform(), va="center", size=9)
    axes.set_yticks(places, names)
    axes.set(xlim=(0, 1.03 * ends.max() or 1), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel("Variation explained (R²)")
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=None))
    axes.tick_params(axis="y", length=0, pad=6)
    frame.legend(list(keys.values()), list(keys))
    return frame.finish()
