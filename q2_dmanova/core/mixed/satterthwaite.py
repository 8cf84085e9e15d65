"""The mixed test: a term's F under the fitted V, with Satterthwaite's (1946) df.

The weights c whiten the term: `c'Vc = I`. Its error is the form `B = P(Σ aₗVₗ)P` whose expectation
is that of `c'Kc` with no effect. F follows `F(m·d, ν·d)`, where `ν = 1 / tr(BVBV)`, and d is the
number of dimensions of the variation that B measures.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.distributions.f_ratio import FRatio, effective_dimension
from q2_dmanova.core.kernels.labels import adding, averaging
from q2_dmanova.core.kernels.stacks import Blocks, Stacks
from q2_dmanova.core.mixed.components import Component
from q2_dmanova.core.mixed.reml import MixedFit
from q2_dmanova.core.model import beyond, orthonormal
from q2_dmanova.threads import threaded_blas

_FEWEST_DF = 4.5
"""Fewer cannot show the number of dimensions at their own level."""
_FEWEST_PARTS = 2.5
_MOST_READ = 1200
"""Of more samples, so many stand for the pairs in different blocks."""


class MixedTerm:
    """What the orthonormal `term` adds to `known`. Both are in the coordinates of the fit's X."""

    def __init__(self, fit: MixedFit, term: Floats, known: Floats, read: int = _MOST_READ) -> None:
        self.fit, self._term, self.df, self._most_read = fit, term, term.shape[1], read
        root = np.linalg.cholesky(fit.middle[fit.fixed, fit.fixed])
        whitened = np.linalg.solve(root, np.hstack([term, known]))
        adjusters = np.linalg.qr(whitened[:, self.df :])[0]
        own = whitened[:, : self.df]
        contrast, triangle = np.linalg.qr(own - adjusters @ (adjusters.T @ own))
        self.coefficients: Floats = fit.middle[:, fit.fixed] @ np.linalg.solve(root.T, contrast)
        """c is L times these."""
        self.scaling: Floats = np.linalg.inv(triangle).T
        """From c to the weights that estimate the effect on the samples as they are."""
        self.gram: Floats = self.coefficients.T @ fit.inner.gram @ self.coefficients
        self.expected = self.expectations(self.coefficients) / self.df
        self.error = float(self.expected @ fit.variances)
        self.f = float(np.trace(self.gram)) / self.df / self.error
        self._weights = fit.error_weights(self.expected)
        self.residual_df = 1 / float(self._weights @ self.expected)

    def expectations(self, coefficients: Floats) -> Floats:
        """Return each `tr(c'Vₗc)`, for the weights with these coefficients."""
        inner, found = self.fit.inner, np.zeros(len(self.fit.ratios))
        found[inner.layout.inner] = np.einsum("kij,ij->k", inner.grams @ coefficients, coefficients)
        sums = inner.information @ coefficients
        for at, columns, theta in inner.layout.outer:
            found[at] = np.vdot(sums[columns], theta @ sums[columns])
        return found

    def error_form(self, weights: Floats) -> tuple[Blocks, Floats]:
        """Return `P(Σ weightₗVₗ)P` as `D - L half' - half L'`: the blocks of D, and `half`."""
        fit, inner, layout = self.fit, self.fit.inner, self.fit.layout
        own = [b @ a for a, b in zip(layout.combined(weights), inner.inverse, strict=True)]
        core = fit.middle @ np.tensordot(weights[layout.inner], inner.grams, 1) @ fit.middle
        core += fit.left @ layout.theta(weights, len(core)) @ fit.left.T
        half = layout.multiply(own, inner.weights) @ fit.middle - inner.weights @ core / 2
        return [a @ b for a, b in zip(own, inner.inverse, strict=True)], half

    @cached_property
    def along(self) -> float:
        """Return `tr(c'KBKc)`: the variation along the effect, times its sum of squares."""
        fit, layout = self.fit, self.fit.layout
        left = fit.project(fit.inner.image @ self.coefficients)
        sums = fit.inner.columns.T @ left
        own = np.vdot(left, layout.multiply(layout.combined(self._weights), left))
        return float(own + np.vdot(sums, layout.theta(self._weights, len(sums)) @ sums))

    def ratio(self, levels: Sequence[Ints], on_a_line: bool = False) -> FRatio:
        """Return F with its df. `levels` has the units of each label, the finest last."""
        with threaded_blas(self.fit.layout.members[0].shape[1]):
            found = self._ratio(levels, on_a_line)
        self.__dict__.pop("_left", None)
        return found

    def _ratio(self, levels: Sequence[Ints], on_a_line: bool) -> FRatio:
        basis, dimension, leading = self._model @ self._term, 1.0, 1.0
        between = [np.vdot(basis, (averaging(each) @ basis)[each]) / self.df for each in levels]
        if not on_a_line:
            within = [
                each for each, share in zip(levels, between, strict=True) if share < 0.5 - 1e-9
            ]
            plain, evenness = self._plain_shape(within)
            dimension = self._dimension()
            if self.residual_df < _FEWEST_DF:
                dimension = min(dimension, plain)
            leading = dimension ** ((evenness - 1) / 2)
        varying = [each for each, share in zip(levels, between, strict=True) if share < 1 - 1e-9]
        if varying and self.df > 1:
            dimension = min(dimension, self._dimension_of_units(varying[-1]) / self.df)
        return FRatio(self.f, self.df * dimension, self.residual_df * dimension, leading)

    def _dimension(self) -> float:
        """Return `(tr Σ)² / tr Σ²`, from all pairs of directions among B's and the term's.

        Within each set, Huynh and Feldt's sums stand for the pairs, so that no basis is chosen. The
        mean of N squared products has the relative variance 2 / N, and d is lowered by as much: but
        not for the part of Σ that is the samples' own, which every df informs.
        """
        df, count, own = self.residual_df, self.df, float(np.trace(self.gram))
        traces, products = 2 * self.error * own / df, 2 * self.along / df
        for rank, trace, squares in [
            (df, self.error, self._squares()),
            (count, own / df, float(np.sum(self.gram**2)) / df**2),
        ]:
            if rank > 1 + 1e-6:
                traces += ((rank + 1) * trace**2 - 2 * squares) / (rank + 2)
                products += (rank * squares - trace**2) / (rank + 2)
        pairs = (df + count) * (df + count - 1) / 2
        known = (self.expected[0] * self.fit.variances[0] / self.error) ** 2
        products *= 1 + 2 * (1 - known) / max(pairs, 1)
        return float(max(traces / max(products, 1e-9 * self.error**2), 1.0))

    @cached_property
    def _model(self) -> Floats:
        return self.fit.layout.unpadded(self.fit.inner.columns[:, self.fit.fixed])

    def _read(self, most: int) -> list[Ints]:
        """Return some blocks of each stack, spread evenly from the least varied to the most."""
        layout, chosen = self.fit.layout, []
        for members, each in zip(layout.members, layout.split(self.fit.squares), strict=True):
            count = min(-(-len(members) * most // layout.size), len(members))
            ranked = np.argsort(each.sum(axis=(1, 2)))
            chosen.append(ranked[(2 * np.arange(count) + 1) * len(members) // (2 * count)])
        return chosen

    @cached_property
    def _left(self) -> tuple[list[Ints], Stacks, Floats]:
        """Return the blocks that are read, by place and as stacks, and what the fit leaves of K."""
        fit, layout = self.fit, self.fit.layout
        some = layout.some(read := self._read(self._most_read))
        rows, half = (some.padded(layout.unpadded(each)) for each in (fit.inner.columns, fit.half))
        left = fit.inner.kernel.block(some.rows % layout.size)
        left -= np.hstack([rows, half]) @ np.hstack([half, rows]).T
        return read, some, left

    def _squares(self) -> float:
        """Return `tr(BKBK)`, which is `tr(AEAE)` with `A = Σ aₗVₗ` and `E = PKP`."""
        fit, inner, layout = self.fit, self.fit.inner, self.fit.layout
        own = layout.combined(self._weights)
        found = 0.0
        if layout.outer:
            theta = layout.theta(self._weights, len(inner.gram))
            image = fit.project(inner.image @ fit.left)
            outer = theta @ inner.columns.T @ image
            found += 2 * np.vdot(image @ theta, layout.multiply(own, image)) + np.vdot(
                outer, outer.T
            )
        # For the part of A inside the blocks, that is the same trace of `B⁻¹AB⁻¹` and what is left.
        read, some, left = self._left
        forms = [b[at] @ a[at] @ b[at] for a, b, at in zip(own, inner.inverse, read, strict=True)]
        left = some.multiply(forms, left)
        inside = sum(float(np.einsum("gij,gji->", e, e)) for e in some.diagonal_blocks(left))
        across = float(np.einsum("ij,ji->", left, left)) - inside
        (size, pairs), (whole, every) = some.counts, layout.counts
        return float(found + inside * whole / size + across * every / max(pairs, 1))

    def _plain_shape(self, levels: Sequence[Ints]) -> tuple[float, float]:
        """Describe the kernel as it is, without the other terms and these units' means.

        Return its d, and how even its axes are: 0 if one leads, and 1 if all are equal. Its
        skewness is that of a chi-square with d to that power (Srivastava 2005).
        """
        fit = self.fit
        samples = fit.layout.some(self._read(self._most_read // 3)).rows
        samples = samples[samples >= 0]
        if (step := len(samples) * 3 // self._most_read) > 1:  # of a few large blocks
            samples = samples[np.argsort(fit.layout.unpadded(fit.squares)[samples, 0])][::step]
        rest = self._model @ np.linalg.qr(self._term, mode="complete")[0][:, self.df :]
        means = [Component.means(each[samples]).matrix.toarray() for each in levels]
        basis, left = (
            orthonormal(np.hstack([rest[samples], *means])),
            fit.inner.kernel.block(samples),
        )
        for _ in range(2):
            left = (left - basis @ (basis.T @ left)).T
        trace, df = float(np.trace(left)), len(left) - basis.shape[1]
        dimension = effective_dimension(trace, float(np.vdot(left, left)), df)
        own = beyond(basis, self._model[samples])
        for _ in range(2):
            left = (left - own @ (own.T @ left)).T
        trace, df = float(np.trace(left)), df - own.shape[1]
        if df < 3 or trace <= 0:
            return dimension, 1.0
        both = np.hstack([basis, own])
        left = left * df / trace - np.eye(len(left)) + both @ both.T
        squares = float(np.vdot(left, left)) / ((df - 1) * (df + 2))
        cubes = float(np.vdot(left, left @ left)) * df / ((df - 1) * (df - 2) * (df + 2) * (df + 4))
        if not (cubes > squares**2 > 0 and squares < 0.99):
            return dimension, 1.0
        return dimension, max(math.log(squares**3 / cubes**2) / -math.log(squares), 0)

    def _dimension_of_units(self, units: Ints) -> float:
        """Return the dimensions of the whole term, with each unit's part of it as one observation.

        A subject's drift moves a trend in its visits more than a zigzag. V does not know that, but
        the products of different subjects' parts show it, as in Huynh and Feldt's correction.
        """
        fit, layout = self.fit, self.fit.layout
        weights = layout.unpadded(fit.inner.weights @ self.coefficients)
        own = sum(
            ratio * each.multiply_within(units, weights)
            for ratio, each in zip(fit.ratios, layout.components, strict=True)
            if ratio and each.lies_within(units)
        )
        read, some, left = self._left
        inverse = [each[at] for each, at in zip(fit.inner.inverse, read, strict=True)]
        rows, sums = some.padded(np.asarray(own)), adding(units[some.rows])[1]
        weights, entries = some.padded(layout.unpadded(fit.inner.weights)), rows @ rows.T
        seen = some.multiply(inverse, some.multiply(inverse, left).T)
        expected = some.multiply(inverse, np.eye(len(rows))) - weights @ fit.middle @ weights.T
        seen, expected = (sums @ (sums @ (each * entries)).T for each in (seen, expected))
        rank = np.trace(expected) ** 2 / max(np.sum(expected**2), 1e-300)
        if rank < _FEWEST_PARTS:
            return math.inf
        return effective_dimension(float(np.trace(seen)), float(np.sum(seen**2)), rank)
