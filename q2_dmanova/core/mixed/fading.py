"""How the likeness of two samples fades with their gap: in the residuals, and under the fitted V.

Likeness is one less half their squared difference, over the mean of that for all pairs. Removing a
model from the samples changes it, so the model is removed from V too.
"""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.mixed.components import Places
from q2_dmanova.core.mixed.reml import MixedFit
from q2_dmanova.core.model import orthonormal

_MOST_SAMPLES = 1000
_BINS = 12
_FEWEST_PAIRS = 8


def fading(fit: MixedFit, places: Places, units: Ints | None) -> Floats:
    """Return a row for each bin: whether it is inside units, gap, pairs, likeness and fit."""
    layout, inner = fit.layout, fit.inner
    columns = layout.unpadded(inner.columns[:, fit.fixed])
    samples = np.lexsort((layout.unpadded(fit.squares)[:, 0], places.codes))
    if len(samples) > _MOST_SAMPLES:
        samples = samples[np.random.default_rng(0).permutation(len(samples))[:_MOST_SAMPLES]]
    own = zip(fit.variances, layout.components, strict=True)
    fitted = sum(variance * each.blocks(samples[None])[0] for variance, each in own if variance)
    basis, (first, second) = orthonormal(columns[samples]), np.triu_indices(len(samples), 1)
    likeness = []
    for matrix in inner.kernel.block(samples), np.asarray(fitted):
        for _ in range(2):
            matrix = (matrix - basis @ (basis.T @ matrix)).T
        halves = (matrix.diagonal()[first] + matrix.diagonal()[second]) / 2 - matrix[first, second]
        likeness.append(1 - halves / halves.mean())
    gaps = np.sqrt(places.squared_gaps(samples, samples)[first, second])
    shared = (
        np.zeros(len(gaps)) if units is None else units[samples][first] == units[samples][second]
    )
    # Bins widen with the gap, since likeness fades fastest at the start.
    bins = np.ceil(_BINS * np.sqrt(gaps / (gaps.max() or 1)) - 1e-9) + (_BINS + 1) * shared
    _, bins, pairs = np.unique(bins, return_inverse=True, return_counts=True)
    means = [np.bincount(bins, each) / pairs for each in (shared, gaps, *likeness)]
    return np.column_stack([*means[:2], pairs, *means[2:]])[
        pairs >= min(_FEWEST_PAIRS, pairs.max())
    ]
