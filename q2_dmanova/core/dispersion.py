"""How far samples lie from the centres of their groups (PERMDISP; Anderson 2006)."""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.distributions.tails import log_f_tail
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.labels import averaging


def distances_to_centroids(fit: Fit, groups: Ints) -> Floats:
    """Return the root of the diagonal of G residualised on the groups; zero where negative.

    The groups must lie in the fitted model, whose product with the kernel then serves.
    """
    means = averaging(groups)
    own = np.einsum("ij,ij->i", fit.image, (means @ fit.model.basis)[groups])
    squares = fit.kernel.diagonal() - 2 * own + (means @ own)[groups]
    distances: Floats = np.sqrt(np.where(squares > 1e-13 * fit.total.mean_square, squares, 0))
    return distances


def anova(response: Floats, groups: Ints, blocks: Ints) -> tuple[float, float, int, int]:
    """Return F, log p and both df for the groups after the blocks; NaN if nothing is left."""
    columns = np.column_stack([response, np.eye(groups.max() + 1)[groups]])
    columns -= (averaging(blocks) @ columns)[blocks]
    slopes, _, df, _ = np.linalg.lstsq(columns[:, 1:], columns[:, 0], rcond=1e-9)
    fitted = columns[:, 1:] @ slopes
    left = columns[:, 0] - fitted
    df, residual_df = int(df), len(response) - int(df) - int(blocks.max()) - 1
    if min(df, residual_df) < 1 or left @ left <= 1e-14 * (response @ response):
        return math.nan, math.nan, df, residual_df
    f = float((fitted @ fitted / df) / (left @ left / residual_df))
    return f, log_f_tail(f, df, residual_df), df, residual_df
