"""The samples on two axes, in one panel or several."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import FuncFormatter, MaxNLocator

from q2_dmanova.core.arrays import Floats
from q2_dmanova.report import outlines
from q2_dmanova.report.drawing.arrows import draw_arrows, label_arrows
from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.palette import SCALE, Palette
from q2_dmanova.report.drawing.style import FAINT, INK, SHAPES, SMALL, label, line_count
from q2_dmanova.report.panels import MOST_CENTRES, MOST_KEYS, Panel, Scatter

MOST_VECTOR_POINTS = 500
_MOST_SEEN = 20_000
"""More points than this only cover each other."""
_LAYERS = 12
_LINE = 0.16
"""Inches, for a line of a panel's title."""


def draw_scatter(scatter: Scatter) -> Figure:
    count, apart, zoomed = len(scatter.panels), not scatter.same_axes, scatter.zoomed
    columns = 3 if count > 4 and not apart else min(count, 2)
    rows = math.ceil(count / columns)
    titles = [label(each.title, 52 // columns - 2, 2) for each in scatter.panels]
    remarks = line_count([each.remark for each in scatter.panels]) * apart
    above = _LINE * (line_count(titles) + remarks) * (count > 1)
    side, gap = (
        (2.9, 1.6 if apart else 1.9, 1.3)[columns - 1],
        above + (0.4 if apart or zoomed else 0.15),
    )
    height = 0.6 + above + rows * side + (rows - 1) * gap
    frame = Frame(height, scatter.title, scatter.subtitle, (rows, columns))
    frame.figure.subplots_adjust(
        hspace=gap / side, wspace=0.3 if zoomed else 0.2 if apart else 0.08
    )
    tips = []
    for axes, panel, title in zip(frame.panels, scatter.panels, titles, strict=False):
        draw_tracks(axes, [panel.points[track[panel.own[track]]] for track in scatter.tracks])
        _draw_points(axes, scatter, panel)
        _draw_outlines(axes, scatter, panel)
        tips.append(draw_arrows(axes, panel.points, panel.arrows))
        if count > 1:
            axes.head(title, panel.remark)
    corners = np.vstack([each.dataLim.get_points() for each in frame.panels[:count]])
    for place, axes in enumerate(frame.panels):
        axes.set_visible(place < count)
        names = scatter.panels[min(place, count - 1)].axis_names
        axes.set_aspect("equal", adjustable="datalim")
        if apart:  # the scales differ and mean little, so only the names are kept
            axes.set(xticks=[], yticks=[])
            axes.set_xlabel(names[0], size=SMALL)
            axes.set_ylabel(names[1], size=SMALL)
            continue
        axes.update_datalim(corners[:0] if zoomed else corners)
        axes.locator_params(nbins=5 if count == 1 else 3)
        lowest, first = place + columns >= count, place % columns == 0
        axes.tick_params(labelbottom=lowest or zoomed, labelleft=first or zoomed)
        size = SMALL if columns > 2 or rows > 1 else 10
        axes.set_xlabel(names[0].replace(" (", "\n(" if columns > 2 else " (") * lowest, size=size)
        axes.set_ylabel(names[1].replace(" (", "\n(" if columns > 2 else " (") * first, size=size)
    _draw_keys(frame, scatter)
    figure = frame.finish()
    for axes, panel, ends in zip(frame.panels, scatter.panels, tips, strict=False):
        label_arrows(axes, panel.points, ends, [text for _, text in panel.arrows])
    return figure


def draw_tracks(axes: Any, tracks: Sequence[Floats]) -> None:
    if tracks:
        axes.add_collection(LineCollection(tracks, color=FAINT, lw=0.7, zorder=0))


def dot_style(size: int, small: bool = False) -> dict[str, Any]:
    """Return how to draw so many points."""
    many = size > MOST_VECTOR_POINTS
    diameter = float(np.clip((13 if small else 17) / size**0.25, 1.8, 6.3))
    return {"ms": diameter, "mew": 0, "alpha": 0.6 if many else 0.85, "rasterized": many}


def _draw_points(axes: Any, scatter: Scatter, panel: Panel) -> None:
    points, values, size = panel.points, scatter.values, len(panel.own)
    style, by_shape = dot_style(size, not scatter.same_axes), scatter.shapes
    seen = panel.own & (np.arange(size) % math.ceil(size / _MOST_SEEN) == 0)
    marked = Palette(by_shape) if by_shape else None
    for shape in np.unique(by_shape.codes[seen]).tolist() if by_shape else [0]:
        own = seen & (by_shape.codes == shape) if by_shape else seen
        marker = marked.shape(shape) if marked else None
        if values is not None:
            colours = SCALE(Normalize(values.min(), values.max())(values[own]))
            kept = {name: style[name] for name in ("alpha", "rasterized")}
            axes.scatter(*points[own].T, style["ms"] ** 2, colours, marker=marker, lw=0, **kept)
            continue
        assert scatter.colours is not None
        palette, codes = Palette(scatter.colours), scatter.colours.codes
        looks: dict[tuple[str, str], list[int]] = {}
        for code in np.unique(codes[own]).tolist():
            looks.setdefault((marker or palette.marker(code), palette.colour(code)), []).append(
                code
            )
        # Crowded groups are drawn in alternating layers, so that the last does not hide the rest.
        layers = max(_LAYERS // len(looks), 2) if style["rasterized"] else 1
        for layer in range(layers):
            for (mark, colour), alike in looks.items():
                chosen = own & (np.arange(size) % layers == layer) & np.isin(codes, alike)
                axes.plot(*points[chosen].T, mark, color=colour, **style)


def _draw_outlines(axes: Any, scatter: Scatter, panel: Panel) -> None:
    """An outline that reaches far beyond the points runs off the plot, and does not shrink them."""
    if not (groups := scatter.outlined):
        return
    palette, kind = Palette(groups, plain=bool(scatter.shapes)), scatter.outline
    lines = []
    for code in np.unique(groups.codes[panel.own]).tolist():
        members, colour = panel.points[panel.own & (groups.codes == code)], palette.colour(code)
        if kind and len(members) >= outlines.FEWEST[kind]:
            line = outlines.OUTLINES[kind](members)
            fill = "none" if kind == "ellipse" else f"{colour}22"
            axes.add_artist(Polygon(line, fc=fill, ec=colour, lw=1.1, zorder=1.5))
            lines.append(line)
        if len(members) > 1:
            size = 9 if scatter.same_axes else 7
            centre = {"ms": size, "mfc": colour, "mec": INK, "mew": 1.2, "zorder": 3}
            axes.plot(*members.mean(axis=0), palette.marker(code), **centre)
    axes.update_datalim(outlines.shown_parts(panel.points[panel.own], lines))


def _draw_keys(frame: Frame, scatter: Scatter) -> None:
    values, groups, shapes = scatter.values, scatter.colours, scatter.shapes
    if values is not None:
        scale = ScalarMappable(Normalize(values.min(), values.max()), SCALE)
        frame.colour_bar(scale, scatter.value_name, ticks=MaxNLocator(5))
    elif groups and Palette(groups).on_a_scale and len(groups.names) > MOST_CENTRES:
        names = [label(groups.names[code], 10, 1) for code in Palette(groups).order]
        frame.colour_bar(
            ScalarMappable(Normalize(0, len(names) - 1), SCALE),
            groups.column,
            ticks=np.unique(np.linspace(0, len(names) - 1, 5).round()),
            format=FuncFormatter(lambda place, _: names[int(place)]),
        )
    elif groups and len(groups.names) <= MOST_KEYS:
        title = groups.column * (groups.column != scatter.title or bool(shapes))
        frame.legend(*Palette(groups, plain=bool(shapes)).keys(), title)
    if shapes and len(shapes.names) <= len(SHAPES):
        frame.legend(*Palette(shapes).shape_keys(), shapes.column)
