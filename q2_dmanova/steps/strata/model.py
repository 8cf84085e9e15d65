"""The mixed models of one kernel, and each term in them. Each is fitted once, when asked for."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.distributions.f_ratio import FRatio
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.flipping.sandwich import Sandwich
from q2_dmanova.core.kernels.tiles import DenseKernel, Kernel
from q2_dmanova.core.mixed.covariance import Covariance, Weighed
from q2_dmanova.core.mixed.reml import MixedFit, fit_variances
from q2_dmanova.core.mixed.satterthwaite import MixedTerm
from q2_dmanova.core.model import Hypothesis, orthonormal
from q2_dmanova.core.pvalues import parametric
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Plan
from q2_dmanova.design.sources import Mixture
from q2_dmanova.design.strata import Level
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.steps.kernel_tests import stage_fit
from q2_dmanova.steps.strata.choice import Route, choose

_LARGEST_HELD = 1500
_MOST_OVERLOOKED = 0.25
"""Of a term's error."""


class MixedModel:
    def __init__(self, samples: Fit, plan: Plan) -> None:
        """`samples` is the kernel's fit with no weights."""
        self.samples, self.plan = samples, plan
        self._fits: dict[Mixture, MixedFit] = {}
        self._whitened: dict[tuple[Mixture, Level], tuple[Weighed, Floats]] = {}

    @cached_property
    def kernel(self) -> Kernel:
        """A small one is held whole, since every step of REML reads it."""
        kernel = self.samples.kernel
        small = kernel.size <= _LARGEST_HELD and not isinstance(kernel, DenseKernel)
        return DenseKernel(kernel.block(np.arange(kernel.size))) if small else kernel

    def fit(self, mixture: Mixture) -> MixedFit:
        if mixture not in self._fits:
            basis, sizes = self.samples.model.basis, self.samples.residual_diagonal
            fit = fit_variances(mixture.layout, self.kernel, basis, sizes)
            if not fit.variances.any():
                raise DmanovaError("The mixed model finds no variation to test against.")
            self._fits[mixture] = fit
        return self._fits[mixture]

    def whitened(self, mixture: Mixture, level: Level) -> tuple[Weighed, Floats]:
        """Make a level's units independent. Coarser ones become columns, which are returned too."""
        if (mixture, level) not in self._whitened:
            variances, samples = self.fit(mixture).variances, self.samples.model
            inside, columns = {}, [samples.fixed]
            for each, variance in zip(mixture.sources, variances, strict=True):
                if each.level and level.contains(each.level):
                    inside[each.component] = variance / variances[0]
                elif each.level and not each.term:
                    columns.append(orthonormal(each.component.matrix.toarray()))
            covariance, fixed = Covariance(list(inside), list(inside.values())), np.hstack(columns)
            weighed = Weighed(self.kernel, covariance, np.hstack([fixed, samples.free]), samples)
            self._whitened[mixture, level] = weighed, fixed
        return self._whitened[mixture, level]


class TermModel:
    """One term on one kernel."""

    def __init__(self, model: MixedModel, term: Term) -> None:
        self.model, self.term, self.place = model, term, model.plan.placements[term]
        assert self.place.mixture is not None
        self.mixture: Mixture = self.place.mixture
        self.hypothesis, self.route = model.plan.plain.hypotheses[term], choose(term, self.place)
        self.samples = model.plan.plain.model
        self.basis: Floats = self.samples.free @ self.hypothesis.contrast
        self.known: Floats = self.samples.free @ self.hypothesis.adjusters

    @cached_property
    def mixed(self) -> MixedTerm:
        return self.mixed_term(self.hypothesis)

    def mixed_term(self, hypothesis: Hypothesis) -> MixedTerm:
        return MixedTerm(self.model.fit(self.mixture), *hypothesis.in_basis())

    @cached_property
    def mixed_ratio(self) -> FRatio:
        return self.mixed.ratio([level.units for level in self.place.levels])

    @cached_property
    def obstacle(self) -> str:
        """Say why there is no robust test, if so. Coarser units must all have one effect."""
        if not (units := self.place.flipped):
            return "its samples fall into no independent units"
        if obstacle := units.obstacle(units.level.count):
            return obstacle
        own = zip(self.mixture.sources, self.mixed.expected * self.mixed.fit.variances, strict=True)
        around = [
            part for e, part in own if e.term and e.level and not units.level.contains(e.level)
        ]
        if sum(around) > _MOST_OVERLOOKED * self.mixed.error:
            return f"its effect differs among too few units of {quote(self.place.coarsest.name)}"
        return ""

    @cached_property
    def sandwich(self) -> Sandwich | None:
        """Return the robust F's parts, unless the units are too few or hide some of the term."""
        units = self.place.flipped
        if not units or self.obstacle:
            return None
        fit, fixed = self.model.whitened(self.mixture, units.level)
        hypothesis = fit.hypothesis(self.basis, np.hstack([fixed, self.known]))
        labels = units.level.units if units.level.columns else None
        whole = hypothesis.df == self.hypothesis.df and fit.residual.df > 0
        return Sandwich(fit, hypothesis, labels) if whole else None

    @cached_property
    def ratio(self) -> FRatio:
        """Return the F that the default's p-value rests on, with its parametric df."""
        if self.route == Route.PERMUTED:
            stage = self.place.stage
            fit = stage_fit(self.model.kernel, stage)
            return parametric.of_samples(fit, stage.design.hypotheses[self.term])
        if self.route == Route.FLIPPED and self.sandwich and self.sandwich.f is not None:
            return parametric.of_units(self.sandwich, self.sandwich.f)
        return self.mixed_ratio
