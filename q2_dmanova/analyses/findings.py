"""What one matrix says of a term, and what all matrices and powers say together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from q2_dmanova.analyses import rows
from q2_dmanova.analyses.engine import Outcome, Test
from q2_dmanova.core.combination import combine
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.pvalues import PValue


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

    @cached_property
    def best(self) -> Component:
        return min(self.components, key=lambda each: each.test.p.log)

    @cached_property
    def p(self) -> PValue:
        return combine([each.test.p for each in self.components])

    def cells(self) -> rows.Row:
        """Return the combined p-value, with the other figures of the strongest component."""
        test = self.best.test
        design = {"df": test.df, "residual-df": test.residual_df, "tested-across": test.across}
        return self.best.effect | design | {"f": test.f} | rows.p_cells(self.p)


def components(
    outcome: Outcome, name: str, hypothesis: Hypothesis, matrix: int = 0
) -> list[Component]:
    """Return a term's tests. `hypothesis` is the term in the design of the samples."""
    effect = rows.effect_cells(outcome.tester.fit, hypothesis)
    return [Component(matrix, test, effect) for test in outcome.tests.get(name, [])]
