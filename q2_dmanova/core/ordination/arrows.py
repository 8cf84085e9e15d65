"""The direction in which a quantity rises across an ordination, as vegan's `envfit` finds it."""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Floats


def fitted_arrow(points: Floats, values: Floats) -> tuple[Floats, float]:
    """Regress the values on the axes. Return the slopes, scaled to unit length, and R²."""
    points, values = points - points.mean(axis=0), values - values.mean()
    slopes = np.linalg.lstsq(points, values, rcond=1e-10)[0]
    if not (length := np.linalg.norm(slopes)):
        return slopes, 0.0
    return slopes / length, float(np.sum((points @ slopes) ** 2) / (values @ values))
