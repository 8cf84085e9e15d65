"""The robust F: a term's sum of squares over what independent units lead one to expect of it.

With R the residual projection, each unit g has `Pg = (R_gg)^(-1/2) Qx_g`. D is block-diagonal
with the blocks `Pg Pg'`, and `B = R D R`: the CR2 sandwich of Bell and McCaffrey (2002). Then

    F = tr(Hx W) / tr(B W)

where `Hx = Qx Qx'`, and W is the kernel without the rest of the model.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.tiles import equal_units, spans, upper_spans
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.threads import parallel_map

_NO_RESIDUAL = 1e-9


class Sandwich:
    """`B = D - basis half' - half basis'`, which is never formed whole.

    `units` labels the observations from 0, and no unit may split one of the model's blocks.
    With None, each observation is a unit.
    """

    def __init__(self, fit: Fit, hypothesis: Hypothesis, units: Ints | None) -> None:
        self.fit, self.hypothesis, self.units = fit, hypothesis, units
        model = fit.model
        self.term: Floats = model.free @ hypothesis.contrast
        self.basis = model.basis
        self.leverage = model.leverage
        if units is None:
            if model.blocked:
                intercepts = np.eye(model.intercepts)[model.blocks]
                self.basis = np.hstack(
                    [intercepts * model.block_leverage[:, None] ** 0.5, model.free]
                )
            self.scaled = self.term * _inverse_root(1 - self.leverage)[:, None]
            image = row_squares(self.scaled)[:, None] * self.basis
        else:
            self.scaled, image = _by_unit(self.basis, self.term, units)
        self.half: Floats = image - 0.5 * self.basis @ (self.basis.T @ image)

    @property
    def live(self) -> Flags:
        """Say which units the rest of the model does not fit exactly."""
        room = 1 - self.leverage + row_squares(self.term)
        return (room if self.units is None else np.bincount(self.units, room)) > _NO_RESIDUAL

    def diagonal(self) -> Floats:
        """Return the diagonal of B."""
        mixed: Floats = np.einsum("ij,ij->i", self.basis, self.half)
        return row_squares(self.scaled) - 2 * mixed

    def unit_forms(self, lift: float) -> tuple[Floats, Floats]:
        """Return `Hx ∘ W` and `B ∘ W`, each summed over every pair of units, in one pass.

        `lift · QzQz'` is added to W first, which changes neither total. Units that the rest of
        the model fits exactly, such as a subject with one sample, are left out.
        """
        size, units = self.fit.model.size, self.units
        w = self.fit.residualised(self.hypothesis.rest, lift)
        left, right = np.hstack([self.basis, self.half]), np.vstack([self.half.T, self.basis.T])
        labels = np.arange(size) if units is None else units
        count = int(labels.max()) + 1

        def stripe(rows: slice) -> tuple[Ints, Floats]:
            own, down = (labels[rows], None) if units is None else _adding(labels[rows])
            sums = np.zeros((2, len(own), count))
            for columns in upper_spans(rows, size):
                tile = w.tile(rows, columns)
                if rows == columns:
                    np.fill_diagonal(tile, tile.diagonal() + lift)
                    tile /= 2
                b = self.scaled[rows] @ self.scaled[columns].T
                b *= labels[rows, None] == labels[columns]
                b -= left[rows] @ right[:, columns]
                products = self.term[rows] @ self.term[columns].T * tile, b * tile
                if down is None:
                    sums[:, :, columns] = products
                    continue
                others, across = _adding(labels[columns])
                sums[:, :, others] += [(across @ (down @ each).T).T for each in products]
            return own, sums

        forms = np.zeros((2, count, count))
        for own, sums in parallel_map(stripe, spans(size)):
            forms[:, own] += sums
        if not (live := self.live).all():
            forms = forms[:, live][:, :, live]
        for form in forms:
            form += form.T
        return forms[0], forms[1]


def row_squares(matrix: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->i", matrix, matrix)
    return squares


def _inverse_root(values: Floats) -> Floats:
    """Return `values^(-1/2)`, and zero where no residual is left: a pseudo-inverse."""
    return np.where(values > _NO_RESIDUAL, values, np.inf) ** -0.5


def _by_unit(basis: Floats, term: Floats, units: Ints) -> tuple[Floats, Floats]:
    """Return the rows of every Pg, and `D @ basis`."""
    scaled, image = np.empty(term.shape), np.empty(basis.shape)
    for members in equal_units(units):
        own, rows = basis[members], term[members]
        # The term lies in the span of a unit's rows of the basis, so only that span is scaled.
        axes, lengths, _ = np.linalg.svd(own, full_matrices=False)
        rows = axes @ (_inverse_root(1 - lengths**2)[:, :, None] * (axes.swapaxes(1, 2) @ rows))
        scaled[members], turned = rows, rows.swapaxes(1, 2)
        short = members.shape[1] < term.shape[1]
        image[members] = (rows @ turned) @ own if short else rows @ (turned @ own)
    return scaled, image


def _adding(labels: Ints) -> tuple[Ints, Any]:
    """Return the labels that occur, and the sparse matrix that adds up the rows of each."""
    found, places = np.unique(labels, return_inverse=True)
    return found, sparse.csc_matrix((np.ones(len(labels)), places, np.arange(len(labels) + 1)))
