"""Test the terms of a plan on one distance matrix, or on powers of its Gower matrix."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.powers import Eigensystem
from q2_dmanova.core.kernels.tiles import DenseKernel, Kernel
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting.nulls import SharedNull
from q2_dmanova.core.pvalues.p_value import NO_P_VALUE, PValue
from q2_dmanova.core.pvalues.robust import RobustTest
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.design.bases import Design
from q2_dmanova.design.plan import Plan
from q2_dmanova.design.robustness import Flips, Role
from q2_dmanova.errors import DmanovaError, listing
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress

WHOLE_MODEL = "Model"
WITH_ROBUST = ("auto", "robust", "saddlepoint", "multilevel", "permutation")
"""The methods that run the robust test. The published ones do only what their papers do."""
POOLING = ("auto", "robust")
"""The methods under which replicates within a unit count as one."""

_LARGEST_HELD = 1000


@dataclass(frozen=True)
class Test:
    """One term on one kernel."""

    f: float
    statistic: float
    """`tr(Qx' K Qx)`."""
    df: int
    residual_df: int
    across: str
    p: PValue
    robust: RobustTest | None
    power: float | None = None


@dataclass(frozen=True)
class Outcome:
    tester: Tester
    """That of the distances themselves, with the samples as observations."""
    tests: dict[str, list[Test]]
    """By the term's name: a test for each power."""
    eigenvalues: Floats | None


def examine(
    kernel: Kernel,
    plan: Plan,
    names: Collection[str],
    settings: Settings,
    powers: Sequence[float] = (),
    shared: SharedNull | None = None,
) -> Outcome:
    """Test the named terms on each power of G, or on G itself if there are no powers."""
    if not plan.plain.model.intercept:
        kernel = DenseKernel(kernel.centred())
    # A working copy that is made early must not stay beside those of other kernels.
    alone = not powers and all(stage.design is plan.plain for stage in plan.stages)
    copy_now = alone and not (shared and shared.started)
    plain = _tester(Fit(kernel, plan.plain.model, copy_now=copy_now), plan.plain, settings, shared)
    tests: dict[str, list[Test]] = {}
    eigenvalues, flips = None, flips_by_name(plan)
    for power, powered, scale, system in _kernels(kernel, powers):
        eigenvalues = system.values if system else None
        for stage in plan.stages:
            hypotheses = {t.name: h for t, h in stage.design.hypotheses.items() if t.name in names}
            if WHOLE_MODEL in names and stage.design is plan.plain:
                hypotheses[WHOLE_MODEL] = plan.plain.whole
            if not hypotheses:
                continue
            tester = plain
            if powered is not kernel or stage.design is not plan.plain:
                observed = powered if stage.units is None else powered.averaged(stage.units)
                model = stage.design.model
                tester = _tester(Fit(observed, model, copy_now=True), stage.design, settings)
            low_power = power is not None and power < 1
            found = _p_values(tester, hypotheses, flips, settings.method, low_power)
            for name, (p, robust) in found.items():
                fit, hypothesis = tester.fit, hypotheses[name]
                # A check that waits holds its kernel, and many large ones must not pile up.
                if fit.model.size > _LARGEST_HELD and (powers[1:] or stage.units is not None):
                    p = replace(p, check=None)
                statistic = scale * fit.explained(hypothesis).value
                dfs = hypothesis.df, fit.residual.df
                test = Test(fit.f(hypothesis), statistic, *dfs, stage.across, p, robust, power)
                tests.setdefault(name, []).append(test)
            tester = plain
        del powered  # before the next power is made
    return Outcome(plain, tests, eigenvalues)


def flips_by_name(plan: Plan) -> dict[str, Flips]:
    """Return each term's flips. The whole model has a robust test if all its terms do."""
    flips = {term.name: each for term, each in plan.flips.items()}
    hindered = (each for each in flips.values() if each.obstacle)
    return flips | {WHOLE_MODEL: next(hindered, next(iter(flips.values())))}


def _kernels(
    kernel: Kernel, powers: Sequence[float]
) -> Iterator[tuple[float | None, Kernel, float, Eigensystem | None]]:
    """Yield each power with its kernel, and the factor by which that was scaled down."""
    if not powers:
        yield None, kernel, 1.0, None
        return
    system = None
    for power in progress(powers, len(powers), "Powers", 0 if kernel.size > 2000 else 1):
        system = system or Eigensystem(kernel)
        if abs(power * math.log10(system.largest)) > 250:
            raise DmanovaError(f"The power {power:g} is too large to compute with.")
        yield power, system.power(power), system.largest**power, system


def _tester(
    fit: Fit, design: Design, settings: Settings, shared: SharedNull | None = None
) -> Tester:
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
    return Tester(fit, settings.permutations, settings.random_seed, shared)


def _p_values(
    tester: Tester,
    hypotheses: Mapping[str, Hypothesis],
    flips: Mapping[str, Flips],
    method: str,
    low_power: bool,
) -> dict[str, tuple[PValue, RobustTest | None]]:
    """Test each named hypothesis, once even if it goes by two names."""
    own = {each: flips[name] for name, each in hypotheses.items()}
    wanted = {
        h: each.units for h, each in own.items() if method in WITH_ROBUST and not each.obstacle
    }
    robust = tester.robust(wanted, low_power)
    if method == "robust":
        found = {each: robust[each].p if each in robust else NO_P_VALUE for each in own}
    else:
        found = {h: robust[h].p for h in robust if method == "auto" and own[h].role == Role.LEADS}
        others = [each for each in own if each not in found]
        found |= zip(others, tester.p_values(others, method), strict=True)
        if any(math.isnan(p.log) for p in found.values()):
            raise DmanovaError(
                f"The method '{method}' cannot test {listing(hypotheses)}: too little is left of "
                "the distances to estimate its parameters.",
                "Use the method 'auto'.",
            )
    return {name: (found[each], robust.get(each)) for name, each in hypotheses.items()}
