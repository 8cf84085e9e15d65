"""Freedman-Lane permutation tests, with many permutations per matrix product.

Permuting the residualised kernel is the same as permuting the model's basis the other
way. So one product of the kernel with a stack of permuted bases serves every term, and
the rest is algebra on p by p matrices.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis, Model

_BATCH_ENTRIES = 2**21
_TIE = 1e-10


def batch_size(model: Model) -> int:
    """Return how many arrangements to take at once: 16 MiB of them, or 256 columns."""
    return max(max(_BATCH_ENTRIES // model.size, 256) // model.free.shape[1], 1)


def permuted_shares(
    fit: Fit, hypotheses: Sequence[Hypothesis], arrangements: Iterable[Ints]
) -> Floats:
    """Return each hypothesis's `share` under each arrangement: a row per hypothesis."""
    free, image = fit.model.free, fit.free_image
    size, rank = free.shape
    batches = []
    for arrangement in arrangements:
        bases = free[arrangement.T].reshape(size, -1)
        upper = _stacked(fit.kernel.multiply_upper(bases), rank)
        forms = _stacked(bases, rank).transpose(0, 2, 1) @ upper
        forms = forms + forms.transpose(0, 2, 1)
        overlap, reach = _stacked(free.T @ bases, rank), _stacked(image.T @ bases, rank)
        batches.append([_shares(fit, each, forms, overlap, reach) for each in hypotheses])
    return np.hstack(batches)


def observed_share(fit: Fit, hypothesis: Hypothesis) -> float:
    """Return the term's sum of squares over itself plus the residual's, which orders as F."""
    return float(_share(fit.explained(hypothesis).value, fit.residual.value))


def lone_sample_shares(fit: Fit) -> Floats:
    """Return the shares for one sample against all others, with each sample in that role."""
    size = fit.model.size
    explained = fit.residualised(np.empty((1, 0))).diagonal * size / (size - 1)
    return _share(explained, fit.total.value - explained)


def reaches(shares: Floats, share: float) -> Flags:
    """Return which shares are at least `share`. Ties count, whatever rounding did to them."""
    return shares >= _less_rounding(share)


def count_reaching(reference: Floats, shares: Floats) -> Ints:
    """Count, for each share, the reference values that reach it."""
    return len(reference) - np.searchsorted(np.sort(reference), _less_rounding(shares))


def _less_rounding(shares: Floats | float) -> Floats:
    lowered: Floats = shares - _TIE * np.minimum(np.abs(shares), 1) - 1e-14
    return lowered


def _stacked(columns: Floats, rank: int) -> Floats:
    """View side-by-side matrices of `rank` columns as a stack."""
    return columns.reshape(len(columns), -1, rank).transpose(1, 0, 2)


def _shares(
    fit: Fit, hypothesis: Hypothesis, forms: Floats, overlap: Floats, reach: Floats
) -> Floats:
    """Return one term's shares, from `Z'KZ`, `Q'Z` and `Q'KZ` for permuted bases Z."""
    rest, contrast = hypothesis.rest, hypothesis.contrast
    overlap = rest.T @ overlap
    # Z'RKRZ = Z'KZ - (Qz'Z)'(2 Qz'KZ - Qz'KQz Qz'Z), as far as its traces can tell.
    removed = 2 * rest.T @ reach - (rest.T @ fit.free_gram @ rest) @ overlap
    term = np.einsum("bij,ij->b", forms, contrast @ contrast.T)
    term -= np.einsum("bij,bij->b", overlap @ contrast, removed @ contrast)
    whole = np.einsum("bii->b", forms) - np.einsum("bij,bij->b", overlap, removed)
    return _share(term, fit.unexplained(hypothesis).value - whole)


def _share(term: Floats | float, residual: Floats | float) -> Floats:
    """Return `term / (term + residual)`: unlike F, it stays finite as the residual vanishes."""
    both = np.add(term, residual)
    share: Floats = np.divide(term, both, out=np.ones_like(both), where=both > 0)
    return np.where((both <= 0) & (np.asarray(term) <= 0), -np.inf, share)
