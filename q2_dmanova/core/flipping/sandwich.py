"""The robust F: a term's sum of squares over what independent units lead one to expect of it.

With R the residual projection, each unit g has `Pg = (R_gg)^(-1/2) Qx_g`. D is block-diagonal
with the blocks `Pg Pg'`, and `B = R D R`: the CR2 sandwich of Bell and McCaffrey (2002). Then

    F = tr(Hx W) / tr(B W)

where `Hx = Qx Qx'`, and W is the kernel without the rest of the model.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.labels import adding
from q2_dmanova.core.kernels.tiles import spans, upper_spans
from q2_dmanova.core.mixed.components import Component
from q2_dmanova.core.mixed.covariance import Covariance, Whitened
from q2_dmanova.core.model import Hypothesis, Model
from q2_dmanova.threads import parallel_map

_NO_RESIDUAL = 1e-9


class Sandwich:
    """`B = D - basis half' - half basis'`, which is never formed whole.

    `units` labels the observations from 0. With None, each observation is a unit.
    """

    def __init__(self, fit: Fit, hypothesis: Hypothesis, units: Ints | None) -> None:
        self.fit, self.hypothesis, self.units = fit, hypothesis, units
        model = fit.model
        self.term: Floats = model.free @ hypothesis.contrast
        self.basis = model.basis
        if units is None:
            self.scaled = self.term * _inverse_root(1 - model.leverage)[:, None]
            self.image = row_squares(self.scaled)[:, None] * self.basis
        else:
            self.scaled, self.image = _by_unit(model, self.term, units)
        self.half: Floats = self.image - 0.5 * self.basis @ (self.basis.T @ self.image)

    def by_unit(self, values: Floats) -> Floats:
        return values if self.units is None else np.asarray(np.bincount(self.units, values), float)

    @cached_property
    def live(self) -> Flags:
        """Say which units the rest of the model does not fit exactly."""
        room = 1 - self.fit.model.leverage + row_squares(self.term)
        return self.by_unit(room) > _NO_RESIDUAL

    @cached_property
    def parts(self) -> Floats:
        """Return each unit's part of `tr(BW)`, from the entries inside it alone."""
        fit = self.fit
        if self.units is None:
            return row_squares(self.scaled) * fit.residual_diagonal
        own = np.einsum(
            "ij,ij->i", self.scaled, fit.kernel.multiply_within(self.units, self.scaled)
        )
        half = fit.image - 0.5 * self.basis @ fit.gram
        return self.by_unit(own - 2 * np.einsum("ij,ij->i", self.image, half))

    @cached_property
    def f(self) -> float | None:
        """Return the robust F, unless it has nothing to divide by."""
        expected, left = float(self.parts.sum()), self.fit.residual
        positive = expected > 1e-9 * abs(left.value) / max(left.df, 1)
        return self.fit.explained(self.hypothesis).value / expected if positive else None

    def kept_by_flips(self) -> float:
        """Return the share of a flipped term that the rest of the model leaves, on average."""
        units = np.arange(len(self.term)) if self.units is None else self.units
        leak = Component(units, self.term).sums @ (self.fit.model.free @ self.hypothesis.rest)
        return 1 - float(np.vdot(leak, leak)) / self.hypothesis.df

    def diagonal(self) -> Floats:
        """Return the diagonal of B."""
        mixed: Floats = np.einsum("ij,ij->i", self.basis, self.half)
        return row_squares(self.scaled) - 2 * mixed

    def unit_form(self, of_term: float, of_b: float, lift: float, dtype: Any = float) -> Floats:
        """Return `(of_term·Hx + of_b·(B - D)) ∘ W`, summed over every pair of live units.

        D is left out because no flip changes its sum. `lift · QzQz'` is added to W first.
        """
        fit, size, basis = self.fit, self.fit.model.size, self.basis
        kernel, covariance = fit.kernel, Covariance()
        if isinstance(fit.kernel, Whitened):
            kernel, covariance = fit.kernel.raw, fit.kernel.covariance
        # The tiles are K's own: T goes to the weights, and its inverse to what the model removes.
        own = self.term @ (self.term.T @ basis)
        weights = _mirrored(basis, 0.5 * of_term * own - of_b * self.half, covariance.weigh)
        if not of_b:  # of lower rank
            own = covariance.weigh(self.term)
            weights = of_term * own, np.ascontiguousarray(own.T)
        rest = fit.residualised(self.hypothesis.rest, lift)
        removed = _mirrored(rest.basis, rest.half / kernel.factor, covariance.colour)
        count = int(self.live.sum())
        labels = np.where(self.live, np.cumsum(self.live) - 1, count)
        labels = labels if self.units is None else labels[self.units]
        alone = count == size and self.units is None

        def stripe(rows: slice) -> tuple[Ints, Floats]:
            places, down = (labels[rows], None) if alone else adding(labels[rows])
            sums = np.zeros((len(places), count + 1))
            for columns in upper_spans(rows, size):
                tile = removed[0][rows] @ removed[1][:, columns]
                np.subtract(kernel.unscaled(rows, columns), tile, out=tile)
                tile *= weights[0][rows] @ weights[1][:, columns]
                tile *= kernel.factor / 2 if rows == columns else kernel.factor
                if down is None:
                    sums[:, columns] = tile
                else:
                    others, across = adding(labels[columns])
                    sums[:, others] += (across @ (down @ tile).T).T
            return places[places < count], sums[places < count, :count]

        form = np.zeros((count, count), dtype)
        for places, sums in parallel_map(stripe, spans(size)):
            form[places] += sums
        for rows in spans(count):
            for columns in spans(count, rows.start):
                form[rows, columns] += form[columns, rows].T
                form[columns, rows] = form[rows, columns].T
        return form


def _mirrored(
    one: Floats, other: Floats, change: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Return two factors of `one other' + other one'`, with both changed first."""
    one, other = change(one), change(other)
    return np.hstack([one, other]), np.vstack([other.T, one.T])


def row_squares(matrix: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->i", matrix, matrix)
    return squares


def _inverse_root(values: Floats) -> Floats:
    """Return `values^(-1/2)`, and zero where no residual is left: a pseudo-inverse."""
    return np.where(values > _NO_RESIDUAL, values, np.inf) ** -0.5


def _by_unit(model: Model, term: Floats, units: Ints) -> tuple[Floats, Floats]:
    """Return the rows of every Pg, and `D @ basis`."""
    scaled, image = np.empty(term.shape), np.empty(model.basis.shape)
    for members, axes, lengths, _ in model.by_unit(units):
        own, rows = model.basis[members], term[members]
        # The term lies in the span of a unit's rows of the basis, so only that span is scaled.
        rows = axes @ (_inverse_root(1 - lengths**2)[:, :, None] * (axes.swapaxes(1, 2) @ rows))
        scaled[members], turned = rows, rows.swapaxes(1, 2)
        short = members.shape[1] < term.shape[1]
        image[members] = (rows @ turned) @ own if short else rows @ (turned @ own)
    return scaled, image
