"""What a fit would be without each unit, by low-rank updates, at no further pass over the kernel.

With Q a model's basis, `R = I - QQ'` and `E = RKR`, leaving out the unit g takes `tr(R_gg⁺ E_gg)`
from the residual. `R_gg` differs from the identity only along the singular vectors of `Q_g`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.labels import equal_units

_NO_RESIDUAL = 1e-9
_SOME_SAMPLES = 150


@dataclass(frozen=True)
class UnitStack:
    """Units of one size under one model. The first axis of each array runs over them."""

    members: Ints
    directions: Floats
    """V, the right singular vectors of `Q_g`."""
    rows: Floats
    """`P = Q_g V`."""
    squares: Floats
    """The squared singular values."""
    image: Floats
    """`E_gg P`."""

    @property
    def lost(self) -> Flags:
        """Say which directions of the model only this unit informs."""
        return self.squares > 1 - _NO_RESIDUAL

    @property
    def weights(self) -> Floats:
        """Return w, with `R_gg⁺ = I + P diag(w) P'`."""
        return 1 / np.where(self.lost, -self.squares, 1 - self.squares)


class Deletions:
    """For a fit with no blocks. A smaller model is given by its coordinates in `model.free`."""

    def __init__(self, fit: Fit, units: Ints) -> None:
        self.fit, self.units, self.sizes = fit, units, np.bincount(units)
        self._members = list(equal_units(units))
        self._own = fit.kernel.multiply_within(units, fit.model.basis)

    @cached_property
    def whole(self) -> tuple[Floats, Ints]:
        return self.residuals(np.eye(self.fit.model.free.shape[1]))

    @cached_property
    def total(self) -> Floats:
        return self.residuals(np.empty((self.fit.model.free.shape[1], 0)))[0]

    @cached_property
    def some_residuals(self) -> tuple[Ints, Floats]:
        """Return some samples, from the nearest to the farthest, and their block of E."""
        model, sizes = self.fit.model, self.fit.residual_diagonal
        ranked = model.order[
            np.argsort((sizes / sizes.mean())[model.order].round(9), kind="stable")
        ]
        wanted = min(_SOME_SAMPLES, model.size)
        samples = ranked[(2 * np.arange(wanted) + 1) * model.size // (2 * wanted)]
        return samples, self.fit.residualised().block(samples)

    def residuals(self, kept: Floats) -> tuple[Floats, Ints]:
        """Return the residual sum of squares and the model's rank, without each unit."""
        basis, half, _ = self._smaller(kept)
        diagonal = self.fit.kernel.diagonal() - 2 * np.einsum("ij,ij->i", basis, half)
        removed, ranks = np.bincount(self.units, diagonal), np.full(len(self.sizes), basis.shape[1])
        if self.sizes.max() == 1:
            room = np.bincount(self.units, 1 - np.einsum("ij,ij->i", basis, basis))
            lost = room < _NO_RESIDUAL
            return diagonal.sum() - removed / np.where(lost, np.inf, room), ranks - lost
        for stack in self.stacks(kept):
            places = self.units[stack.members[:, 0]]
            removed[places] += np.einsum("gkj,gkj,gj->g", stack.rows, stack.image, stack.weights)
            ranks[places] -= stack.lost.sum(axis=1)
        return diagonal.sum() - removed, ranks

    def stacks(self, kept: Floats) -> Iterator[UnitStack]:
        basis, half, own = self._smaller(kept)
        whole = kept.shape[1] == len(kept) and self.sizes.max() > 1
        known = self.fit.model.by_unit(self.units) if whole else []
        for place, members in enumerate(self._members):
            q, h = basis[members], half[members]
            if members.shape[1] == 1:
                lengths = np.linalg.norm(q, axis=2)
                turned = q / np.where(lengths > 0, lengths, 1)[:, :, None]
            elif known:  # the whole model, in other coordinates
                lengths, turned = known[place][2], known[place][3] @ self._change(kept)
            else:
                _, lengths, turned = np.linalg.svd(q, full_matrices=False)
            directions = turned.swapaxes(1, 2)
            rows, halves = q @ directions, h @ directions
            image = own[members] @ directions - q @ (h.swapaxes(1, 2) @ rows)
            image -= halves * lengths[:, None] ** 2
            yield UnitStack(members, directions, rows, lengths**2, image)

    def _change(self, kept: Floats) -> Floats:
        fixed = self.fit.model.fixed.shape[1]
        change = np.eye(fixed + len(kept), fixed + kept.shape[1])
        change[fixed:, fixed:] = kept
        return change

    def _smaller(self, kept: Floats) -> tuple[Floats, Floats, Floats]:
        """Return Q; H, with `E = K - QH' - HQ'`; and Q times K's blocks inside units."""
        fit, change = self.fit, self._change(kept)
        basis = fit.model.basis @ change
        half = fit.image @ change - 0.5 * basis @ (change.T @ fit.gram @ change)
        return basis, half, self._own @ change
