"""Fit the variances θ by restricted maximum likelihood (Patterson and Thompson 1971).

With P the precision of the residuals, `V⁻¹ - V⁻¹X(X'V⁻¹X)⁻¹X'V⁻¹`, a step solves
`Σ tr(PVₖPVₗ) θₗ = tr(PVₖPK)`, with no θ below zero. In a layout, `P = B⁻¹ - LML'`, where
`L = B⁻¹[U X]`. So the kernel is read only inside the blocks, and in its product with L.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.stacks import Blocks
from q2_dmanova.core.kernels.tiles import DenseKernel, Kernel, spans
from q2_dmanova.core.mixed.layout import Layout
from q2_dmanova.core.model import orthonormal
from q2_dmanova.threads import load, threaded_blas

_LEAST_OWN = 1e-4
"""The samples keep this share of the other variances, so that V has an inverse."""
_SETTLED = 5e-10
"""The squared length of a last step in standard errors, for each sample."""
_COSTLY, _SETTLED_IF_COSTLY, _BLOCKS_SETTLED = 2e9, 0.1, 0.05
"""Where a step takes more work, V is left a little short, since the test takes one more step.

It starts from the fit of an excerpt, and B is kept while it would change by less than this share.
"""
_EXCERPT = 600
_MOST_STEPS = 200
_RIDGE = 1e-6
"""Where components add up to the identity, this gives the samples all that they can explain."""


class Inner:
    """All that follows from B alone. It takes one pass over the kernel."""

    def __init__(
        self, layout: Layout, kernel: Kernel, inside: Blocks, columns: Floats, ratios: Floats
    ) -> None:
        """`inside` has the kernel's blocks, and `columns` is `[U X]`."""
        self.layout, self.kernel, self.inside, self.columns = layout, kernel, inside, columns
        count, rank = len(layout.inner), columns.shape[1]
        with threaded_blas(max(layout.members[0].shape[1], 3 * rank)):
            self.inverse = layout.inverted(layout.combined(ratios))
            self.products, self.moments = np.zeros((count, count)), np.zeros(count)
            for own, inverse, entries in zip(layout.blocks, self.inverse, inside, strict=True):
                each = np.empty(own.shape)
                each[0] = inverse
                for place in range(1, count):
                    root = layout.roots.get(place)
                    halves = (inverse, own[place]) if root is None else (inverse @ root, root.T)
                    np.matmul(halves[0], halves[1], out=each[place])
                for rows in spans(own.shape[-1]):
                    turned = each[..., rows].swapaxes(2, 3).reshape(count, -1)
                    self.products += each[:, :, rows].reshape(count, -1) @ turned.T
                self.moments += own.reshape(count, -1) @ (inverse @ entries @ inverse).ravel()
            self.weights = layout.multiply(self.inverse, columns)
            """L."""
        self.image = layout.padded(kernel.multiply(layout.unpadded(self.weights)))
        with threaded_blas(max(layout.members[0].shape[1], 3 * rank)):
            self.gram, self.information = self.weights.T @ self.image, columns.T @ self.weights
            self.spread = layout.multiply(layout.blocks, self.weights)
            """Each `VₗL`."""
            self.grams = self.weights.T @ self.spread


class MixedFit:
    """The model under `V = Σ ratioₗVₗ`, and the variances that one step from there gives."""

    def __init__(self, inner: Inner, ratios: Floats) -> None:
        self.inner, self.layout, self.ratios = inner, inner.layout, ratios
        rank, random = len(inner.gram), inner.layout.columns.shape[1]
        self.fixed = slice(random, rank)
        theta, prior = self.layout.theta(ratios, rank), np.eye(rank)
        theta[self.fixed], prior[self.fixed] = prior[self.fixed], 0
        with threaded_blas(3 * rank):
            solved = np.linalg.solve(prior + theta @ inner.information, np.hstack([theta, prior]))
            self.middle, self.left = (solved[:, :rank] + solved[:, :rank].T) / 2, solved[:, rank:]
            """M; and N, with `P[U X] = LN`."""
            self.products, self.moments = self._equations()

    def _equations(self) -> tuple[Floats, Floats]:
        inner, m, n, own = self.inner, self.middle, self.left, self.layout.inner
        products, moments = np.zeros((len(self.ratios),) * 2), np.zeros(len(self.ratios))
        turned = m @ inner.grams
        back = self.layout.multiply(inner.inverse, inner.spread @ m).reshape(len(own), -1)
        products[np.ix_(own, own)] = (
            inner.products
            - 2 * inner.spread.reshape(len(own), -1) @ back.T
            + np.einsum("kij,lji->kl", turned, turned)
        )
        moments[own] = inner.moments - 2 * back @ inner.image.ravel()
        moments[own] += np.einsum("kij,ji->k", turned, m @ inner.gram)
        if outer := self.layout.outer:
            seen = n.T @ np.concatenate([inner.grams, inner.gram[None]]) @ n
            precision = inner.information @ n
            halves = [precision[:, columns] @ theta for _, columns, theta in outer]
            for (at, columns, theta), half in zip(outer, halves, strict=True):
                traces = np.einsum("kij,ij->k", seen[:, columns, columns], theta)
                products[own, at], products[at, own], moments[at] = *[traces[:-1]] * 2, traces[-1]
                for (other, rows, _), second in zip(outer, halves, strict=True):
                    products[at, other] = np.vdot(half[rows], second[columns].T)
        return products, moments

    @cached_property
    def _solution(self) -> tuple[Floats, Floats]:
        """Return θ, and columns that span the ways in which it is free to move."""
        ways = np.eye(len(self.ratios))
        # A component that the model's own columns take up has no variance to fit.
        known = self.products.diagonal() * (1 + self.ratios.sum()) ** 2 > 1e-9 * self.layout.size
        ways[0, 1:] = _LEAST_OWN
        ways = ways[:, known] / np.sqrt(np.diag(ways.T @ self.products @ ways)[known])
        ridge = np.diag(np.minimum(np.arange(ways.shape[1]), 1) * _RIDGE)
        values, vectors = np.linalg.eigh(ways.T @ self.products @ ways + ridge)
        roots, moments = np.sqrt(np.maximum(values, _RIDGE / 10)), ways.T @ self.moments
        unit = np.abs(moments).max() or 1.0
        found = _not_negative(roots[:, None] * vectors.T, vectors.T @ moments / unit / roots)
        return ways @ found * unit, ways[:, found > 3e-5 * found.max()]

    @property
    def variances(self) -> Floats:
        return self._solution[0]

    def error_weights(self, expected: Floats) -> Floats:
        """Return a, for which `Σ aₗ tr(PVₗPK)` estimates `Σ expectedₗθₗ`."""
        ways = self._solution[1]
        inverse = np.linalg.pinv(ways.T @ self.products @ ways, 1e-11, hermitian=True)
        return np.asarray(ways @ inverse @ ways.T @ expected)

    def project(self, vectors: Floats) -> Floats:
        """Return P times padded vectors."""
        weights = self.inner.weights
        own = self.layout.multiply(self.inner.inverse, vectors)
        return np.asarray(own - weights @ (self.middle @ (weights.T @ vectors)))

    @cached_property
    def half(self) -> Floats:
        """Return H, with `PKP = B⁻¹(K - [U X]H' - H[U X]')B⁻¹`."""
        inner = self.inner
        return np.asarray(
            (inner.image - inner.columns @ (self.middle @ inner.gram) / 2) @ self.middle
        )

    @cached_property
    def squares(self) -> Floats:
        """Return the diagonal of that bracket, as a padded column."""
        own = self.layout.padded(self.inner.kernel.diagonal()[:, None])
        return np.asarray(own - 2 * np.sum(self.inner.columns * self.half, axis=1, keepdims=True))

    def beside(self, columns: Floats) -> MixedFit:
        """Return the fit of another model under the same V."""
        return fit_at(self.layout, self.inner.kernel, columns, self.ratios)


def fit_at(layout: Layout, kernel: Kernel, columns: Floats, ratios: Floats) -> MixedFit:
    both = np.hstack([layout.columns, layout.padded(columns)])
    return MixedFit(Inner(layout, kernel, layout.blocks_of(kernel), both, ratios), ratios)


def fit_variances(
    layout: Layout, kernel: Kernel, columns: Floats, sizes: Floats | None = None
) -> MixedFit:
    """`columns` is an orthonormal X. `sizes` ranks the samples, to choose an excerpt."""
    inside, both = layout.blocks_of(kernel), np.hstack([layout.columns, layout.padded(columns)])
    ratios, last, pace, inner = np.eye(len(layout.components))[0], None, 1.0, None
    own, costly = layout.inner, layout.work > _COSTLY
    small = np.bincount(layout.units).max() <= _EXCERPT / 10
    if costly and sizes is not None and layout.size > 2 * _EXCERPT:
        ratios = _start(
            layout,
            kernel,
            columns,
            _excerpt(layout.units if small else np.arange(layout.size), sizes),
        )
    before = ratios
    for _ in range(_MOST_STEPS):
        inner = inner or Inner(layout, kernel, inside, both, ratios)
        fit = MixedFit(inner, ratios)
        if not fit.variances.any():  # distances that are not Euclidean can leave less than nothing
            return fit if last is None else fit_at(layout, kernel, columns, before)
        metric, goal = fit.products, fit.variances
        change = (goal / goal[0] - ratios)[own]
        kept = (
            costly and small and change @ inner.products @ change < layout.size * _BLOCKS_SETTLED**2
        )
        if kept:
            step = goal / goal[0] - ratios
            step[own] = 0
        else:
            step = goal * (ratios @ metric @ ratios) / (ratios @ metric @ goal) - ratios
        if step @ metric @ step < (
            _SETTLED_IF_COSTLY if costly and not kept else _SETTLED * layout.size
        ):
            break
        if last is not None:  # steps that swing are shortened, by the secant
            left = float(step @ metric @ last / (last @ metric @ last))
            pace = min(pace / (1 - left), 1.0) if left < 1 else pace
        before, ratios = ratios, ratios + pace * step
        ratios, last = ratios / ratios[0], step / ratios[0]
        if own[1:] and not kept:
            del fit  # before the next blocks are made
            inner = None
    else:
        fit = fit_at(layout, kernel, columns, ratios)
    return fit


def _excerpt(units: Ints, sizes: Floats) -> Ints:
    """Return the samples of some units, spread from the nearest to the farthest."""
    ranked = np.argsort(np.bincount(units, sizes) / np.bincount(units))
    count = len(ranked) * _EXCERPT // len(units)
    return np.flatnonzero(
        np.isin(units, ranked[(2 * np.arange(count) + 1) * len(ranked) // (2 * count)])
    )


def _start(layout: Layout, kernel: Kernel, columns: Floats, samples: Ints) -> Floats:
    basis = orthonormal(columns[samples])
    few = Layout([each.take(samples) for each in layout.components], basis.shape[1])
    variances = np.eye(len(layout.components))[0]
    if basis.shape[1] < len(samples) / 2:
        variances = fit_variances(few, DenseKernel(kernel.block(samples)), basis).variances
    return np.asarray(variances / variances[0] if variances[0] else np.eye(len(variances))[0])


def _not_negative(matrix: Floats, target: Floats) -> Floats:
    """Solve by least squares, with nothing below zero.

    A plain run has two unknowns here, and would take a sixth longer if it loaded SciPy's solver.
    """
    if len(target) > 2:
        return np.asarray(load("scipy.optimize").nnls(matrix, target, maxiter=100 * len(target))[0])
    if ((free := np.linalg.solve(matrix, target)) >= 0).all():
        return np.asarray(free)
    singles = np.diag(np.maximum(target @ matrix, 0) / (matrix**2).sum(axis=0))
    return np.asarray(singles[np.argmin(((singles @ matrix.T - target) ** 2).sum(axis=1))])
