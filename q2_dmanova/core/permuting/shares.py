"""Freedman-Lane permutation tests, with many permutations per matrix product.

Permuting the residualised kernel is the same as permuting the model's basis the other
way. So one product of the kernel with a stack of permuted bases serves every term, and
the rest is algebra on p by p matrices.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.kernels.working_copy import WorkingCopy
from q2_dmanova.core.model import Hypothesis, Model
from q2_dmanova.core.permuting.arrangements import Batch
from q2_dmanova.threads import parallel_map

_BATCH_ENTRIES = 2**19
_NEAR_TIE = 1e-3
"""Single precision errs most when groups are small and distances repeat: up to about 3e-5."""
_TIE = 1e-10


def batch_size(model: Model) -> int:
    """Return how many arrangements to take at once: enough columns for a fast product."""
    return max(max(_BATCH_ENTRIES // model.size, 250) // model.free.shape[1], 1)


def permuted_shares(fit: Fit, hypotheses: Sequence[Hypothesis], batches: Iterable[Batch]) -> Floats:
    """Return each hypothesis's `share` under each arrangement: a row per hypothesis."""
    columns, copy = fit.model.free.T.copy(), fit.working_copy
    rank, size = columns.shape
    both = np.vstack([columns, fit.free_image.T])

    def shares_of(arrangement: Ints, kernel: Kernel | WorkingCopy) -> Floats:
        bases = columns.take(arrangement, axis=1, mode="wrap")
        overlap, reach = (both @ bases.reshape(-1, size).T).reshape(2, rank, -1)
        forms = kernel.forms(bases)
        return np.array([_shares(fit, each, forms, overlap, reach) for each in hypotheses])

    if copy.exact:
        return np.hstack(list(parallel_map(lambda batch: shares_of(batch(), copy), batches)))

    observed = np.array([[observed_share(fit, each)] for each in hypotheses])
    # The copy's rounding is in proportion to its entries, which can exceed the residual's.
    entry = max(math.sqrt(copy.squares) / size, fit.residual.mean_square)
    rounding = _NEAR_TIE * rank * entry / fit.residual.value

    def near_tie(shares: Floats) -> Flags:
        return np.asarray(np.isclose(shares, observed, _NEAR_TIE, rounding).any(axis=0))

    def rough(batch: Batch) -> tuple[Floats, Ints]:
        shares = shares_of(arrangement := batch(), copy)
        return shares, arrangement[near_tie(shares)]

    # Single precision must not decide a comparison. Near ties are taken again, many to a pass.
    parts, waiting, retaken = [], np.empty((0, size), np.intp), []
    for shares, close in parallel_map(rough, batches):
        parts.append(shares)
        waiting = np.vstack([waiting, close])
        if len(waiting) >= batch_size(fit.model):
            retaken.append(shares_of(waiting, fit.kernel))
            waiting = waiting[:0]
    if len(waiting):
        retaken.append(shares_of(waiting, fit.kernel))
    table = np.hstack(parts)
    if retaken:
        table[:, near_tie(table)] = np.hstack(retaken)
    return table


def observed_share(fit: Fit, hypothesis: Hypothesis) -> float:
    """Return the term's sum of squares over itself plus the residual's, which orders as F."""
    return float(share(fit.explained(hypothesis).value, fit.residual.value))


def lone_sample_shares(fit: Fit) -> Floats:
    """Return the shares for one sample against all others, with each sample in that role."""
    size = fit.model.size
    explained = fit.residualised(np.empty((1, 0))).diagonal() * size / (size - 1)
    return share(explained, fit.total.value - explained)


def reaches(shares: Floats, least: float) -> Flags:
    """Return which shares are at least `least`. Ties count, whatever rounding did to them."""
    return shares >= _less_rounding(least)


def count_reaching(reference: Floats, shares: Floats) -> Ints:
    """Count, for each share, the reference values that reach it."""
    return len(reference) - np.searchsorted(np.sort(reference), _less_rounding(shares))


def _less_rounding(shares: Floats | float) -> Floats:
    lowered: Floats = shares - _TIE * np.minimum(np.abs(shares), 1) - 1e-14
    return lowered


def _shares(
    fit: Fit, hypothesis: Hypothesis, forms: Floats, overlap: Floats, reach: Floats
) -> Floats:
    """Return one term's shares, from `Z'KZ`, `Q'Z` and `Q'KZ` for permuted bases Z.

    In the last two, the arrangements run along the rows, so that BLAS gets a few long products.
    """
    rest, contrast = hypothesis.rest, hypothesis.contrast
    overlap = rest.T @ overlap
    # Z'RKRZ = Z'KZ - (Qz'Z)'(2 Qz'KZ - Qz'KQz Qz'Z), as far as its traces can tell.
    removed = 2 * rest.T @ reach - (rest.T @ fit.free_gram @ rest) @ overlap
    shape = rest.shape[1], len(contrast), len(forms)
    overlap, removed = overlap.reshape(shape), removed.reshape(shape)
    term = forms.reshape(len(forms), -1) @ (contrast @ contrast.T).ravel()
    term -= np.einsum("ijb,ijb->b", contrast.T @ overlap, contrast.T @ removed)
    whole = np.einsum("bii->b", forms) - np.einsum("ijb,ijb->b", overlap, removed)
    return share(term, fit.unexplained(hypothesis).value - whole)


def share(term: Floats | float, residual: Floats | float) -> Floats:
    """Return `term / (term + residual)`: unlike F, it stays finite as the residual vanishes."""
    both = np.add(term, residual)
    ratio: Floats = np.divide(term, both, out=np.ones_like(both), where=both > 0)
    return np.where((both <= 0) & (np.asarray(term) <= 0), -np.inf, ratio)
