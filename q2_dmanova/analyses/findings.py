"""What one matrix says of a term, and what all matrices and powers say together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from q2_dmanova.analyses import rows
from q2_dmanova.analyses.engine import WITH_ROBUST, Outcome, Test
from q2_dmanova.core.combination import combine
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import NO_P_VALUE, PValue
from q2_dmanova.design.robustness import Flips, Role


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

    def cells(self) -> rows.Row:
        """Return the combined p-value, with the other figures of the strongest component."""
        test = self.best.test
        design = {"df": test.df, "residual-df": test.residual_df, "tested-across": test.across}
        cells = self.best.effect | design | {"f": test.f} | rows.p_cells(self.p)
        if self.obstacle:
            cells["note"] = f"This term has no robust test: {self.obstacle}."
        return cells | rows.robust_cells(test.robust, self.robust_p)


def components(
    outcome: Outcome, name: str, hypothesis: Hypothesis, matrix: int = 0
) -> list[Component]:
    """Return a term's tests. `hypothesis` is the term in the design of the samples."""
    effect = rows.effect_cells(outcome.tester.fit, hypothesis)
    return [Component(matrix, test, effect) for test in outcome.tests.get(name, [])]
