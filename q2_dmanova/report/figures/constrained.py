"""The samples' held-out scores along the axes on which a term has its effect."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from q2_dmanova.core.arrays import Floats
from q2_dmanova.record import Constrained, Ordination
from q2_dmanova.report.figures.ordination import (
    MOST_KEYS,
    MOST_VECTOR_POINTS,
    draw_ordination,
    draw_tracks,
)
from q2_dmanova.report.figures.style import COLOURS, INK, MARKERS, drawing, label, legend_below


def draw_constrained(path: Path, effect: Constrained) -> None:
    if effect.held_out.shape[1] == 1:
        _draw_one_axis(path, effect)
        return
    groups = effect.groups
    centroids = groups.centroids(effect.held_out) if groups else None
    shares, numbers = (effect.shares[0], effect.shares[1]), (effect.values, effect.value_name)
    ordination = Ordination(effect.term, effect.held_out, shares, groups, centroids, *numbers)
    draw_ordination(path, ordination, "Axis", _tracks(effect, effect.held_out))


def _tracks(effect: Constrained, points: Floats) -> list[Floats]:
    """Return each unit's points, in the order of the term's number or groups."""
    if effect.units is None:
        return []
    along = effect.groups.codes if effect.groups and effect.values is None else effect.values
    order = np.lexsort((np.asarray(along), effect.units))
    return np.split(points[order], np.cumsum(np.bincount(effect.units))[:-1])


def _draw_one_axis(path: Path, effect: Constrained) -> None:
    """Draw scores against the number, or by group; with each group's trend or mean."""
    y, groups = effect.held_out[:, 0], effect.groups
    size, numeric = len(y), effect.values is not None
    codes = groups.codes if groups else np.zeros(size, dtype=int)
    spread = np.arange(size) if effect.units is None else effect.units
    x = codes + 0.5 * (spread * 0.618 % 1 - 0.5) if effect.values is None else effect.values
    many = size > MOST_VECTOR_POINTS
    dots: dict[str, Any] = {"ms": float(np.clip(17 / size**0.25, 2, 6)), "mew": 0, "alpha": 0.75}
    with drawing(path, 3.4) as figure:
        axes, handles = figure.subplots(), []
        draw_tracks(axes, _tracks(effect, np.column_stack([x, y])))
        for code in np.unique(codes):
            own, colour = codes == code, COLOURS[code % len(COLOURS)]
            marker = MARKERS[code % len(MARKERS)]
            axes.plot(x[own], y[own], marker, color=colour, rasterized=many, **dots)
            handles.append(Line2D([], [], marker=marker, color=colour))
            if not numeric:
                axes.plot([code - 0.32, code + 0.32], [y[own].mean()] * 2, color=INK, lw=2)
            elif np.ptp(x[own]):
                trend = np.polynomial.Polynomial.fit(x[own], y[own], 1).linspace(2)
                axes.plot(*trend, color=colour if groups else INK, lw=2, zorder=3)
        if groups and not numeric:
            room = max(44 // len(groups.names), 6)
            axes.set_xticks(range(len(groups.names)), [label(n, room) for n in groups.names])
        elif groups and len(groups.names) <= MOST_KEYS:
            legend_below(axes, handles, groups.names)
        axes.set_xlabel(label(effect.value_name, 44))
        axes.set_ylabel(f"Score on the term's axis ({effect.shares[0]:.1%})")
        axes.set_title(label(effect.term, 40), loc="left", fontweight="bold")
        axes.locator_params(axis="y", nbins=5)
