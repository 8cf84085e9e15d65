"""How well an NMDS keeps the order of the distances."""

from __future__ import annotations

from matplotlib.figure import Figure

from q2_dmanova.core.arrays import Floats
from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.style import ACCENT, INK, label


def draw_shepard(pairs: Floats, distance: str, stress: float) -> Figure:
    frame, (given, drawn, fit) = Frame(3.0, "Shepard plot", f"Stress = {stress:.3f}"), pairs.T
    many = len(pairs) > 500
    style = {"ms": 2 if many else 3.5, "mew": 0, "alpha": 0.35 if many else 0.7, "rasterized": many}
    frame.axes.plot(given, drawn, "o", color=ACCENT, **style)
    frame.axes.plot(given, fit, color=INK, lw=1.4, drawstyle="steps-post")
    frame.axes.set(xlabel=label(distance or "Distance", 44, 1), ylabel="Distance in the NMDS")
    frame.axes.locator_params(nbins=5)
    return frame.finish()
