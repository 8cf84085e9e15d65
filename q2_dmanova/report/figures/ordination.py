"""The samples on two axes, coloured by one term."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from q2_dmanova.record import Ordination
from q2_dmanova.report.figures.style import (
    COLOURS,
    FAINT,
    INK,
    MARKERS,
    MUTED,
    drawing,
    label,
    legend_below,
)

MOST_KEYS = len(COLOURS) * len(MARKERS)
MOST_VECTOR_POINTS = 500
_LAYERS = 12


def draw_ordination(
    path: Path, ordination: Ordination, axis: str = "PCo", tracks: Sequence[Any] = ()
) -> None:
    """Draw the samples on two axes of this name, with a line along each track."""
    with drawing(path, 4.0) as figure:
        axes = figure.subplots()
        draw_tracks(axes, tracks)
        points = _draw_points(axes, ordination)
        if ordination.values is not None:
            bar = figure.colorbar(points, ax=axes, shrink=0.8, aspect=25)
            bar.set_label(label(ordination.value_name, 36))
            bar.solids.set_alpha(1)  # type: ignore[union-attr]
        if ordination.groups and len(ordination.groups.names) <= MOST_KEYS:
            _draw_key(axes, ordination)
        axes.set_title(label(ordination.term, 40), loc="left", fontweight="bold")
        axes.set_xlabel(f"{axis} 1 ({ordination.shares[0]:.1%})")
        axes.set_ylabel(f"{axis} 2 ({ordination.shares[1]:.1%})")
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(nbins=5)


def draw_tracks(axes: Any, tracks: Sequence[Any]) -> None:
    if tracks:
        many = sum(map(len, tracks)) > MOST_VECTOR_POINTS
        style: dict[str, Any] = {"color": FAINT, "lw": 0.4 if many else 0.7, "zorder": 0}
        axes.add_collection(LineCollection(tracks, rasterized=many, **style))


def _draw_points(axes: Any, ordination: Ordination) -> Any:
    x, y = ordination.coordinates.T
    size, values = len(x), ordination.values
    codes = ordination.groups.codes % MOST_KEYS if ordination.groups else np.zeros(size, dtype=int)
    many = size > MOST_VECTOR_POINTS
    shared = {
        "s": float(np.clip(300 / np.sqrt(size), 3, 40)),
        "alpha": 0.6 if many else 0.85,
        "linewidths": 0 if many else 0.4,
        "edgecolors": "white",
        "rasterized": many,
    }
    # Crowded groups are drawn in alternating layers, so that the last does not hide the rest.
    layers = np.arange(size) % (max(_LAYERS // (codes.max() + 1), 2) if many and codes.any() else 1)
    for layer in range(layers.max() + 1):
        for code in np.unique(codes):
            chosen = (layers == layer) & (codes == code)
            colour: dict[str, Any] = {"color": COLOURS[code % len(COLOURS)]}
            if values is not None:
                colour = {"c": values[chosen], "norm": Normalize(values.min(), values.max())}
            marker = MARKERS[code % len(MARKERS)]
            points = axes.scatter(x[chosen], y[chosen], marker=marker, **colour, **shared)
    return points


def _draw_key(axes: Any, ordination: Ordination) -> None:
    """Add the legend and, where colour stands for the groups, their centres."""
    assert ordination.groups is not None and ordination.centroids is not None
    coloured = ordination.values is None
    handles = []
    for code, centre in enumerate(ordination.centroids):
        colour = COLOURS[code % len(COLOURS)] if coloured else MUTED
        marker = MARKERS[code % len(MARKERS)]
        handles.append(Line2D([], [], ls="", marker=marker, color=colour))
        if coloured:
            size = 11 if len(ordination.centroids) <= len(COLOURS) else 7
            axes.plot(*centre, marker=marker, ms=size, mfc=colour, mec=INK, mew=1.4, zorder=3)
    legend_below(axes, handles, ordination.groups.names)
