"""One term's test on one kernel, and how observations that are exchangeable get theirs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import NO_P_VALUE, PValue
from q2_dmanova.core.pvalues.parametric import of_samples
from q2_dmanova.core.pvalues.robust import RobustTest, robust_tests
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.design.bases import Design
from q2_dmanova.design.plan import Plan, Stage
from q2_dmanova.design.replication import FEWEST_UNITS
from q2_dmanova.errors import DmanovaError, listing
from q2_dmanova.record import Replicates
from q2_dmanova.steps import rows

_SLIGHT_LOSS = 0.1
"""Flips that lose less than this to the other terms keep false positives under 7% as they are."""

WHOLE_MODEL = "Model"


@dataclass(frozen=True)
class Flips:
    """What the robust test of a term rests on."""

    described: str = ""
    """The units in words, such as "43 studyid"."""
    obstacle: str = ""
    """Why there is no such test, if so."""
    allows_for: str = ""
    """Spread or drift; or nothing, where the design is too small for this test to have a say."""


@dataclass(frozen=True)
class KernelTest:
    """One term on one kernel: a matrix's G, or a power of it."""

    f: float
    statistic: float
    """`tr(Qx' K Qx)`."""
    df: int
    residual_df: float
    across: str
    p: PValue
    robust: RobustTest | None = None
    flips: Flips = Flips()
    log_parametric_p: float = math.nan
    matrix: int = 0
    """Its place among the inputs."""
    power: float | None = None
    effect: rows.Row = field(default_factory=dict)
    """The cells that describe the distances themselves."""
    replicates: Replicates | None = None
    """With strata, the test that was run. The next two have no value without them."""
    log_floor: float = -math.inf
    """The log of the least p-value that the term's units can support."""
    parts: Sequence[rows.Row] = ()
    """Its rows of levels.tsv. One without a method stands for this test itself."""


def test_samples(
    tester: Tester, plan: Plan, hypotheses: Mapping[str, Hypothesis], method: str, low_power: bool
) -> dict[str, KernelTest]:
    """Test independent samples. The whole model has a robust test if all its terms do."""
    size = plan.plain.model.size
    obstacles = {t.name: each.own.obstacle(size) for t, each in plan.placements.items()}
    obstacles[WHOLE_MODEL] = next(filter(None, obstacles.values()), "")
    own = {each: obstacles[name] for name, each in hypotheses.items()}
    wanted = [each for each in own if METHODS[method].robust != "never" and not own[each]]
    robust = robust_tests(tester, dict.fromkeys(wanted), low_power, _SLIGHT_LOSS)
    tests = test_stage(tester, f"across {size} samples", hypotheses, method)
    spread = "spread" * (size >= FEWEST_UNITS)
    return {
        name: with_robust(
            tests[name], robust.get(each), Flips(f"{size} samples", obstacles[name], spread), method
        )
        for name, each in hypotheses.items()
    }


def with_robust(
    test: KernelTest, robust: RobustTest | None, flips: Flips, method: str
) -> KernelTest:
    leads = robust and METHODS[method].robust == "always"
    return replace(test, p=robust.p if robust and leads else test.p, robust=robust, flips=flips)


def test_stage(
    tester: Tester, across: str, hypotheses: Mapping[str, Hypothesis], method: str
) -> dict[str, KernelTest]:
    """Test each named hypothesis, once even if it goes by two names."""
    fit, distinct = tester.fit, list(dict.fromkeys(hypotheses.values()))
    found = dict(zip(distinct, METHODS[method].p_values(tester, distinct), strict=True))
    if any(math.isnan(p.log) and p is not NO_P_VALUE for p in found.values()):
        raise DmanovaError(
            f"The method '{method}' cannot test {listing(hypotheses)}: too little is left of "
            "the distances to estimate its parameters.",
            "Use the method 'auto'.",
        )
    tests = {}
    for each, p in found.items():
        null = tester.nulls.kernels([each])[0] if p.method == "saddlepoint" else None
        figures = fit.f(each), fit.explained(each).value, each.df, fit.residual.df
        log_p = p.log if p.method == "parametric" else of_samples(fit, each, null).log_p
        tests[each] = KernelTest(*figures, across, p, log_parametric_p=log_p)
    return {name: tests[each] for name, each in hypotheses.items()}


def stage_fit(kernel: Kernel, stage: Stage) -> Fit:
    """Return the fit of a stage's own observations."""
    return checked_fit(Fit(kernel, stage.design.model, copy_now=True), stage.design)


def checked_fit(fit: Fit, design: Design) -> Fit:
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
