"""The samples on two axes, coloured by one term. An interaction gets a panel for each group."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.record import Groups, Ordination
from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.palette import SCALE, Palette
from q2_dmanova.report.drawing.style import FAINT, INK, MARKERS, MUTED, label, line_count
from q2_dmanova.report.panels import (
    FEWEST_FOR_AN_ELLIPSE,
    MOST_ELLIPSES,
    MOST_KEYS,
    panels_and_colours,
)

MOST_VECTOR_POINTS = 500
_MOST_SEEN = 20_000
"""More points than this only cover each other."""
_LAYERS = 12


def draw_ordination(
    ordination: Ordination, figures: str, axis: str = "PCo", tracks: Sequence[Ints] = ()
) -> Figure:
    """Draw the samples on two axes of this name, with a line along each track of samples."""
    points = ordination.coordinates
    panels, groups = panels_and_colours(ordination)
    count = len(panels.names) if panels else 1
    columns = 3 if count > 4 else min(count, 2)
    rows = math.ceil(count / columns)
    titles = [label(name, 50 // columns - 2, 2) for name in panels.names] if panels else []
    height = (
        0.6 + rows * (2.9, 2.0, 1.4)[columns - 1] + 0.17 * rows * line_count(titles) * (count > 1)
    )
    frame = Frame(height, ordination.term, figures, (rows, columns))
    palette = Palette.of(groups) if groups else None
    for place, code in enumerate(Palette.of(panels).order if panels else [0]):
        axes = frame.panels[place]
        own = panels.codes == code if panels else np.ones(len(points), dtype=bool)
        draw_tracks(axes, [points[track[own[track]]] for track in tracks])
        _draw_points(axes, ordination, own, groups, palette)
        if panels:
            axes.set_title(titles[code], loc="left", pad=3)
    written = "about {:.0%}" if ordination.estimated else "{:.1%}"
    names = [f"{axis} {at} ({written.format(s)})" for at, s in enumerate(ordination.shares, 1)]
    # Every panel has the same limits, and both axes have the same scale.
    corners = [each.dataLim.get_points() for each in frame.panels[:count]]
    for place, axes in enumerate(frame.panels):
        axes.update_datalim(np.vstack(corners))
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(nbins=5 if count == 1 else 3)
        lowest, first = place + columns >= count, place % columns == 0
        axes.tick_params(labelbottom=lowest, labelleft=first)
        axes.set_xlabel(names[0] * lowest)
        axes.set_ylabel(names[1] * first)
        axes.set_visible(place < count)
    frame.figure.subplots_adjust(hspace=0.12 + 0.1 * columns * line_count(titles) / 2)
    _draw_key(frame, ordination, groups, palette)
    return frame.finish()


def draw_tracks(axes: Any, tracks: Sequence[Floats]) -> None:
    if tracks:
        axes.add_collection(LineCollection(tracks, color=FAINT, lw=0.7, zorder=0))


def dot_style(size: int) -> dict[str, Any]:
    """Return how to draw so many points."""
    many = size > MOST_VECTOR_POINTS
    diameter = float(np.clip(17 / size**0.25, 1.8, 6.3))
    return {"ms": diameter, "mew": 0, "alpha": 0.6 if many else 0.85, "rasterized": many}


def _draw_points(
    axes: Any, ordination: Ordination, own: Flags, groups: Groups | None, palette: Palette | None
) -> None:
    points, values, size = ordination.coordinates, ordination.values, len(own)
    style = dot_style(size)
    seen = own & (np.arange(size) % math.ceil(size / _MOST_SEEN) == 0)
    codes = groups.codes if groups else np.zeros(size, dtype=int)
    if values is not None:
        shapes = codes % len(MARKERS)
        for shape in np.unique(shapes[seen]):
            chosen = seen & (shapes == shape)
            axes.scatter(
                *points[chosen].T,
                s=style["ms"] ** 2,
                c=SCALE(Normalize(values.min(), values.max())(values[chosen])),
                marker=MARKERS[shape],
                linewidths=0,
                alpha=style["alpha"],
                rasterized=style["rasterized"],
            )
        return
    assert palette is not None
    kinds = codes if palette.ordered else codes % MOST_KEYS
    # Crowded groups are drawn in alternating layers, so that the last does not hide the rest.
    layers = np.arange(size) % (max(_LAYERS // (kinds.max() + 1), 2) if style["rasterized"] else 1)
    for layer in range(layers.max() + 1):
        for code in np.unique(kinds[seen]).tolist():
            chosen = seen & (layers == layer) & (kinds == code)
            axes.plot(*points[chosen].T, palette.marker(code), color=palette.colour(code), **style)
    for code in np.unique(codes[own]).tolist() if len(palette.names) <= MOST_ELLIPSES else ():
        members, colour = points[own & (codes == code)], palette.colour(code)
        if len(members) >= FEWEST_FOR_AN_ELLIPSE:
            axes.plot(*ellipse(members).T, color=colour, lw=1.2)
        if len(members) > 1:
            centre = {"ms": 9, "mfc": colour, "mec": INK, "mew": 1.2, "zorder": 3}
            axes.plot(*members.mean(axis=0), palette.marker(code), **centre)


def ellipse(points: Floats) -> Floats:
    """Return the outline that holds 95% of a normal group, as ggplot2's `type = "norm"` does."""
    df = len(points) - 1
    variances, directions = np.linalg.eigh(np.cov(points.T))
    radii = np.sqrt(np.maximum(variances, 0) * df * (0.05 ** (-2 / df) - 1))  # 2 F(2, df)
    angles = np.linspace(0, 2 * np.pi, 73)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(points.mean(axis=0) + circle * radii @ directions.T)


def _draw_key(
    frame: Frame, ordination: Ordination, groups: Groups | None, palette: Palette | None
) -> None:
    values = ordination.values
    title = groups.column if groups and groups.column != ordination.term else ""
    if values is not None:
        scale = ScalarMappable(Normalize(values.min(), values.max()), SCALE)
        frame.colour_bar(scale, ordination.value_name, ticks=MaxNLocator(5))
        if groups and len(groups.names) <= len(MARKERS):
            shapes = [Line2D([], [], ls="", marker=each, color=MUTED) for each in MARKERS]
            frame.legend(shapes[: len(groups.names)], groups.names, title)
    elif groups and palette and palette.ordered and len(groups.names) > MOST_ELLIPSES:
        names = [label(groups.names[code], 10, 1) for code in palette.order]
        frame.colour_bar(
            ScalarMappable(Normalize(0, len(names) - 1), SCALE),
            groups.column,
            ticks=np.unique(np.linspace(0, len(names) - 1, 5).round()),
            format=FuncFormatter(lambda place, _: names[int(place)]),
        )
    elif palette and len(palette.names) <= MOST_KEYS:
        frame.legend(*palette.keys(), title)
