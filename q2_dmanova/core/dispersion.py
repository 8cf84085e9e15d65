"""How far samples lie from the centres of their groups, and whether groups differ in that.

A sample is nearer to its group's centroid than to the true centre, and the more so the smaller its
group. PERMDISP (Anderson 2006) keeps that bias. The jackknife's pseudo-values of each group's
variance have none.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.distributions.f_ratio import effective_dimension
from q2_dmanova.core.distributions.tails import log_f_tail
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.core.kernels.line import LineKernel
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.mixed.layout import Layout
from q2_dmanova.core.mixed.reml import fit_variances
from q2_dmanova.core.mixed.satterthwaite import MixedTerm
from q2_dmanova.core.model import beyond

FEWEST_REPLICATES = 3


def squares_to_centroids(fit: Fit, groups: Ints) -> Floats:
    """Return the diagonal of G residualised on the groups. Not all distances keep it positive.

    The groups must lie in the fitted model, whose product with the kernel then serves.
    """
    means = averaging(groups)
    own = np.einsum("ij,ij->i", fit.image, (means @ fit.model.basis)[groups])
    squares: Floats = fit.kernel.diagonal() - 2 * own + (means @ own)[groups]
    return squares


def of_samples(squares: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """Return each group's variance s², and each sample's pseudo-value `(n·z² - s²) / (n - 2)`."""
    sizes = np.bincount(groups)
    variances = np.bincount(groups, squares) / _at_least(sizes - 1)
    return variances, (sizes[groups] * squares - variances[groups]) / _at_least(sizes - 2)[groups]


def of_cells(kernel: Kernel, groups: Ints, cells: Ints) -> tuple[Floats, Floats]:
    """Return the same for `-d²/2`, where a cell holds one unit's samples of a group.

    A variance is half the mean squared distance between samples of different units. So it does
    not depend on how many samples a unit has, and each unit counts once. A cell's pseudo-value is
    the mean of its samples'.
    """
    size, weights = len(groups), 1 / np.bincount(cells)[cells]
    columns = np.zeros((size, groups.max() + 1))
    columns[np.arange(size), groups] = weights
    inside = kernel.multiply_within(cells, weights[:, None])[:, 0]
    sums = inside - kernel.multiply(columns)[np.arange(size), groups]
    sizes = np.rint(np.bincount(groups, weights)).astype(np.intp)
    variances = np.bincount(groups, weights * sums) / _at_least(sizes * (sizes - 1))
    return variances, (2 * sums - (sizes * variances)[groups]) / _at_least(sizes - 2)[groups]


def _at_least(counts: Ints) -> Floats:
    return np.where(counts > 0, counts, np.nan)


def with_intervals(variances: Floats, values: Floats, groups: Ints) -> Floats:
    """Return each group's spread, the root of its variance, and a 95% interval on the log scale."""
    sizes = np.bincount(groups)
    errors = np.bincount(groups, (values - variances[groups]) ** 2) / _at_least(sizes * (sizes - 1))
    reach = stdtrit(_at_least(sizes - 2), 0.975) * np.sqrt(errors)
    reach = np.minimum(reach / np.where(variances > 0, 2 * variances, np.nan), 300)
    spreads = np.sqrt(np.maximum(variances, 0))
    return np.column_stack([spreads, spreads * np.exp(-reach), spreads * np.exp(reach)])


def compare(values: Floats, groups: Ints) -> float:
    """Return the log of p for equal variances, from the analysis of variance of pseudo-values."""
    kept = ~np.isnan(values)
    if len(np.unique(groups[kept])) < 2:
        return math.nan
    return anova(values[kept], groups[kept], np.zeros_like(groups[kept]))[1]


def compare_linked(values: Floats, groups: Ints, layout: Layout, levels: Sequence[Ints]) -> float:
    """Return the same from the mixed test, with the layout's sources of likeness."""
    kept = np.flatnonzero(~np.isnan(values))
    groups, values = np.unique(groups[kept], return_inverse=True)[1], values[kept]
    if groups.max(initial=0) < 1 or math.isnan(compare(values, groups)):
        return math.nan
    if len(kept) < layout.size:
        layout = Layout([each.take(kept) for each in layout.components], int(groups.max()) + 1)
        levels = [np.unique(each[kept], return_inverse=True)[1] for each in levels]
    sizes = np.bincount(groups)
    columns, mean = np.diag(1 / np.sqrt(sizes))[groups], np.sqrt(sizes / sizes.sum())[:, None]
    fit = fit_variances(layout, LineKernel(values - values.mean()), columns, values)
    return MixedTerm(fit, beyond(mean, np.eye(len(sizes))), mean).ratio(levels, True).log_p


def compare_two(values: Floats, groups: Ints, fit: Fit) -> float:
    """Return the log of p for two groups of independent samples, of which one may be tiny.

    The products of a group's samples add `2 tr Σ² / (n(n - 1))` to the variance of its s². The
    pooled pseudo-values hold too little of that if they come mostly from a much larger group.
    """
    if np.isnan(values).any():
        return math.nan
    f, log_p, _, df = anova(values, groups, np.zeros_like(groups))
    if not f > 0:
        return log_p
    sizes, residual = np.bincount(groups), fit.residual
    dimension = effective_dimension(residual.value, fit.residual_squares(), residual.df)
    needed = np.sum(2 / (sizes * (sizes - 1)))
    held = np.sum(1 / sizes) * np.sum(4 * (sizes - 1) / (sizes - 2)) / df
    lacking = max(needed - held, 0) * residual.mean_square**2 / dimension
    difference = float(np.ptp(np.bincount(groups, values) / sizes))
    return log_f_tail(difference**2 / (difference**2 / f + lacking), 1, df) if lacking else log_p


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
