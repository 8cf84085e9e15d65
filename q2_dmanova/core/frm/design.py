"""The coefficients of a regression on pairs of samples, without a row for each pair.

They are: the intercept; for each factor, one per unordered pair of its levels, except
that of the first level with itself; and for each number, a slope on `|zᵢ - zⱼ|`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, combinations_with_replacement, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Floats, Ints


def level_pairs(levels: int) -> list[tuple[int, int]]:
    """Return a factor's pairs of levels in the order of their coefficients, baseline first."""
    return [(level, level) for level in range(levels)] + list(combinations(range(levels), 2))


class FrmDesign:
    """Methods that take or give arrays of estimates have one row for each fit of a batch."""

    def __init__(self, factors: Sequence[Ints], numbers: Floats, units: Ints | None = None) -> None:
        """Take each factor's codes, and a row for each number. Samples of one unit are no pair."""
        self.size = numbers.shape[1]
        self.units = np.arange(self.size) if units is None else units
        self.unit_count = int(self.units.max()) + 1
        self.repeated = self.unit_count < self.size
        self.pair_count = self.size**2 - int(np.sum(np.bincount(self.units) ** 2))
        """The number of ordered pairs."""
        self.factors = factors
        self.ranges = np.ptp(numbers, axis=1)
        self.numbers = (numbers - np.median(numbers, axis=1)[:, None]) / self.ranges[:, None]
        """Scaled to a range of one, so slopes are per range."""

        # The intercept is treated as a factor with one level.
        codes = np.vstack([np.zeros(self.size, dtype=np.intp), *factors])
        self._levels, cells = np.unique(codes, axis=1, return_inverse=True)
        self.cells: Ints = cells.ravel()
        self.cell_count = self._levels.shape[1]
        counts = [len(level_pairs(each.max() + 1)) - 1 for each in factors]
        self.first_slope = 1 + sum(counts)
        self.width = self.first_slope + len(numbers)
        starts = np.cumsum([1, *counts])
        self._slots = [np.zeros((1, 1), dtype=np.intp)] + [
            self._slot_table(each.max() + 1, start)
            for each, start in zip(factors, starts, strict=False)
        ]
        self.spans = [slice(start, stop) for start, stop in pairwise(starts)]
        """The coefficients of each factor."""
        self.indicators: Floats = np.hstack([np.eye(each.max() + 1)[each] for each in self._levels])
        """A row for each cell, and a column for the intercept and for each level."""
        self._scatters = list(self._factor_pairs())

    def _slot_table(self, levels: int, start: int) -> Ints:
        """Number each pair of levels. The baseline gets a spare slot, past the last."""
        table = np.full((levels, levels), self.width)
        for slot, (one, other) in enumerate(level_pairs(levels)[1:], start):
            table[one, other] = table[other, one] = slot
        return table

    def _factor_pairs(self) -> Iterator[tuple[Floats, Any]]:
        """For each two factors: their joint levels, and where pairs of those lie in B."""
        side = self.width + 1
        for one, other in combinations_with_replacement(range(len(self._slots)), 2):
            (first, second), joint = np.unique(
                self._levels[[one, other]], axis=1, return_inverse=True
            )
            rows = self._slots[one][np.ix_(first, first)]
            columns = self._slots[other][np.ix_(second, second)]
            places = (rows * side + columns).ravel()
            shares = np.full(len(places), 0.5 if one == other else 1.0)
            entries = shares, (places, np.arange(len(places)))
            yield (
                np.eye(len(first))[joint.ravel()],
                sparse.csr_matrix(entries, shape=(side**2, len(places))),
            )

    def by_unit(self, values: Floats) -> Floats:
        """Add up, along the second axis, the values of each unit's samples."""
        if not self.repeated:
            return values
        sizes = np.bincount(self.units)
        members = values[:, np.argsort(self.units, kind="stable")]
        return np.add.reduceat(members, np.cumsum(sizes) - sizes, axis=1)

    def cell_predictor(self, theta: Floats) -> Floats:
        """Return the log of the mean for each two cells, at equal numbers."""
        padded = np.hstack([theta, np.zeros((len(theta), 1))])
        predictor = np.zeros((len(theta), self.cell_count, self.cell_count))
        for slots, levels in zip(self._slots, self._levels, strict=True):
            predictor += padded[:, slots[np.ix_(levels, levels)]]
        return predictor

    def largest_change(self, step: Floats) -> Floats:
        """Bound what a step in the coefficients does to the log of any pair's mean."""
        sizes = np.abs(step)
        bound: Floats = sizes[:, 0] + sizes[:, self.first_slope :].sum(axis=1)
        for span in self.spans:
            bound += sizes[:, span].max(axis=1)
        return bound

    def by_coefficient(self, sums: Floats, cells: Ints) -> Floats:
        """Deal sums over partners, by level and then by number, to the coefficients.

        `sums` has a last axis like that of `indicators` followed by the numbers, and an
        axis before it for samples (or whole cells) that lie in these `cells`.
        """
        slots = [each[levels] for each, levels in zip(self._slots, self._levels, strict=True)]
        slopes = np.tile(np.arange(self.first_slope, self.width), (self.cell_count, 1))
        dealt = np.zeros((len(sums), len(cells), self.width + 1))
        dealt[:, np.arange(len(cells))[:, None], np.hstack([*slots, slopes])[cells]] = sums
        return dealt[..., :-1]

    def information(self, tables: Floats, curvature: Floats) -> Floats:
        """Return `Σ h u u'`, given sums over the pairs of each two cells.

        `tables` holds those of h, then of h times each number's difference. `curvature`
        is the slopes' own block.
        """
        count, side = len(curvature), self.width + 1
        half = np.zeros((side**2, count))
        for joint, scatter in self._scatters:
            half += scatter @ (joint.T @ tables[0] @ joint).reshape(count, -1).T
        upper = half.T.reshape(count, side, side)[:, :-1, :-1]
        no_slopes = np.zeros((count, self.cell_count, len(self.numbers)))
        for slope, table in enumerate(tables[1:], self.first_slope):
            sums = np.concatenate([table @ self.indicators, no_slopes], axis=2)
            upper[:, slope] = self.by_coefficient(sums, np.arange(self.cell_count)).sum(axis=1)
        upper[:, self.first_slope :, self.first_slope :] = curvature / 2
        whole: Floats = upper + upper.transpose(0, 2, 1)
        return whole
