"""Arrows on an ordination, with labels that keep clear of each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import FancyArrowPatch

from q2_dmanova.core.arrays import Floats
from q2_dmanova.record import Arrow
from q2_dmanova.report.drawing.style import INK, MUTED, SMALL, label

_GAP = 2.0
"""Points, around a label."""
_REACHES = (2, 6, 12, 20, 30, 42, 56, 72, 90, 115, 145)
"""Points, from an arrow's head to its label."""
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)


def draw_arrows(axes: Any, points: Floats, arrows: Sequence[tuple[Arrow, str]]) -> Floats:
    """Return their heads. A length is the root of R², on a scale that the longest fills."""
    heads = np.reshape([np.multiply(e.direction, e.r_squared**0.5) for e, _ in arrows], (-1, 2))
    # A poor fit stays short, even if it is the best there is.
    longest = max(np.linalg.norm(heads, axis=1).max(initial=0), 0.5)
    heads = heads * 0.5 * np.ptp(points, axis=0).mean() / longest
    for head in heads:
        style = {"arrowstyle": "-|>", "mutation_scale": 9, "shrinkA": 0, "shrinkB": 0, "lw": 1.1}
        axes.add_artist(FancyArrowPatch((0, 0), tuple(head), color=INK, zorder=4, **style))  # type: ignore[arg-type]
        axes.update_datalim([(0, 0), head])
    return np.asarray(heads)


def label_arrows(axes: Any, points: Floats, heads: Floats, texts: Sequence[str]) -> None:
    """Put each label in the best place that is free. Call this once the plot has its size."""
    if not any(texts):
        return
    axes.autoscale_view()
    axes.apply_aspect()
    renderer, scale = axes.figure.canvas.get_renderer(), 72 / axes.figure.dpi
    origin, *ends = scale * axes.transData.transform(np.vstack([(0, 0), heads]))
    shafts = np.vstack([np.linspace(origin, end, 30) for end in ends])
    dots = scale * axes.transData.transform(points[:: len(points) // 200 + 1])
    bounds, taken = scale * axes.bbox.get_points(), list[tuple[Floats, Floats]]()
    for head, end, text in zip(heads, ends, texts, strict=True):
        wrapped = "\n".join(label(line, 22, 2) for line in text.split("\n"))
        box = {"boxstyle": "square,pad=0.1", "fc": "#ffffffc8", "lw": 0}
        own = {"size": SMALL, "ha": "center", "va": "center", "zorder": 5, "bbox": box}
        note = axes.annotate(wrapped, head, (0, 0), textcoords="offset points", **own)
        half = scale * note.get_window_extent(renderer).size / 2 + _GAP
        centres, reaches, costs = _candidates(end, end - origin, half)
        outside = np.maximum(bounds[0] + half - centres, centres + half - bounds[1]).clip(0)
        costs += 50 * outside.sum(axis=1) + 15 * _covered(centres, half, shafts)
        costs += _covered(centres, half, dots) * min(400 / len(dots), 8)
        for centre, other in taken:
            costs += 1e6 * (np.abs(centres - centre) < half + other).all(axis=1)
        best = int(costs.argmin())
        note.set_position(tuple(centres[best] - end))
        taken.append((centres[best], half))
        if reaches[best] > _REACHES[1]:
            near = np.clip(end, centres[best] - half + _GAP, centres[best] + half - _GAP)
            line = {"arrowstyle": "-", "color": MUTED, "lw": 0.5, "shrinkA": 0, "shrinkB": 1}
            axes.annotate("", head, tuple(near - end), textcoords="offset points", arrowprops=line)
            shafts = np.vstack([shafts, np.linspace(end, near, 8)])


def _candidates(end: Floats, direction: Floats, half: Floats) -> tuple[Floats, Floats, Floats]:
    """Return places for a label's centre, their reaches, and their costs. Straight on is best."""
    reaches, turns = (each.ravel() for each in np.meshgrid(_REACHES, _ANGLES))
    angles = turns + np.arctan2(direction[1], direction[0])
    ways = np.column_stack([np.cos(angles), np.sin(angles)])
    to_edge = 1 / np.max(np.abs(ways) / half, axis=1)
    return end + ways * (reaches + to_edge)[:, None], reaches, reaches + 6 * (1 - np.cos(turns))


def _covered(centres: Floats, half: Floats, points: Floats) -> Floats:
    return np.asarray((np.abs(centres[:, None] - points) < half).all(axis=2).sum(axis=1))
