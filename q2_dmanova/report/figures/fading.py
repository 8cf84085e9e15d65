"""How the likeness of two samples fades with their gap."""

from __future__ import annotations

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from q2_dmanova.record import Fading
from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.style import COLOURS, MARKERS, MUTED, label


def draw_fading(fading: Fading) -> Figure:
    """A point's area grows with its number of pairs."""
    frame = Frame(2.9, f"Likeness along {fading.name}")
    axes, handles, names = frame.axes, [], []
    axes.axhline(0, color=MUTED, lw=0.8, ls="--")
    for shared in sorted(set(fading.table[:, 0].astype(int))):
        _, gaps, pairs, likeness, fitted = fading.table[fading.table[:, 0] == shared].T
        colour, marker = COLOURS[shared], MARKERS[shared]
        axes.plot(gaps, fitted, color=colour, lw=1.6)
        sizes = 12 + 48 * (pairs / pairs.max()) ** 0.5
        axes.scatter(gaps, likeness, sizes, "white", marker=marker, edgecolors=colour, zorder=3)
        handles += [
            Line2D([], [], marker=marker, color=colour, mfc="white", lw=0),
            Line2D([], [], color=colour, lw=1.6),
        ]
        whose = f", {('between', 'within')[shared]} {fading.units.plural}" if fading.units else ""
        names += [f"data{whose}", f"fit{whose}"]
    unit = f" ({fading.unit})" * bool(fading.unit)
    axes.set(xlabel=f"Gap in {label(fading.name, 30, 1)}{unit}", ylabel="Likeness of two samples")
    axes.set_xlim(left=-0.02 * fading.table[:, 1].max())
    axes.locator_params(nbins=5)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    frame.legend(handles, names)
    return frame.finish()
