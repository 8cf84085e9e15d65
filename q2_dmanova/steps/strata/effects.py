"""The size of a term's effect, and its picture, under the weights that its test uses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.effects.constrained import held_out_scores
from q2_dmanova.core.effects.deletions import Deletions
from q2_dmanova.core.effects.replicates import replicated_omega
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.flipping.sandwich import Sandwich
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.steps import rows
from q2_dmanova.steps.strata.choice import Choice, Route
from q2_dmanova.steps.strata.model import TermModel, View


def visible(term: TermModel, view: View) -> Hypothesis:
    """Return the term, in the design of the samples, less what fixed units hide of it."""
    whole, seen = term.hypothesis, view.term.seen
    if seen.shape[1] == whole.df:
        return whole
    hidden = whole.contrast @ np.linalg.qr(seen, mode="complete")[0][:, seen.shape[1] :]
    return replace(
        whole, contrast=whole.contrast @ seen, known=np.hstack([whole.adjusters, hidden])
    )


def effect_cells(term: TermModel, choice: Choice, samples: Fit) -> rows.Row:
    """R² describes the samples as they are, and ω² the mixed model's estimate."""
    view = term.view(choice)
    weighed, cells = view.term, rows.share_cells(samples.explained(visible(term, view)), samples)
    sandwich = Sandwich(weighed.fit, weighed.estimate, view.units)
    chance = view.components.chance(weighed.weights @ weighed.scaling)
    if choice.route in (Route.WEIGHED, Route.SLOPES):
        chance = max(sandwich.shortfall * float(sandwich.parts.sum()), 0) or chance
    dimension = term.fits.dimension(view.fixed, view.replicates)
    omega, low, high = replicated_omega(weighed, sandwich, chance, dimension, samples)
    # That estimate can pass the samples' own sum of squares, but no term gets more credit than R².
    if (fitted := weighed.fit.explained(weighed.estimate).value) > cells["sum-of-squares"] > 0:
        omega *= cells["sum-of-squares"] / fitted
    ends = dict(zip(rows.OMEGA_INTERVAL, (min(low, omega), max(high, omega)), strict=True))
    return cells | {"omega-squared": omega} | ends


def held_out(term: TermModel, view: View, axes: Floats) -> Floats:
    """Score the samples on the model's axes without their own replicate.

    `axes` are directions within the visible term. Fixed units have their means removed.
    """
    weighed, whole = view.term, term.hypothesis.contrast
    axes = weighed.scaling @ weighed.seen.T @ whole.T @ visible(term, view).contrast @ axes
    deletions = Deletions(weighed.fit, view.replicates.units)
    scores = held_out_scores(deletions, weighed.hypothesis, axes / np.linalg.norm(axes, axis=0))
    return weighed.fit.covariance.colour(scores)
