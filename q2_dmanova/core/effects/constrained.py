"""A term's constrained axes (dbRDA; Legendre and Anderson 1999), and scores that cannot overfit.

Scores on axes that were fitted to the same samples separate any groups, even random ones. So each
unit is projected on the axes of the study without it.
"""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.effects.deletions import Deletions, UnitStack
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis


def constrained_axes(fit: Fit, hypothesis: Hypothesis) -> tuple[Floats, Floats, Floats]:
    """Return up to two axes: their eigenvalues, directions within the term, and samples' scores."""
    contrast, known = hypothesis.contrast, hypothesis.adjusters
    values, vectors = np.linalg.eigh(contrast.T @ fit.free_gram @ contrast)
    values, vectors = values[:-3:-1], vectors[:, :-3:-1]
    # The sign follows the term's own cells, so that the order of the input cannot matter.
    vectors = vectors * np.where(hypothesis.cells @ fit.model.free @ contrast @ vectors < 0, -1, 1)
    others = np.hstack([fit.model.fixed, fit.model.free @ known])
    image = fit.free_image @ contrast @ vectors
    return values, vectors, (image - others @ (others.T @ image)) * _inverse_roots(values, fit)


def held_out_scores(deletions: Deletions, hypothesis: Hypothesis, axes: Floats) -> Floats:
    """Return each sample's scores, with each fold's axes turned to lie nearest to `axes`."""
    fit, contrast, known = deletions.fit, hypothesis.contrast, hypothesis.adjusters
    both = np.hstack([known, contrast])
    basis = np.hstack([fit.model.fixed, fit.model.free @ both])
    term, image = basis[:, -hypothesis.df :], fit.free_image @ contrast
    gram, coupling = term.T @ image, image - basis @ (basis.T @ image)
    scores = np.empty((fit.model.size, axes.shape[1]))
    for full, reduced in zip(deletions.stacks(both), deletions.stacks(known), strict=True):
        products, grams = _without_unit(full, term[full.members], coupling[full.members], gram)
        # From residuals under the adjusters to the errors of predicting the unit from the others.
        weighted = reduced.rows * reduced.weights[:, None]
        products += weighted @ (reduced.rows.swapaxes(1, 2) @ products)
        scores[full.members] = products @ _projections(grams, axes, fit)
    return scores


def _without_unit(stack: UnitStack, x: Floats, c: Floats, gram: Floats) -> tuple[Floats, Floats]:
    """Return the unit's products with the others' coefficients, and those coefficients' Gram."""
    own = stack.directions[:, -len(gram) :].swapaxes(1, 2)
    own = own * np.where(stack.lost, 0, stack.weights)[:, :, None]
    influence, image = stack.rows @ own, stack.image @ own
    crossed = c.swapaxes(1, 2) @ influence
    grams = gram - crossed - crossed.swapaxes(1, 2) + influence.swapaxes(1, 2) @ image
    return x @ gram + c - x @ crossed - image, grams


def _projections(grams: Floats, axes: Floats, fit: Fit) -> Floats:
    if len(axes) == 1:
        return _inverse_roots(grams, fit) * axes
    values, vectors = np.linalg.eigh(grams)
    values, vectors = values[:, -2:], vectors[:, :, -2:]
    left, _, right = np.linalg.svd(vectors.swapaxes(1, 2) @ axes)
    turned: Floats = (vectors * _inverse_roots(values, fit)[:, None]) @ left @ right
    return turned


def _inverse_roots(values: Floats, fit: Fit) -> Floats:
    """An axis with no positive length gives every sample a score of zero."""
    return np.where(values > 1e-10 * fit.total.mean_square, values, np.inf) ** -0.5
