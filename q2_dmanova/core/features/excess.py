"""Each feature's excess: its part of a term's sum of squares, less what chance gives.

With `A = Hx - (m / df)·R` at the term's own level, the excess of a part c is `tr(A · (-c / 2))`.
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
from q2_dmanova.core.kernels.tiles import averaging, equal_units, spans
from q2_dmanova.core.model import Hypothesis, Model
from q2_dmanova.threads import parallel_map

Multiply = Callable[[Ints, Floats], Floats]
"""`Parts.multiply`, for some features."""

_ENTRIES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Excess:
    """Of one term. Each array has a value for each feature."""

    values: Floats
    margins: Floats
    """Half the width of a 95% jackknife interval for the feature's share of their sum."""
    ratios: Floats
    """The excess over what chance gives, which is F less one."""
    coefficients: Floats
    """The feature's values on the term's basis: m for each."""


def excesses(
    parts: Parts, model: Model, hypotheses: Sequence[Hypothesis], observations: Ints, units: Ints
) -> list[Excess]:
    """Take each sample's observation in the model, and its unit, which splits no block."""
    level = _Level(model, observations, units)
    terms = [_Term(level, each) for each in hypotheses]

    def of_sum(members: Ints, vectors: Floats) -> Floats:
        whole = members.shape[1] == parts.size
        blocks = (
            parts.summed[None] if whole else parts.summed[members[:, :, None], members[:, None]]
        )
        return np.asarray(blocks @ vectors[members])[:, :, None]

    summed = level.products(of_sum)
    totals = [term.excess(summed) for term in terms]

    def chunk(features: slice) -> Sequence[tuple[Floats, ...]]:
        values = parts.values(features)
        products, found = level.products(partial(parts.multiply, values)), []
        for term, (total, total_left_out, _) in zip(terms, totals, strict=True):
            excess, left_out, chance = term.excess(products)
            scale = float(total[0]) or np.nan
            # A share is a ratio of two noisy sums, and is linearised so that no fold explodes.
            variance = (len(left_out) - 1) * (left_out - total_left_out * excess / scale).var(
                axis=0
            )
            ratios = excess / np.maximum(chance, 1e-12 * np.abs(excess) + 1e-300)
            found.append((excess, np.sqrt(variance) / abs(scale), ratios, values.T @ term.basis))
        return found

    step = _ENTRIES_AT_ONCE // level.basis.size + 1
    chunks = list(parallel_map(chunk, spans(parts.features, step=step)))
    count = int(units.max()) + 1
    quantile = float(stdtrit(count - 1, 0.975)) if count >= FEWEST_LEFT_OUT else np.nan
    columns = [
        list(map(np.concatenate, zip(*term, strict=True))) for term in zip(*chunks, strict=True)
    ]
    return [Excess(values, quantile * errors, *rest) for values, errors, *rest in columns]


@dataclass(frozen=True)
class _Products:
    """Of `-c / 2` for some features, which run along the second axis."""

    image: Floats
    own: Floats
    """The same, from the blocks inside units alone."""
    traces: Floats
    """Each unit's part of the trace."""


class _Level:
    """A model of observations, as weights on the samples that they average."""

    def __init__(self, model: Model, observations: Ints, units: Ints) -> None:
        self.model, self.units, self._observations = model, units, observations
        self.sizes = np.bincount(observations)[observations, None]
        self.basis = model.basis[observations] / self.sizes
        self.adding = averaging(units).sign()
        self.blocks = model.blocks[observations]

    def products(self, multiply: Multiply) -> _Products:
        image = -0.5 * multiply(np.arange(len(self.units))[None], self.basis)[0]

        def within(labels: Ints, vectors: Floats) -> Floats:
            found = np.zeros((*image.shape[:2], vectors.shape[1]))
            for members in equal_units(labels):
                if members.shape[1] > 1:
                    found[members] = -0.5 * multiply(members, vectors)
            return found

        traces = within(self._observations, 1 / self.sizes)[:, :, 0]
        if self.model.blocked:
            traces -= (
                within(self.blocks, 1 / self.sizes)[:, :, 0]
                * self.model.block_leverage[self._observations, None]
            )
        return _Products(image, within(self.units, self.basis), self.adding @ (traces / self.sizes))


class _Term:
    """The coefficients of a term's excess, with all units and without each."""

    def __init__(self, level: _Level, hypothesis: Hypothesis) -> None:
        model, basis, self._level = level.model, level.basis, level
        fixed, rank = model.fixed.shape[1], basis.shape[1]
        directions = np.eye(rank)[:, fixed:]
        term = directions @ hypothesis.contrast
        known = np.hstack([np.eye(rank, fixed), directions @ hypothesis.adjusters])
        self.basis: Floats = basis @ term
        self._ratio = hypothesis.df / model.residual_df
        self._form = term @ term.T

        outer = (basis * level.sizes)[:, :, None] * basis[:, None]
        left = np.eye(rank) - (level.adding @ outer.reshape(len(basis), -1)).reshape(-1, rank, rank)
        (before, fewer), (after, more), (whole, ranks) = (
            _projections(left, each) for each in (known, np.hstack([known, term]), np.eye(rank))
        )
        block_share = model.blocked / np.bincount(level.blocks)[level.blocks]
        freedom = np.rint(level.adding @ (1 / level.sizes[:, 0] - block_share))
        df = freedom.sum() - freedom - ranks
        self._ratios = (more - fewer) / np.where(df > 0, df, np.nan)
        self._forms = after - before + self._ratios[:, None, None] * whole
        self._rows = np.einsum("ipq,iq->ip", self._forms[level.units], basis)

    def excess(self, products: _Products) -> tuple[Floats, Floats, Floats]:
        """Return the excess, its value without each unit, and what chance gives."""
        level, image = self._level, products.image
        gram = np.einsum("ip,ifq->fpq", level.basis, image, optimize=True)
        trace = products.traces.sum(axis=0)
        chance = self._ratio * (trace - np.einsum("fpp->f", gram))
        left_out = self._forms.reshape(len(self._forms), -1) @ gram.reshape(len(gram), -1).T
        left_out += level.adding @ np.einsum("ip,ifp->if", self._rows, products.own - 2 * image)
        left_out -= self._ratios[:, None] * (trace - products.traces)
        return np.einsum("fpq,pq->f", gram, self._form) - chance, left_out, chance


def _projections(left: Floats, span: Floats) -> tuple[Floats, Ints]:
    """Return `T (T' left T)⁺ T'` and its rank for each unit, with T the span."""
    values, vectors = np.linalg.eigh(span.T @ left @ span)
    kept, turned = values > 1e-9, span @ vectors
    scaled = turned / np.where(kept, values, np.inf)[:, None]
    return scaled @ turned.swapaxes(1, 2), kept.sum(axis=1)
