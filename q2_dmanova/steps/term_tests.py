"""What one matrix says of a term, and what all matrices and powers say together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting.more_draws import draw_more
from q2_dmanova.core.permuting.splitting import DEEPEST
from q2_dmanova.core.permuting.tail_check import check_tails
from q2_dmanova.core.pvalues.combination import combine
from q2_dmanova.core.pvalues.p_value import NO_P_VALUE, PValue
from q2_dmanova.design.robustness import Flips, Role
from q2_dmanova.steps import rows
from q2_dmanova.steps.kernel_tests import WITH_ROBUST, Outcome, Test


@dataclass(frozen=True)
class Component:
    matrix: int
    """Its place among the inputs."""
    test: Test
    effect: rows.Row
    """The cells that describe the distances themselves."""


@dataclass(frozen=True)
class Finding:
    components: Sequence[Component]
    flips: Flips
    method: str
    """The one that was asked for."""

    @cached_property
    def best(self) -> Component:
        return min(self.components, key=lambda each: each.test.p.log)

    @cached_property
    def p(self) -> PValue:
        return combine([each.test.p for each in self.components])

    @cached_property
    def robust_p(self) -> PValue:
        tests = (each.test.robust for each in self.components)
        return combine([test.p if test else NO_P_VALUE for test in tests])

    @property
    def obstacle(self) -> str:
        """Say why there is no robust test, where the method would have run one."""
        if self.method not in WITH_ROBUST or self.robust_p is not NO_P_VALUE:
            return ""
        return self.flips.obstacle or "no variation is left between its units to test against"

    @property
    def allowing_for(self) -> str:
        """Name what the robust test allows for, if it has to confirm this p-value."""
        if self.flips.role == Role.INFORMS or self.robust_p is NO_P_VALUE:
            return ""
        return (
            "" if self.p.method == "robust" else "spread" if self.flips.units is None else "drift"
        )

    @property
    def unchecked(self) -> str:
        """Say that the p-value is in doubt and that no check has settled that, if so."""
        if self.p.doubt < math.log(2):
            return ""
        measurable = self.method != "multilevel" and self.p.log > DEEPEST
        return (
            "the p-value lies far in the tail for the samples that it rests on, and was not "
            "checked by sampling. Trust that it is small, not its digits: it can be off "
            + ("by powers of ten." if self.p.doubt > math.log(10) else "severalfold.")
            + " The method 'multilevel' measures it." * measurable
        )

    def cells(self) -> rows.Row:
        """Return the combined p-value, with the other figures of the strongest component."""
        test = self.best.test
        design = {"df": test.df, "residual-df": test.residual_df, "tested-across": test.across}
        cells = self.best.effect | design | {"f": test.f} | rows.p_cells(self.p)
        notes = [f"This term has no robust test: {self.obstacle}."] if self.obstacle else []
        if self.unchecked:
            notes.append(f"For this term, {self.unchecked}")
        cells["note"] = " ".join(notes)
        return cells | rows.robust_cells(test.robust, self.robust_p)


def refined(
    findings: Sequence[Finding], importance: Sequence[float], samples: int
) -> list[Finding]:
    """Make the p-values of a whole run more precise, where that is worth its work."""
    computed = [[each.test.p for each in finding.components] for finding in findings]
    return [
        replace(
            finding,
            components=[
                replace(each, test=replace(each.test, p=p))
                for each, p in zip(finding.components, p_values, strict=True)
            ],
        )
        for finding, p_values in zip(
            findings, check_tails(draw_more(computed), importance, samples), strict=True
        )
    ]


def components(
    outcome: Outcome, name: str, hypothesis: Hypothesis, matrix: int = 0
) -> list[Component]:
    """Return a term's tests. `hypothesis` is the term in the design of the samples."""
    effect = rows.effect_cells(outcome.tester.fit, hypothesis)
    return [Component(matrix, test, effect) for test in outcome.tests.get(name, [])]
