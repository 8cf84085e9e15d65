"""The line around each group of an ordination, and which kind stays legible."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from q2_dmanova.core.arrays import Floats

MOST_GROWTH = 2.4
"""Outlines may make the area of a plot this many times that of its points."""
FEWEST = {"ellipse": 5, "centre": 3, "hull": 3}
"""The samples that each kind needs."""

_MOST_DEEP = 2.05
"""How many outlines may lie over each other, on average. Two always can."""
_GRID = 30


def ellipse(points: Floats) -> Floats:
    """Return the outline that holds 95% of a normal group, as ggplot2's `type = "norm"` does."""
    df = len(points) - 1
    return _contour(points, df * (0.05 ** (-2 / df) - 1))  # 2 F(2, df)


def centre(points: Floats) -> Floats:
    """Return Hotelling's 95% region for the mean of independent samples."""
    size = len(points)
    return _contour(points, (size - 1) / size * (0.05 ** (-2 / (size - 2)) - 1))


def _contour(points: Floats, squared: float) -> Floats:
    variances, directions = np.linalg.eigh(np.cov(points.T))
    angles = np.linspace(0, 2 * np.pi, 73)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    radii = np.sqrt(np.maximum(variances, 0) * squared)
    return np.asarray(points.mean(axis=0) + circle * radii @ directions.T)


def hull(points: Floats) -> Floats:
    """Return the convex hull, by Andrew's monotone chain. SciPy's would take longer to load."""
    ordered, chain = sorted(map(tuple, points.tolist())), list[tuple[float, ...]]()
    for side in (ordered, ordered[::-1]):
        start = len(chain)
        for x, y in side:
            while len(chain) > start + 1:
                (a, b), (c, d) = chain[-2:]
                if (c - a) * (y - b) > (d - b) * (x - a):
                    break
                chain.pop()
            chain.append((x, y))
    return np.array(chain)


OUTLINES: dict[str, Callable[[Floats], Floats]] = {
    "ellipse": ellipse,
    "hull": hull,
    "centre": centre,
}


def legible(panels: Sequence[tuple[Floats, Sequence[Floats]]], kinds: Sequence[str]) -> str:
    """Take each panel's points and its groups'. Return the first kind that suits all, if any."""
    for kind in kinds:
        enough = [len(each) >= FEWEST[kind] for _, groups in panels for each in groups]
        if 2 * sum(enough) > len(enough) and all(_suits(kind, *each) for each in panels):
            return kind
    return ""


def _suits(kind: str, points: Floats, groups: Sequence[Floats]) -> bool:
    """The outlines must stay in the plot, and must not hide each other."""
    lines = [OUTLINES[kind](each) for each in groups if len(each) >= FEWEST[kind]]
    if not lines:
        return True
    if not fits(points, lines):
        return False
    low, high = np.vstack(lines).min(axis=0), np.vstack(lines).max(axis=0)
    grid = np.stack(np.meshgrid(*np.linspace(low, high, _GRID).T), axis=-1).reshape(-1, 1, 2)
    depth = np.zeros(len(grid))
    for line in lines:
        edges, away = np.diff(line, axis=0), grid - line[:-1]
        turns = edges[:, 0] * away[..., 1] - edges[:, 1] * away[..., 0]
        depth += (turns >= 0).all(axis=1) ^ (turns <= 0).all(axis=1)
    return not depth.any() or float(depth @ depth / depth.sum()) <= _MOST_DEEP


def fits(points: Floats, lines: Sequence[Floats]) -> bool:
    def area(shown: Floats) -> float:
        sides = np.ptp(shown, axis=0)  # with equal scales, a thin cloud leaves room beside it
        return float(np.prod(np.maximum(sides, sides.max() / 2)))

    return area(np.vstack([points, *lines])) <= MOST_GROWTH * area(points)


def shown_parts(points: Floats, lines: Sequence[Floats]) -> Floats:
    """Return what a plot must take in. Outlines that would squash the points run off it."""
    whole, margin = np.vstack([points, *lines]), 0.1 * np.ptp(points, axis=0).max()
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    return whole if fits(points, lines) else whole.clip(low, high)
