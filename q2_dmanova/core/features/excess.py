"""Each feature's excess: its part of a term's sum of squares, less what chance gives.

The excess of a part c is `tr(A · (-c / 2))`, for a matrix A that depends on the design alone.
That is linear in c, and so is its value without each unit. All features share the coefficients.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import stdtrit

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.effects.intervals import FEWEST_LEFT_OUT
from q2_dmanova.core.features.parts import Parts
from q2_dmanova.core.flipping.sandwich import Sandwich, row_squares
from q2_dmanova.core.kernels.labels import adding, equal_units
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.core.mixed.weighed import WeighedTerm
from q2_dmanova.core.model import Hypothesis, Model
from q2_dmanova.threads import parallel_map

Multiply = Callable[[Ints, Floats], Floats]
"""`Parts.multiply`, for some features."""

_ENTRIES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Excess:
    """Of one term. Each array but the last has a value for each feature."""

    values: Floats
    margins: Floats
    """Half the width of a 95% jackknife interval for the feature's share of their sum."""
    ratios: Floats
    """The excess over what chance gives, which is F less one."""
    coefficients: Floats
    """The feature's values on the term's basis: m for each."""
    basis: Floats


def excesses(parts: Parts, weights: Floats, terms: Sequence[OfSamples | OfUnits]) -> list[Excess]:
    """`weights` is the basis of the terms' model, as weights on the samples."""

    def split(multiply: Multiply) -> list[tuple[Floats, Floats, Floats]]:
        image = -0.5 * multiply(np.arange(parts.size)[None], weights)[0]
        gram = np.einsum("ip,ifq->fpq", weights, image, optimize=True)
        return [term.excess(image, gram, multiply) for term in terms]

    def of_sum(members: Ints, vectors: Floats) -> Floats:
        whole = members.shape[1] == parts.size
        blocks = (
            parts.summed[None] if whole else parts.summed[members[:, :, None], members[:, None]]
        )
        return np.asarray(blocks @ vectors[members])[:, :, None]

    totals = split(of_sum)

    def chunk(features: slice) -> Sequence[tuple[Floats, ...]]:
        values, found = parts.values(features), []
        own = split(partial(parts.multiply, values))
        for term, total, (excess, left_out, chance) in zip(terms, totals, own, strict=True):
            scale, count = float(total[0][0]) or np.nan, len(left_out)
            # A share is a ratio of two noisy sums, and is linearised so that no fold explodes.
            variance = (count - 1) * (left_out - total[1] * excess / scale).var(axis=0)
            quantile = float(stdtrit(count - 1, 0.975)) if count >= FEWEST_LEFT_OUT else np.nan
            margins = quantile * np.sqrt(variance) / abs(scale)
            ratios = excess / np.maximum(chance, 1e-12 * np.abs(excess) + 1e-300)
            found.append((excess, margins, ratios, values.T @ term.weights))
        return found

    step = _ENTRIES_AT_ONCE // weights.size + 1
    chunks = zip(*parallel_map(chunk, spans(parts.features, step=step)), strict=True)
    joined = (list(map(np.concatenate, zip(*each, strict=True))) for each in chunks)
    return [
        Excess(values, margins, ratios, coefficients, term.basis)
        for term, (values, margins, ratios, coefficients) in zip(terms, joined, strict=True)
    ]


class OfSamples:
    """A term of independent samples, with `A = Hx - (m / df)·R`, and that without each sample."""

    def __init__(self, model: Model, hypothesis: Hypothesis) -> None:
        basis = model.basis
        fixed, rank = model.fixed.shape[1], basis.shape[1]
        directions = np.eye(rank)[:, fixed:]
        term = directions @ hypothesis.contrast
        known = np.hstack([np.eye(rank, fixed), directions @ hypothesis.adjusters])
        self.basis: Floats = basis @ term
        self.weights = self.basis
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

    def excess(self, image: Floats, gram: Floats, _: Multiply) -> tuple[Floats, Floats, Floats]:
        """Return the excess, its value without each sample, and what chance gives."""
        chance = -self._ratio * np.einsum("fpp->f", gram)
        left_out = self._forms.reshape(len(self._forms), -1) @ gram.reshape(len(gram), -1).T
        left_out -= 2 * np.einsum("ip,ifp->if", self._rows, image)
        return np.einsum("fpq,pq->f", gram, self._form) - chance, left_out, chance


class OfUnits:
    """A term of the mixed model. What chance gives each feature comes from the sandwich."""

    def __init__(self, term: WeighedTerm, basis: Floats, units: Ints) -> None:
        """`basis` is the term's among the samples as they are, and `units` are its replicates."""
        fit, self._contrast = term.fit, term.estimate.contrast
        sandwich = Sandwich(fit, term.estimate, units)
        self.basis: Floats = basis @ term.seen
        self.weights: Floats = term.weights @ term.scaling
        self._model, self._sandwich, self._adding = fit.model.basis, sandwich, adding(units)[1]
        self._scaled, self._image = map(fit.covariance.weigh, (sandwich.scaled, sandwich.image))
        self._members = [each for each in equal_units(units) if each.shape[1] > 1]
        self._shares = self._adding @ row_squares(sandwich.term)
        self._shares /= self._shares.sum()

    def excess(
        self, image: Floats, gram: Floats, multiply: Multiply
    ) -> tuple[Floats, Floats, Floats]:
        """Return the excess, its value without each unit to first order, and what chance gives."""
        sandwich, along = self._sandwich, gram @ self._contrast
        own = -2 * np.einsum("ip,ifp->if", self._image, image)
        own += np.einsum("ip,fpq,iq->if", sandwich.image, gram, self._model, optimize=True)
        for members in self._members:
            inside = multiply(members, self._scaled)
            own[members] -= 0.5 * np.einsum("gkm,gkfm->gkf", self._scaled[members], inside)
        moved = np.einsum("im,ifm->if", self._scaled, image @ self._contrast)
        moved -= np.einsum("im,ip,fpm->if", sandwich.scaled, self._model, along, optimize=True)
        moved = self._adding @ (moved - own)
        chance = sandwich.shortfall * own.sum(axis=0)
        excess = np.einsum("fpm,pm->f", along, self._contrast) - chance
        influence = 2 * (moved - np.outer(self._shares, moved.sum(axis=0)))
        return excess, excess - influence * (len(moved) / (len(moved) - 1)) ** 0.5, chance


def _projections(left: Floats, span: Floats) -> tuple[Floats, Ints]:
    """Return `T (T' left T)⁺ T'` and its rank for each sample, with T the span."""
    values, vectors = np.linalg.eigh(span.T @ left @ span)
    kept, turned = values > 1e-9, span @ vectors
    scaled = turned / np.where(kept, values, np.inf)[:, None]
    return scaled @ turned.swapaxes(1, 2), kept.sum(axis=1)
