"""Each feature's excess: its part of a term's sum of squares, less what chance gives.

The excess of a part c is `tr(A · (-c / 2))`, for a matrix A that depends on the design alone.
That is linear in c, and so is its value without each unit. All features share the coefficients.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.effects.intervals import FEWEST_LEFT_OUT
from q2_dmanova.core.features.parts import Parts, Products
from q2_dmanova.core.mixed.satterthwaite import MixedTerm
from q2_dmanova.core.model import Hypothesis, Model
from q2_dmanova.threads import parallel_map

_ENTRIES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Excess:
    """Of one term. Each array but the last has a value for each feature."""

    values: Floats
    margins: Floats
    """Half the width of a 95% interval for the feature's share of their sum."""
    ratios: Floats
    """The excess over what chance gives, which is F less one."""
    coefficients: Floats
    """The feature's values on the term's basis: m for each."""
    basis: Floats


def excesses(parts: Parts, weights: Floats, terms: Sequence[OfSamples | OfMixed]) -> list[Excess]:
    """`weights` is the basis of the terms' model, as weights on the samples."""

    totals = [term.excess(_Whole(parts, slice(0, 1), weights)) for term in terms]

    def chunk(features: slice) -> Sequence[tuple[Floats, ...]]:
        products, found = parts.products(features, weights), []
        values, own = parts.values(features), [term.excess(products) for term in terms]
        for term, total, (excess, moved, chance) in zip(terms, totals, own, strict=True):
            scale = float(total[0][0]) or np.nan
            # What every sample has alike, such as the tree's root, has a part only of rounding.
            excess = excess * (np.abs(excess) + np.abs(chance) > 1e-11 * abs(total[2][0]))
            # A share is a ratio of two noisy sums, and is linearised so that no fold explodes.
            variance = term.variance(moved - total[1] * excess / scale)
            quantile = float(stdtrit(term.df, 0.975)) if term.df >= FEWEST_LEFT_OUT - 1 else np.nan
            margins = quantile * np.sqrt(variance) / abs(scale)
            ratios = excess / np.maximum(chance, 1e-12 * np.abs(excess) + 1e-300)
            found.append((excess, margins, ratios, values.T @ term.weights))
        return found

    step = _ENTRIES_AT_ONCE // weights.size + 1
    chunks = zip(*parallel_map(chunk, parts.chunks(step)), strict=True)
    joined = (list(map(np.concatenate, zip(*each, strict=True))) for each in chunks)
    return [
        Excess(values, margins, ratios, coefficients, term.basis)
        for term, (values, margins, ratios, coefficients) in zip(terms, joined, strict=True)
    ]


class _Whole(Products):
    """The sum of all parts, as one."""

    def multiplied(self, vectors: Floats) -> Floats:
        return (self.parts.summed @ vectors)[:, None]

    def pair_sums(self, first: Ints, second: Ints, weights: Floats) -> Floats:
        return weights @ self.parts.summed[first, second, None]


class OfSamples:
    """A term of independent samples, with `A = Hx - (m / df)·R`, and that without each sample."""

    def __init__(self, model: Model, hypothesis: Hypothesis) -> None:
        basis = model.basis
        fixed, rank = model.fixed.shape[1], basis.shape[1]
        directions = np.eye(rank)[:, fixed:]
        term = directions @ hypothesis.contrast
        known = np.hstack([np.eye(rank, fixed), directions @ hypothesis.adjusters])
        self.basis: Floats = basis @ term
        self.weights, self.df = self.basis, model.size - 1.0
        self._ratio = hypothesis.df / model.residual_df
        self._form = term @ term.T

        left = np.eye(rank) - basis[:, :, None] * basis[:, None]
        (before, fewer), (after, more), (whole, ranks) = (
            _projections(left, each) for each in (known, np.hstack([known, term]), np.eye(rank))
        )
        df = model.size - 1 - ranks
        ratios = (more - fewer) / np.where(df > 0, df, np.nan)
        self._forms = after - before + ratios[:, None, None] * whole
        self._rows = np.einsum("ipq,iq->ip", self._forms, basis)

    def excess(self, products: Products) -> tuple[Floats, Floats, Floats]:
        """Return the excess, its value without each sample, and what chance gives."""
        image, gram = products.image, products.gram
        chance = -self._ratio * np.einsum("fpp->f", gram)
        left_out = self._forms.reshape(len(self._forms), -1) @ gram.reshape(len(gram), -1).T
        left_out -= 2 * np.einsum("ip,ifp->if", self._rows, image)
        return np.einsum("fpq,pq->f", gram, self._form) - chance, left_out, chance

    def variance(self, left_out: Floats) -> Floats:
        return np.asarray(self.df * left_out.var(axis=0))


class OfMixed:
    """A term of the mixed model. What chance gives a feature comes from the term's error form."""

    def __init__(self, term: MixedTerm, basis: Floats) -> None:
        """`basis` is the term's among the samples as they are."""
        layout, self.basis, self.df = term.fit.layout, basis, term.residual_df
        self._layout, self._contrast = layout, term.coefficients @ term.scaling
        self._model = layout.unpadded(term.fit.inner.weights)
        self.weights: Floats = self._model @ self._contrast
        self._blocks, half = term.error_form(
            term.fit.error_weights(term.expectations(self._contrast))
        )
        self._half = layout.unpadded(half)
        pairs = []
        for members, real, blocks in zip(layout.members, layout.real, self._blocks, strict=True):
            block, row, column = np.nonzero(np.triu(real, 1))
            pairs.append((members[block, row], members[block, column], blocks[block, row, column]))
        self._first, self._second, self._entries = map(np.concatenate, zip(*pairs, strict=True))

    def excess(self, products: Products) -> tuple[Floats, Floats, Floats]:
        """Return the excess, each sample's products with the effect, and what chance gives."""
        chance = -2 * products.trace(self._half)
        chance -= products.pair_sums(self._first, self._second, self._entries)
        image = products.times(self._contrast)
        fitted = np.einsum("im,ifm->f", self.weights, image)
        return fitted - chance, image.swapaxes(1, 2), chance

    def variance(self, products: Floats) -> Floats:
        """Noise moves the excess by twice its product with the effect, which the form measures."""
        flat, layout = products.reshape(len(products), -1), self._layout
        inside = layout.unpadded(layout.multiply(self._blocks, layout.padded(flat)))
        forms = np.sum(flat * inside, axis=0)
        forms -= 2 * np.sum((self._model.T @ flat) * (self._half.T @ flat), axis=0)
        return np.asarray(4 * np.maximum(forms.reshape(products.shape[1:]).mean(axis=0), 0))


def _projections(left: Floats, span: Floats) -> tuple[Floats, Ints]:
    """Return `T (T' left T)⁺ T'` and its rank for each sample, with T the span."""
    values, vectors = np.linalg.eigh(span.T @ left @ span)
    kept, turned = values > 1e-9, span @ vectors
    scaled = turned / np.where(kept, values, np.inf)[:, None]
    return scaled @ turned.swapaxes(1, 2), kept.sum(axis=1)
