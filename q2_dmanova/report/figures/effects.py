"""A bar for each term's R²."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from q2_dmanova.report.figures.style import ACCENT, FAINT, INK, drawing, label, legend_below
from q2_dmanova.report.numbers import percent


def draw_effects(path: Path, rows: pd.DataFrame, found: list[bool]) -> None:
    """Draw the rows from the top down; `found` says which have a clear effect."""
    places = range(len(rows))
    names = [label(str(name), *((20, 2) if len(rows) < 12 else (26, 1))) for name in rows.index]
    pitch = 0.36 if any("\n" in name for name in names) else 0.3 if len(rows) < 12 else 0.22
    with drawing(path, 0.75 + pitch * len(rows)) as figure:
        axes = figure.subplots()
        shares = rows["r-squared"].clip(lower=0)
        axes.barh(places, shares, 0.68, color=[ACCENT if f else FAINT for f in found])
        ends = shares
        keys = {
            "clear effect": Patch(color=ACCENT),
            "not clear": Patch(color=FAINT),
            "ω² and its interval": Line2D(
                [], [], lw=1, color=INK, marker="D", ms=5, mfc="white", mec=INK
            ),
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
        legend_below(axes, list(keys.values()), list(keys), columns=3)
