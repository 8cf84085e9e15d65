"""The size of a term's effect, and its picture, from the model that its test rests on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.effects.inversion import excess_interval
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.steps import rows
from q2_dmanova.steps.strata.model import TermModel

_STRETCHES = 8


@dataclass(frozen=True)
class Effect:
    """Sums of squares of the samples as they are, but with the mixed model's estimate."""

    chance: float
    """What the term would get with no effect."""
    rest: float
    """All of the variation but the effect."""
    excesses: tuple[float, float, float]
    """The effect over `chance`, and the ends of its interval."""

    def cells(self) -> rows.Row:
        shares = (each * self.chance / (each * self.chance + self.rest) for each in self.excesses)
        return dict(zip(("omega-squared", *rows.OMEGA_INTERVAL), shares, strict=True))


def effect_of(term: TermModel, hypothesis: Hypothesis, samples: Fit) -> Effect:
    """The fitted effect is F times what chance gives. So ω² has the sign of F - 1."""
    mixed = term.mixed if hypothesis is term.hypothesis else term.mixed_term(hypothesis)
    levels = [level.units for level in term.place.levels]
    ratio, inner = term.ratio if mixed is term.mixed else mixed.ratio(levels), mixed.fit.inner
    fitted = float(np.vdot(mixed.scaling, mixed.gram @ mixed.scaling))
    chance = mixed.error * float(np.sum(mixed.scaling**2))
    if min(ratio.f, mixed.f) > 1e-9 and fitted > 0:  # not all distances keep them positive
        chance = fitted / ratio.f
    image = inner.layout.unpadded(inner.image) @ (mixed.coefficients @ mixed.scaling)
    left = (
        samples.total.value - 2 * np.vdot(samples.model.free @ hypothesis.contrast, image) + fitted
    )
    along = mixed.along / (mixed.df * mixed.error) ** 2 / mixed.f if mixed.f > 0 else 0.0
    excesses = excess_interval(ratio, along, mixed.residual_df)
    return Effect(chance, float(left) + chance * (1 + 1 / mixed.df), excesses)


def visible(term: TermModel, df: int) -> Hypothesis:
    """Return the term, less what a test with so many df cannot see of it within its blocks."""
    whole, stage = term.hypothesis, term.place.stage
    if df >= whole.df:
        return whole
    own = stage.design.model.free @ stage.design.hypotheses[term.term].contrast
    means = term.basis if stage.units is None else averaging(stage.units) @ term.basis
    turned = whole.contrast @ np.linalg.svd(own.T @ means)[2].T
    return replace(
        whole, contrast=turned[:, :df], known=np.hstack([whole.adjusters, turned[:, df:]])
    )


def folds(term: TermModel) -> Ints:
    """Return the groups of samples that a plot leaves out together, as they share their noise."""
    level = term.place.own.level
    nearness = next((each.along for each in term.mixture.sources if each.along), None)
    if nearness and not level.columns:
        return nearness.places.stretches(-(-int(nearness.places.codes.max() + 1) // _STRETCHES))
    return (level if level.columns else term.place.outer or level).units
