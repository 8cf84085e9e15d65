"""Each sample's sums, over its partners, of the distances and of their fitted means.

A batch has a row of weights for each fit. A pair counts by the product of its two
weights, and the samples of one unit, which have one weight, are not partners.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.core.frm.design import FrmDesign
from q2_dmanova.core.kernels.tiles import DistanceKernel, spans
from q2_dmanova.threads import parallel_map

_BLOCK_ENTRIES = 2**15


def observed_sums(kernel: DistanceKernel, design: FrmDesign, weights: Floats) -> Floats:
    """Return the sums of d by the partner's level, then of d times each difference."""
    size, count = design.size, len(weights)
    partners = (design.indicators[design.cells][:, :, None] * weights.T[:, None]).reshape(size, -1)

    def stripe(rows: slice) -> Floats:
        by_level = np.zeros((rows.stop - rows.start, partners.shape[1]))
        by_number = np.zeros((len(by_level), len(design.numbers), count))
        for columns in spans(size):
            distances = np.array(kernel.distances(rows, columns), dtype=np.float64)
            if rows == columns or design.repeated:
                distances[design.units[rows, None] == design.units[columns]] = 0
            by_level += distances @ partners[columns]
            for place, values in enumerate(design.numbers):
                differences = np.abs(values[rows, None] - values[columns])
                by_number[:, place] += (distances * differences) @ weights[:, columns].T
        return np.hstack([by_level.reshape(len(by_level), -1, count), by_number])

    return np.vstack(list(parallel_map(stripe, spans(size)))).transpose(2, 0, 1)


@dataclass(frozen=True)
class Expected:
    """The model's side of the estimating equations, at one θ for each fit."""

    information: Floats
    """B, the sum of `h u u'` over ordered pairs. Its first row is the sum of `h u`."""
    by_cell: Floats
    """Sums of h, then of h times each difference: by fit, the partner's cell, and sample."""

    def of(self, fits: Flags) -> Expected:
        return self if fits.all() else Expected(self.information[fits], self.by_cell[:, fits])


class _InsideUnits:
    """The pairs that lie inside a unit, which the sums that cost O(n) take in at first."""

    def __init__(self, units: Ints, cells: Ints, numbers: Floats) -> None:
        size, self._cells = len(units), cells
        members = sparse.csr_matrix((np.ones(size), (units, np.arange(size))))
        one, other = (members.T @ members).nonzero()
        one, other = one[one != other], other[one != other]
        gaps = np.abs(numbers[:, one] - numbers[:, other]).sum(axis=0)
        # Visits repeat the same few gaps, so each distinct one is raised to its power once.
        self._gaps, kinds = np.unique(gaps, return_inverse=True)
        places, shape = (
            (cells[other] * size + one, kinds),
            ((cells.max() + 1) * size, len(self._gaps)),
        )
        self._counts = sparse.csr_matrix((np.ones(len(one)), places), shape=shape)

    def remove(
        self, by_cell: Floats, curvature: Floats, means: Floats, slopes: Floats, weights: Floats
    ) -> None:
        """Take these pairs out of the first two."""
        scale = means[:, :, self._cells] * weights[:, None]
        growth, gaps = np.exp(np.outer(self._gaps, slopes.sum(axis=1))), self._gaps[:, None]

        def moment(power: int) -> Floats:
            sums: Floats = (self._counts @ (growth * gaps**power)).T.reshape(scale.shape)
            return scale * sums

        for power, sums in enumerate(by_cell):
            sums -= moment(power)
        if slopes.size:
            curvature[:, 0, 0] -= np.einsum("bci,bi->b", moment(2), weights)


class FittedSums:
    """Sums of the fitted means. With at most one number they cost O(n), not O(n²)."""

    def __init__(self, design: FrmDesign) -> None:
        self._design = design
        key = design.numbers[0] if len(design.numbers) == 1 else design.cells
        self._order = np.argsort(key, kind="stable")
        self._cells = design.cells[self._order]
        self._numbers = design.numbers[:, self._order]
        self._members = np.eye(design.cell_count)[self._cells].T.copy()
        self._units = design.units[self._order]
        self._inside = None
        if design.repeated and len(design.numbers) < 2:
            self._inside = _InsideUnits(self._units, self._cells, self._numbers)

    def at(self, theta: Floats, weights: Floats) -> Expected:
        design = self._design
        weights = weights[:, self._order]
        predictor, slopes = design.cell_predictor(theta), theta[:, design.first_slope :]
        sums = (self._groups_only, self._one_number, self._in_blocks)[min(slopes.shape[1], 2)]
        by_cell, curvature = sums(np.exp(predictor), slopes, weights)
        if self._inside:
            self._inside.remove(by_cell, curvature, np.exp(predictor), slopes, weights)
        tables = by_cell @ (self._members * weights[:, None]).transpose(0, 2, 1)
        return Expected(design.information(tables, curvature), by_cell)

    def by_level(self, expected: Expected) -> Floats:
        """Return the sums in the layout of `observed_sums`."""
        plain, *weighted = expected.by_cell
        parts = [
            self._design.indicators.T @ plain,
            *(each.sum(axis=1)[:, None] for each in weighted),
        ]
        return np.concatenate(parts, axis=1).transpose(0, 2, 1)[:, np.argsort(self._order)]

    def _groups_only(self, means: Floats, slopes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        partners = (weights @ self._members.T)[:, :, None] - self._members * weights[:, None]
        return (means[:, :, self._cells] * partners)[None], np.empty((len(slopes), 0, 0))

    def _one_number(self, means: Floats, slopes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """In sorted order `exp(ξ|zᵢ - zⱼ|)` is a product, so running sums do the work."""
        values, means = self._numbers[0], means[:, :, self._cells]
        partners = self._members * weights[:, None]
        by_cell = np.zeros((2, *partners.shape))
        for direction in (1, -1):
            along = np.s_[..., ::direction]
            gaps = direction * np.diff(values[along])
            growth = np.exp(direction * slopes * values[along])[:, None]
            passed = np.cumsum((partners[along] / growth)[..., :-1], axis=2)
            steps = gaps * passed
            travelled = np.cumsum(steps, axis=2)
            scale = (means[along] * growth)[..., 1:]
            by_cell[0][along][..., 1:] += scale * passed
            by_cell[1][along][..., 1:] += scale * travelled
        # One direction holds every pair once, which is enough for a total.
        squared = np.cumsum(gaps * (2 * travelled - steps), axis=2)
        curvature = 2 * np.einsum("bci,bci,bi->b", scale, squared, weights[along][:, 1:])
        return by_cell, curvature[:, None, None]

    def _in_blocks(self, means: Floats, slopes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        count, numbers = slopes.shape
        size, cells = self._design.size, self._cells
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        by_cell = np.empty((1 + numbers, count, len(starts), size))

        def block(rows: slice) -> Floats:
            differences = np.abs(self._numbers[:, rows, None] - self._numbers[:, None])
            flat = differences.reshape(numbers, -1)
            inside = np.nonzero(self._units[rows, None] == self._units)
            moments = np.empty((1 + numbers, *differences.shape[1:]))
            curvature = np.empty((count, numbers, numbers))
            for fit in range(count):
                fitted = np.exp((slopes[fit] @ flat).reshape(-1, size), out=moments[0])
                fitted *= (means[fit][cells[rows]])[:, cells]
                fitted *= weights[fit]
                fitted[inside] = 0
                np.multiply(fitted, differences, out=moments[1:])
                by_cell[:, fit, :, rows] = np.add.reduceat(moments, starts, 2).transpose(0, 2, 1)
                moments[1:] *= weights[fit, rows, None]
                curvature[fit] = moments[1:].reshape(numbers, -1) @ flat.T
            return curvature

        blocks = spans(size, step=_BLOCK_ENTRIES // size + 1)
        return by_cell, np.sum(list(parallel_map(block, blocks)), axis=0)
