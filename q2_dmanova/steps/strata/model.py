"""The mixed models of one kernel, and of each term in it. Each is fitted once, when asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.fit import SumOfSquares
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.mixed.components import Components
from q2_dmanova.core.mixed.covariance import FIXED, Covariance, Effect
from q2_dmanova.core.mixed.excerpt import Excerpt
from q2_dmanova.core.mixed.weighed import Weighed, WeighedTerm
from q2_dmanova.core.model import Hypothesis, Model, beyond, orthonormal
from q2_dmanova.core.pvalues.parametric import effective_dimension, parametric_log_p
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Placement, Plan
from q2_dmanova.design.strata import Level
from q2_dmanova.steps.strata.choice import MANY_UNITS, Choice, Route

Effects = tuple[Effect, ...]

_FOR_A_TEST, _FOR_AN_INTERVAL = 500, 150
"""The most samples, beyond the model's columns, that show the shape of the variation."""


class MixedModel:
    def __init__(self, kernel: Kernel, plan: Plan, total: SumOfSquares) -> None:
        self.fits, self._plan = Fits(kernel, plan.plain.model, total), plan
        self._terms: dict[Term, TermModel] = {}

    def term(self, term: Term) -> TermModel:
        if term not in self._terms:
            place, hypothesis = self._plan.placements[term], self._plan.plain.hypotheses[term]
            self._terms[term] = TermModel(self.fits, place, hypothesis)
        return self._terms[term]


class Fits:
    """The whole model under each covariance that some term needs."""

    def __init__(self, kernel: Kernel, samples: Model, total: SumOfSquares) -> None:
        self.kernel, self.samples, self.total = kernel, samples, total
        self._intercepts: dict[bytes, Effect] = {}
        self._fixed: dict[Effects, Weighed] = {}
        self._mixed: dict[tuple[Effects, Effects, bool], tuple[Weighed, Components]] = {}
        self._dimensions: dict[tuple[Effects, Effect], float] = {}

    def intercepts(self, levels: Sequence[Level]) -> Effects:
        known = self._intercepts
        return tuple(
            known.setdefault(e.units.tobytes(), Effect.intercepts(e.units)) for e in levels
        )

    def weighed(self, covariance: Covariance, columns: Floats) -> Weighed:
        return Weighed(self.kernel, covariance, columns, self.samples, self.total)

    def with_fixed(self, effects: Effects) -> Weighed:
        if effects not in self._fixed:
            covariance = Covariance(dict.fromkeys(effects, FIXED))
            self._fixed[effects] = self.weighed(covariance, self.samples.basis)
        return self._fixed[effects]

    def fit(self, fixed: Effects, random: Effects, as_columns: bool) -> tuple[Weighed, Components]:
        """Fixed effects go in `as_columns` where the replicates lie inside their units."""
        if (key := (fixed, random, as_columns)) not in self._mixed:
            components = Components(self.with_fixed, fixed, random)
            ratios, columns = components.ratios, self.samples.basis
            if as_columns:
                ratios = {effect: ratios[effect] for effect in random}
                columns = np.hstack([columns, *map(indicators, fixed)])
            plain = not (random or as_columns)
            fit = self.with_fixed(fixed) if plain else self.weighed(Covariance(ratios), columns)
            self._mixed[key] = fit, components
        return self._mixed[key]

    def excerpt(self, units: Ints, wanted: Ints, most: int) -> Excerpt:
        most += self.samples.basis.shape[1]
        return Excerpt(self.kernel, self.samples.order, units, np.isin(units, wanted), most)

    def dimension(self, fixed: Effects, level: Level) -> float:
        """Return the effective number of dimensions of what the model leaves."""
        (replicates,) = self.intercepts([level])
        if (fixed, replicates) not in self._dimensions:
            units = (*fixed, replicates)[0].units
            excerpt = self.excerpt(units, units, _FOR_AN_INTERVAL)
            left = excerpt.left_by(fixed, self.samples.basis)[0]
            self._dimensions[fixed, replicates] = excerpt.dimension(left, replicates.units)
        return self._dimensions[fixed, replicates]


def indicators(effect: Effect) -> Floats:
    """Return Z's columns, at unit length."""
    columns: Floats = effect.matrix.toarray() / np.sqrt(np.bincount(effect.units))
    return columns


@dataclass(frozen=True, eq=False)
class View:
    """A term under one covariance, with the units that are independent under it."""

    term: WeighedTerm
    components: Components
    replicates: Level
    fixed: Effects

    @property
    def units(self) -> Ints | None:
        """Return each sample's replicate, or None where those are the samples."""
        level = self.replicates
        return level.units if level.count < len(level.units) else None

    @cached_property
    def f(self) -> float:
        """Return the term's sum of squares over what the variance components give by chance."""
        explained = self.term.fit.explained(self.term.hypothesis).value
        return explained / self.components.chance(self.term.weights)


@dataclass(frozen=True)
class Heterogeneity:
    """The test of a term's interaction with a level's units."""

    interaction: SumOfSquares
    f: float
    residual_df: int
    dimension: float

    @property
    def log_p(self) -> float:
        if not self.interaction.df:
            return 0.0
        return parametric_log_p(self.f, self.interaction.df, self.residual_df, self.dimension)


class TermModel:
    """One term's evidence. A `depth` is a place in its path."""

    def __init__(self, fits: Fits, place: Placement, hypothesis: Hypothesis) -> None:
        self.fits, self.place, self.hypothesis = fits, place, hypothesis
        samples = fits.samples
        self.basis: Floats = samples.free @ hypothesis.contrast
        self.known: Floats = np.hstack([samples.fixed, samples.free @ hypothesis.adjusters])
        self.heterogeneity: dict[int, Heterogeneity] = {}
        """The tests of it that were needed."""
        self._means = fits.intercepts(place.levels)
        self._views: dict[tuple[Effects, Effects, bool], View] = {}
        self._slopes: dict[int, Effect] = {}
        self._excerpts: dict[int, Excerpt] = {}

    def across(self, depth: int) -> View:
        """Return the term with a level's units random, and the coarser ones fixed."""
        return self._view(self._means[:depth][-1:], self._means[depth:], depth, as_columns=True)

    def within(self, depth: int, slopes: bool = False) -> View:
        """Return the term with a level's units fixed, and perhaps its effect in each random."""
        random = ((self.slopes(depth),) if slopes else ()) + self._means[depth + 1 :]
        return self._view(self._means[depth : depth + 1], random, depth, as_columns=False)

    def view(self, choice: Choice) -> View:
        """Return the weights that go with a choice."""
        route, depth = choice.route, choice.depth
        if route == Route.PERMUTED and depth and self._means[depth - 1].count >= MANY_UNITS:
            return self.within(depth - 1)  # they are too many to write out as columns
        if route in (Route.WEIGHED, Route.PERMUTED):
            return self.across(depth)
        return self.within(depth, slopes=route != Route.BLOCKS)

    def between(self, depth: int) -> tuple[View, SumOfSquares] | None:
        """Return the unit means of the term and what they are tested against, if they differ."""
        whole, level = self.across(depth), self.place.levels[depth]
        blocks = [indicators(each) for each in whole.fixed]
        known, own, every = (
            each - level.centred(each)
            for each in (np.hstack([self.known, *blocks]), self.basis, self.fits.samples.basis)
        )
        if not (own := beyond(orthonormal(known), own)).shape[1]:
            return None
        covariance = whole.term.fit.covariance
        fit = self.fits.weighed(covariance, np.hstack([every, *blocks]))
        means = covariance.whiten(np.ones((len(own), 1)))
        means /= np.sqrt(np.bincount(level.units, means[:, 0] ** 2))[level.units, None]
        total = float(np.vdot(means, fit.kernel.multiply_within(level.units, means)))
        residual = SumOfSquares(total - float(np.trace(fit.gram)), level.count - len(fit.gram))
        return replace(whole, term=fit.term(own, known, self.hypothesis.cells)), residual

    def residual_df(self, choice: Choice) -> int:
        """Return those of the variation that the term is tested against (Satterthwaite's)."""
        components, depth = self.view(choice).components, choice.depth
        if choice.route in (Route.SLOPES, Route.INTERACTION):
            return components.strata[self.slopes(depth)].df
        own = self.own_stratum(components).df
        if choice.route != Route.WEIGHED or depth == self.place.depth:
            return own
        share, units = self.share_between(depth), components.strata[self._means[depth]].df
        return round(1 / (share**2 / max(units, 1) + (1 - share) ** 2 / max(own, 1)))

    def slopes(self, depth: int) -> Effect:
        """Return the term's own columns, centred in each unit."""
        if depth not in self._slopes:
            assert self.place.columns is not None
            level = self.place.levels[depth]
            self._slopes[depth] = Effect(
                level.units, orthonormal(level.centred(self.place.columns))
            )
        return self._slopes[depth]

    def variation_within(self, depth: int) -> Floats:
        """Return the kernel inside a level's units, less the rest of the model."""
        samples = self.fits.samples
        rest = samples.free @ self.hypothesis.rest
        return self._excerpt(depth).left_by(self._means[depth : depth + 1], rest)[0]

    def share_between(self, depth: int) -> float:
        return self.across(depth).term.share_between(self.place.levels[depth].units)

    def log_heterogeneity(self, depth: int) -> float | None:
        slopes, fixed = self.slopes(depth), self._means[depth : depth + 1]
        components = self.within(depth, slopes=True).components
        interaction, own = components.strata[slopes], self.own_stratum(components)
        if not own.df:
            return None
        left, df = self._excerpt(depth).left_by((*fixed, slopes), self.fits.samples.basis)
        dimension = effective_dimension(float(np.trace(left)), float(np.vdot(left, left)), df)
        # Replicates that are exact copies leave a residual of zero, give or take rounding.
        f = interaction.value / max(components.expected[slopes], 1e-12 * interaction.value, 1e-300)
        self.heterogeneity[depth] = Heterogeneity(interaction, f, own.df, dimension)
        return self.heterogeneity[depth].log_p

    def relabelled(self, depth: int) -> bool:
        """Say whether units clearly differ in a treatment's effect, and yet not in their means."""
        tested, units = self.heterogeneity[depth], self.within(depth, slopes=True).fixed
        if not self.place.treatment or tested.log_p > math.log(0.001):
            return False
        before, after = (self.fits.with_fixed(each).residual for each in ((), units))
        means = SumOfSquares(before.value - after.value, before.df - after.df)
        if not means.df:
            return False
        f = means.mean_square / tested.interaction.mean_square
        dimension = self.fits.dimension(units, self.place.levels[depth])
        return parametric_log_p(f, means.df, tested.interaction.df, dimension) > math.log(0.05)

    def own_stratum(self, components: Components) -> SumOfSquares:
        """Return the variation of the coarsest units in which the term is constant."""
        own = self._means[self.place.depth :]
        return components.strata[own[0]] if own else components.residual

    def _excerpt(self, depth: int) -> Excerpt:
        if depth not in self._excerpts:
            units = self.place.path[depth]
            wanted = np.flatnonzero(units.varies)
            self._excerpts[depth] = self.fits.excerpt(units.level.units, wanted, _FOR_A_TEST)
        return self._excerpts[depth]

    def _view(self, fixed: Effects, random: Effects, depth: int, as_columns: bool) -> View:
        if (key := (fixed, random, as_columns)) not in self._views:
            fit, components = self.fits.fit(*key)
            known = np.hstack([self.known, *map(indicators, fixed if as_columns else ())])
            term = fit.term(self.basis, known, self.hypothesis.cells)
            self._views[key] = View(term, components, self.place.path[depth].level, fixed)
        return self._views[key]
