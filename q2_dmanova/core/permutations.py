"""Freedman-Lane permutation tests, with many permutations per matrix product.

Permuting the residualised kernel is the same as permuting the model's basis the other
way. So one product of the kernel with a stack of permuted bases serves every term, and
the rest is algebra on p by p matrices.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from q2_dmanova.core.arrangements import Batch
from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis, Model
from q2_dmanova.threads import parallel_map

_BATCH_ENTRIES = 2**19
_NEAR_TIE = 1e-5
_TIE = 1e-10


def batch_size(model: Model) -> int:
    """Return how many arrangements to take at once: enough columns for a fast product."""
    return max(max(_BATCH_ENTRIES // model.size, 250) // model.free.shape[1], 1)


def permuted_shares(fit: Fit, hypotheses: Sequence[Hypothesis], batches: Iterable[Batch]) -> Floats:
    """Return each hypothesis's `share` under each arrangement: a row per hypothesis."""
    columns, copy = fit.model.free.T.copy(), fit.working_copy
    rank, size = columns.shape
    both = np.vstack([columns, fit.free_image.T])
    observed = np.array([[observed_share(fit, each)] for each in hypotheses])

    def shares_of(arrangement: Ints, exact: bool = False) -> Floats:
        bases = columns.take(arrangement, axis=1, mode="wrap")
        vectors = bases.reshape(-1, size)
        products = (both @ vectors.T).reshape(2, rank, rank, -1)
        overlap, reach = products.transpose(0, 3, 1, 2)
        if exact:
            image = fit.kernel.multiply(vectors.T).T.reshape(bases.shape)
            forms = bases.transpose(1, 0, 2) @ image.transpose(1, 2, 0)
        else:
            # Put back what the working copy lacks: its shift, and the model's part of K.
            known = (fit.free_gram + copy.shift * np.eye(rank)) @ overlap
            half = overlap.transpose(0, 2, 1) @ (reach - known / 2)
            forms = copy.forms(bases) + copy.shift * np.eye(rank) + half + half.transpose(0, 2, 1)
        shares = np.array([_shares(fit, each, forms, overlap, reach) for each in hypotheses])
        if not (exact or copy.exact):
            # Single precision must not decide a comparison, so near ties are taken again.
            close = np.isclose(shares, observed, _NEAR_TIE, _NEAR_TIE / size).any(axis=0)
            if close.any():
                shares[:, close] = shares_of(arrangement[close], exact=True)
        return shares

    return np.hstack(list(parallel_map(lambda batch: shares_of(batch()), batches)))


def observed_share(fit: Fit, hypothesis: Hypothesis) -> float:
    """Return the term's sum of squares over itself plus the residual's, which orders as F."""
    return float(_share(fit.explained(hypothesis).value, fit.residual.value))


def lone_sample_shares(fit: Fit) -> Floats:
    """Return the shares for one sample against all others, with each sample in that role."""
    size = fit.model.size
    explained = fit.residualised(np.empty((1, 0))).diagonal() * size / (size - 1)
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
