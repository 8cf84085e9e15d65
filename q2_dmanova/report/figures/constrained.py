"""The samples' held-out scores along the one axis on which a term has its effect."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from q2_dmanova.core.arrays import Ints
from q2_dmanova.record import Constrained, Groups
from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.palette import Palette
from q2_dmanova.report.drawing.style import ACCENT, INK, label
from q2_dmanova.report.figures.ordination import dot_style, draw_tracks
from q2_dmanova.report.panels import MOST_KEYS


def draw_one_axis(effect: Constrained, subtitle: str, tracks: list[Ints]) -> Figure:
    """Draw scores against the number, or by group; with each group's trend or mean."""
    y, coloured = effect.held_out[:, 0], effect.groups
    frame = Frame(3.1, effect.term, subtitle)
    axes, x = frame.axes, effect.values
    if x is None:
        assert coloured is not None
        across, coloured = effect.factors if len(effect.factors) == 2 else (coloured, coloured)
        middles, room = _places(frame, across, coloured)
        spread = np.arange(len(y)) if effect.units is None else effect.units
        x = middles + room * (spread * 0.618 % 1 - 0.5)
        for middle in np.unique(middles):
            ends = middle + 0.62 * room * np.array([-1, 1])
            axes.plot(ends, [y[middles == middle].mean()] * 2, color=INK, lw=2, zorder=3)
    else:
        axes.set_xlabel(label(effect.value_label, 44, 1))
    draw_tracks(axes, [np.column_stack([x, y])[track] for track in tracks])
    shapes = (
        effect.shapes
        if effect.shapes and effect.shapes.column != getattr(coloured, "column", "")
        else None
    )
    palette = Palette(coloured, plain=bool(shapes)) if coloured else None
    codes = coloured.codes if coloured else np.zeros(len(y), dtype=int)
    for code in np.unique(codes).tolist():
        own = codes == code
        colour, marker = (palette.colour(code), palette.marker(code)) if palette else (ACCENT, "o")
        for shape in np.unique(shapes.codes[own]).tolist() if shapes else [0]:
            some = own & (shapes.codes == shape) if shapes else own
            mark = Palette(shapes).shape(shape) if shapes else marker
            axes.plot(x[some], y[some], mark, color=colour, **dot_style(len(y)))
        if effect.values is not None and np.ptp(x[own]):
            trend = np.polynomial.Polynomial.fit(x[own], y[own], 1).linspace(2)
            axes.plot(*trend, color=colour if palette else INK, lw=2, zorder=3)
    if coloured and palette and coloured.column != effect.term and len(palette.names) <= MOST_KEYS:
        frame.legend(*palette.keys(), coloured.column)
    if shapes:
        frame.legend(*Palette(shapes).shape_keys(), shapes.column)
    axes.set_ylabel(f"Effect axis ({effect.shares[0]:.1%})")
    axes.locator_params(axis="y", nbins=5)
    return frame.finish()


def _places(frame: Frame, across: Groups, coloured: Groups) -> tuple[np.ndarray, float]:
    """Name the groups along the axis. Return each sample's place, and the room around it."""
    order = Palette(across).order
    room = max(48 // len(order), 6)
    frame.axes.set_xticks(range(len(order)), [label(across.names[code], room) for code in order])
    places = np.argsort(order)[across.codes].astype(float)
    if coloured is across:
        return places, 0.5
    frame.axes.set_xlabel(label(across.column, 44, 1))
    step = 0.8 / len(coloured.names)
    return places + step * (
        np.argsort(Palette(coloured).order)[coloured.codes] + 0.5
    ) - 0.4, 0.6 * step
