"""Test the terms of a plan on one distance matrix, or on powers of its Gower matrix."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.effects.deletions import Deletions
from q2_dmanova.core.fit import Fit, SumOfSquares
from q2_dmanova.core.kernels.powers import Eigensystem
from q2_dmanova.core.kernels.tiles import DenseKernel, Kernel
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting.nulls import SharedNull
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.design.plan import Plan
from q2_dmanova.errors import DmanovaError
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress
from q2_dmanova.steps import rows
from q2_dmanova.steps.kernel_tests import WHOLE_MODEL, KernelTest, checked_fit, test_samples
from q2_dmanova.steps.strata.effects import effect_cells
from q2_dmanova.steps.strata.model import MixedModel
from q2_dmanova.steps.strata.parts import with_parts
from q2_dmanova.steps.strata.tests import MixedTests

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
        self.mixed = MixedModel(self._kernel, plan, self.fit.total)
        self.eigenvalues: Floats | None = None
        """Those of G, once its powers have been tested."""
        self.also: dict[str, list[KernelTest]] = {}

    @cached_property
    def deletions(self) -> Deletions:
        """Return the fits that leave out each sample."""
        return Deletions(self.fit, np.arange(self.fit.model.size))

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
        described: dict[object, rows.Row] = {}
        for power, kernel, scale in self._kernels():
            for name, test in self._test(self.plan, kernel, names, power, effects, parts).items():
                if effects and (name, test.choice) not in described:
                    described[name, test.choice] = self._effect(name, test)
                # A check that waits holds its kernel, and many large ones must not pile up.
                centroids = test.choice and test.across.startswith("across")
                held = kernel.size <= _LARGEST_HELD or not (self._powers[1:] or centroids)
                tests.setdefault(name, []).append(
                    replace(
                        test,
                        p=test.p if held else replace(test.p, check=None),
                        effect=described.get((name, test.choice), {}),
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
        model = self.mixed
        if power is not None or plan is not self.plan:
            total = SumOfSquares(float(kernel.diagonal().sum()), self.fit.total.df)
            model = MixedModel(kernel, plan, total)
        mixed = MixedTests(model, settings, low_power)
        found = mixed.test(
            [term for term in plan.tested if term.name in names], effects and power is None
        )
        found = with_parts(found, mixed, self.mixed) if parts else found
        return {term.name: test for term, test in found.items()}

    def _effect(self, name: str, test: KernelTest) -> rows.Row:
        if test.choice is None:
            return rows.effect_cells(self.deletions, _hypothesis(self.plan, name))
        term = next(term for term in self.plan.tested if term.name == name)
        return effect_cells(self.mixed.term(term), test.choice, self.fit)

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
