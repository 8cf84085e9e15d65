"""The distance-based intraclass correlation (Chen and Zhang 2022, dICC)."""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.fit import Fit


def intraclass_correlation(fit: Fit, units: Ints) -> float:
    """Return the share of the variation that lies between units, some of which have several."""
    sizes, size = np.bincount(units), len(units)
    means = fit.kernel.multiply_within(units, 1 / sizes[units, None])
    within = float(fit.kernel.diagonal().sum() - means.sum()) / (size - len(sizes))
    between = (fit.total.value - (size - 1) * within) / (size - float(sizes @ sizes) / size)
    return between / (between + within)
