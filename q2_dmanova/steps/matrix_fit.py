"""Test the terms of a plan on one distance matrix, or on powers of its Gower matrix."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.effects.deletions import Deletions
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.powers import Eigensystem
from q2_dmanova.core.kernels.tiles import DenseKernel, Kernel
from q2_dmanova.core.mixed.components import Component
from q2_dmanova.core.mixed.omitted import Omitted
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting.nulls import SharedNull
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Plan
from q2_dmanova.errors import DmanovaError
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress
from q2_dmanova.steps import rows
from q2_dmanova.steps.kernel_tests import WHOLE_MODEL, KernelTest, checked_fit, test_samples
from q2_dmanova.steps.strata import variance
from q2_dmanova.steps.strata.effects import effect_of, visible
from q2_dmanova.steps.strata.model import MixedModel, TermModel
from q2_dmanova.steps.strata.parts import parts_of
from q2_dmanova.steps.strata.tests import test_terms

_LARGEST_HELD = 1000


class MatrixFit:
    """A plan's model, fitted to the samples of one matrix. `test` then tests its terms."""

    def __init__(
        self,
        kernel: Kernel,
        plan: Plan,
        settings: Settings,
        powers: Sequence[float] = (),
        shared: SharedNull | None = None,
    ) -> None:
        self._kernel = kernel if plan.plain.model.intercept else DenseKernel(kernel.centred())
        self.plan, self._settings, self._powers = plan, settings, powers
        # A working copy that is made early must not stay beside those of other kernels.
        copy_now = not (powers or plan.stratified or (shared and shared.started))
        self.fit = checked_fit(Fit(self._kernel, plan.plain.model, copy_now=copy_now), plan.plain)
        self.tester = Tester(self.fit, settings.permutations, settings.random_seed, shared)
        self._mixed, self._terms = MixedModel(self.fit, plan), dict[Term, TermModel]()
        self.eigenvalues: Floats | None = None
        """Those of G, once its powers have been tested."""
        self.also: dict[str, list[KernelTest]] = {}

    @cached_property
    def deletions(self) -> Deletions:
        """Return the fits that leave out each sample."""
        return Deletions(self.fit, np.arange(self.fit.model.size))

    def term(self, term: Term) -> TermModel:
        """Return the term in its mixed model of G itself."""
        if term not in self._terms:
            self._terms[term] = TermModel(self._mixed, term)
        return self._terms[term]

    def variation(self, label: str = "") -> list[variance.Variation]:
        """Return how the mixed model divides what the terms leave, if there is such a model."""
        terms = [self.term(term) for term in self.plan.tested if self.plan.stratified]
        return [variance.variation(terms, label)] if terms else []

    def omitted(self, term: Term, units: Ints) -> Omitted:
        """Try the term's model with a mean for each of these units too."""
        model, hypothesis = self.fit.model, self.plan.plain.hypotheses[term]
        variances = {Component.means(np.arange(model.size)): self.fit.residual.mean_square}
        kernel = self._kernel
        if self.plan.stratified:
            fit, kernel = self.term(term).mixed.fit, self._mixed.kernel
            own = zip(fit.layout.components, fit.variances, strict=True)
            variances = {each: variance for each, variance in own if variance}
        return Omitted(kernel, variances, units, model.basis, hypothesis.in_basis())

    def test(
        self,
        names: Collection[str],
        matrix: int = 0,
        *,
        effects: bool = True,
        parts: bool = False,
        also: Plan | None = None,
    ) -> dict[str, list[KernelTest]]:
        """Test the named terms on each power of G, or on G itself if there are no powers.

        The terms of another plan of the same model are tested `also`, while each power is in hand.
        """
        tests: dict[str, list[KernelTest]] = {}
        described: dict[str, rows.Row] = {}
        for power, kernel, scale in self._kernels():
            for name, test in self._test(self.plan, kernel, names, power, effects, parts).items():
                if effects and name not in described:
                    described[name] = self._effect(name, test)
                # A check that waits holds its kernel, and many large ones must not pile up.
                centroids = test.replicates and test.replicates.units.column
                held = kernel.size <= _LARGEST_HELD or not (self._powers[1:] or centroids)
                tests.setdefault(name, []).append(
                    replace(
                        test,
                        p=test.p if held else replace(test.p, check=None),
                        effect=described.get(name, {}),
                        matrix=matrix,
                        power=power,
                        statistic=scale * test.statistic,
                    )
                )
            if also and also.tested:
                own = [term.name for term in also.tested]
                for name, test in self._test(also, kernel, own, power, False, False).items():
                    p = replace(test.p, check=None, redraw=None)
                    self.also.setdefault(name, []).append(replace(test, p=p))
            del kernel  # before the next power is made
        return tests

    def _test(
        self,
        plan: Plan,
        kernel: Kernel,
        names: Collection[str],
        power: float | None,
        effects: bool,
        parts: bool,
    ) -> dict[str, KernelTest]:
        settings, low_power = self._settings, power is not None and power < 1
        if not plan.stratified:
            tester = self.tester
            if power is not None:
                fit = checked_fit(Fit(kernel, plan.plain.model, copy_now=True), plan.plain)
                tester = Tester(fit, settings.permutations, settings.random_seed)
            hypotheses = {name: _hypothesis(plan, name) for name in names}
            return test_samples(tester, plan, hypotheses, settings.method, low_power)
        own = self.fit if power is None else checked_fit(Fit(kernel, plan.plain.model), plan.plain)
        model = None if own is self.fit and plan is self.plan else MixedModel(own, plan)
        terms = [term for term in plan.tested if term.name in names]
        models = {term: TermModel(model, term) if model else self.term(term) for term in terms}
        found = test_terms(models, settings, low_power, effects and power is None)
        for term, test in found.items() if parts else ():
            found[term] = replace(test, parts=parts_of(models[term], test, self.fit, low_power))
        return {term.name: test for term, test in found.items()}

    def _effect(self, name: str, test: KernelTest) -> rows.Row:
        if not self.plan.stratified:
            return rows.effect_cells(self.deletions, _hypothesis(self.plan, name))
        term = self.term(next(term for term in self.plan.tested if term.name == name))
        seen = visible(term, test.df)
        shares = rows.share_cells(self.fit.explained(seen), self.fit)
        return shares | effect_of(term, seen, self.fit).cells()

    def _kernels(self) -> Iterator[tuple[float | None, Kernel, float]]:
        """Yield each power with its kernel, and the factor by which that was scaled down."""
        kernel, powers, system = self._kernel, self._powers, None
        if not powers:
            yield None, kernel, 1.0
            return
        for power in progress(powers, len(powers), "Powers", 0 if kernel.size > 2000 else 1):
            system = system or Eigensystem(kernel, powers)
            self.eigenvalues = system.values
            if abs(power * math.log10(system.largest)) > 250:
                raise DmanovaError(f"The power {power:g} is too large to compute with.")
            yield power, system.power(power), system.largest**power


def _hypothesis(plan: Plan, name: str) -> Hypothesis:
    own = (each for term, each in plan.plain.hypotheses.items() if term.name == name)
    return plan.plain.whole if name == WHOLE_MODEL else next(own)
