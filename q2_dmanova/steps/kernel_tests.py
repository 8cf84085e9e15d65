"""Test the terms of a plan on one distance matrix, or on powers of its Gower matrix."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.effects.deletions import Deletions
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.powers import Eigensystem
from q2_dmanova.core.kernels.tiles import DenseKernel, Kernel
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting.nulls import SharedNull
from q2_dmanova.core.pvalues.p_value import NO_P_VALUE, PValue
from q2_dmanova.core.pvalues.robust import RobustTest, robust_tests
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.design.bases import Design
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Plan, Stage
from q2_dmanova.design.robustness import Flips, Role
from q2_dmanova.errors import DmanovaError, listing
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress
from q2_dmanova.steps import rows

WHOLE_MODEL = "Model"

_LARGEST_HELD = 1000


@dataclass(frozen=True)
class KernelTest:
    """One term on one kernel: a matrix's G, or a power of it."""

    matrix: int
    """Its place among the inputs."""
    power: float | None
    f: float
    statistic: float
    """`tr(Qx' K Qx)`."""
    df: int
    residual_df: int
    across: str
    p: PValue
    robust: RobustTest | None
    effect: rows.Row
    """The cells that describe the distances themselves."""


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
        self._plan, self._settings, self._powers = plan, settings, powers
        # A working copy that is made early must not stay beside those of other kernels.
        alone = not powers and all(stage.design is plan.plain for stage in plan.stages)
        copy_now = alone and not (shared and shared.started)
        self.fit = _checked_fit(Fit(self._kernel, plan.plain.model, copy_now=copy_now), plan.plain)
        self.tester = Tester(self.fit, settings.permutations, settings.random_seed, shared)
        self.eigenvalues: Floats | None = None
        """Those of G, once its powers have been tested."""
        self._deletions: dict[bytes, Deletions] = {}

    def deletions(self, term: Term | None) -> Deletions:
        """Return the fits that leave out each of a term's independent units."""
        units = self._plan.independent_units(term).units
        if (key := units.tobytes()) not in self._deletions:
            self._deletions[key] = Deletions(self.fit, units)
        return self._deletions[key]

    def test(self, names: Collection[str], matrix: int = 0) -> dict[str, list[KernelTest]]:
        """Test the named terms on each power of G, or on G itself if there are no powers."""
        terms = {term.name: term for term in self._plan.plain.hypotheses}
        effects = {
            name: rows.effect_cells(self.deletions(terms.get(name)), hypothesis)
            for name, hypothesis in self._named(self._plan.plain, names).items()
        }
        tests: dict[str, list[KernelTest]] = {name: [] for name in effects}
        for power, kernel, scale in self._kernels():
            for stage in self._plan.stages:
                for name, test in self._test_stage(kernel, stage, effects, matrix, power):
                    tests[name].append(replace(test, statistic=scale * test.statistic))
            del kernel  # before the next power is made
        return tests

    def _named(self, design: Design, names: Collection[str]) -> dict[str, Hypothesis]:
        named = {term.name: each for term, each in design.hypotheses.items() if term.name in names}
        if WHOLE_MODEL in names and design is self._plan.plain:
            named[WHOLE_MODEL] = design.whole
        return named

    def _kernels(self) -> Iterator[tuple[float | None, Kernel, float]]:
        """Yield each power with its kernel, and the factor by which that was scaled down."""
        kernel, powers, system = self._kernel, self._powers, None
        if not powers:
            yield None, kernel, 1.0
            return
        for power in progress(powers, len(powers), "Powers", 0 if kernel.size > 2000 else 1):
            system = system or Eigensystem(kernel)
            self.eigenvalues = system.values
            if abs(power * math.log10(system.largest)) > 250:
                raise DmanovaError(f"The power {power:g} is too large to compute with.")
            yield power, system.power(power), system.largest**power

    def _test_stage(
        self,
        kernel: Kernel,
        stage: Stage,
        effects: Mapping[str, rows.Row],
        matrix: int,
        power: float | None,
    ) -> Iterator[tuple[str, KernelTest]]:
        if not (hypotheses := self._named(stage.design, effects)):
            return
        tester, settings = self.tester, self._settings
        if kernel is not self._kernel or stage.design is not self._plan.plain:
            tester = Tester(stage_fit(kernel, stage), settings.permutations, settings.random_seed)
        low_power = power is not None and power < 1
        found = _p_values(tester, hypotheses, flips_by_name(self._plan), settings.method, low_power)
        for name, (p, robust) in found.items():
            fit, hypothesis = tester.fit, hypotheses[name]
            # A check that waits holds its kernel, and many large ones must not pile up.
            if fit.model.size > _LARGEST_HELD and (self._powers[1:] or stage.units is not None):
                p = replace(p, check=None)
            f, part = fit.f(hypothesis), fit.explained(hypothesis)
            figures = f, part.value, part.df, fit.residual.df, stage.across
            yield name, KernelTest(matrix, power, *figures, p, robust, effects[name])


def flips_by_name(plan: Plan) -> dict[str, Flips]:
    """Return each term's flips. The whole model has a robust test if all its terms do."""
    flips = {term.name: each for term, each in plan.flips.items()}
    hindered = (each for each in flips.values() if each.obstacle)
    return flips | {WHOLE_MODEL: next(hindered, next(iter(flips.values())))}


def stage_fit(kernel: Kernel, stage: Stage) -> Fit:
    """Return the fit of a stage's own observations."""
    observed = kernel if stage.units is None else kernel.averaged(stage.units)
    return _checked_fit(Fit(observed, stage.design.model, copy_now=True), stage.design)


def _checked_fit(fit: Fit, design: Design) -> Fit:
    """Refuse a fit that leaves no residual for F to divide by."""
    if fit.total.value <= 0:
        raise DmanovaError("All distances between the samples that can be used are zero.")
    if fit.residual.value <= 1e-12 * fit.total.value:
        terms = listing(term.name for term in design.hypotheses)
        cause = (
            "samples with the same values are identical. Are some of them copies?"
            if fit.residual.value > -1e-9 * fit.total.value
            else "the residual is negative, as distances that are not Euclidean can make it. "
            "Use fewer terms, or the square roots of the distances."
        )
        raise DmanovaError(f"With {terms}, no variation is left to test against: {cause}")
    return fit


def _p_values(
    tester: Tester,
    hypotheses: Mapping[str, Hypothesis],
    flips: Mapping[str, Flips],
    method: str,
    low_power: bool,
) -> dict[str, tuple[PValue, RobustTest | None]]:
    """Test each named hypothesis, once even if it goes by two names."""
    own = {each: flips[name] for name, each in hypotheses.items()}
    use = METHODS[method].robust
    wanted = {h: each.units for h, each in own.items() if use != "never" and not each.obstacle}
    robust = robust_tests(tester, wanted, low_power)
    found = {
        hypothesis: test.p
        for hypothesis, test in robust.items()
        if use == "always" or (use == "where it leads" and own[hypothesis].role == Role.LEADS)
    }
    if others := [each for each in own if each not in found]:
        found |= zip(others, METHODS[method].p_values(tester, others), strict=True)
    if any(math.isnan(p.log) and p is not NO_P_VALUE for p in found.values()):
        raise DmanovaError(
            f"The method '{method}' cannot test {listing(hypotheses)}: too little is left of "
            "the distances to estimate its parameters.",
            "Use the method 'auto'.",
        )
    return {name: (found[each], robust.get(each)) for name, each in hypotheses.items()}
