"""What all matrices and powers together say of a term."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from q2_dmanova.core.p_value import NO_P_VALUE, PValue
from q2_dmanova.core.permuting.splitting import DEEPEST
from q2_dmanova.core.permuting.tail_check import check_tails
from q2_dmanova.core.pvalues.combination import combine
from q2_dmanova.core.pvalues.more_draws import draw_more
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.record import SIGNIFICANCE
from q2_dmanova.steps import rows
from q2_dmanova.steps.kernel_tests import Flips, KernelTest


@dataclass(frozen=True)
class TermTest:
    components: Sequence[KernelTest]
    method: str
    """The one that was asked for."""

    @cached_property
    def best(self) -> KernelTest:
        return min(self.components, key=lambda each: each.p.log)

    @cached_property
    def p(self) -> PValue:
        p, floor = combine([each.p for each in self.components]), self.best.log_floor
        if p is NO_P_VALUE or floor == -math.inf:
            return p
        return replace(p, log=max(p.log, floor), log_smallest=max(p.log_smallest, floor))

    @property
    def significant(self) -> bool:
        return self.p.log <= math.log(SIGNIFICANCE) + 1e-12

    @property
    def flips(self) -> Flips:
        return self.best.flips

    @cached_property
    def robust_p(self) -> PValue:
        tests = (each.robust for each in self.components)
        return combine([test.p if test else NO_P_VALUE for test in tests])

    @property
    def obstacle(self) -> str:
        """Say why there is no robust test, where the method would have run one."""
        if METHODS[self.method].robust == "never" or self.robust_p is not NO_P_VALUE:
            return ""
        return self.flips.obstacle or "no variation is left between its units to test against"

    @property
    def allowing_for(self) -> str:
        """Name what the robust test allows for, if it has to confirm this p-value."""
        confirms = self.p.method != "robust" and self.robust_p is not NO_P_VALUE
        return self.flips.allows_for * confirms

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
        test = self.best
        design = {"df": test.df, "residual-df": test.residual_df, "tested-across": test.across}
        cells: rows.Row = self.best.effect | design | {"f": test.f} | rows.p_cells(self.p)
        notes = [f"This term has no robust test: {self.obstacle}."] if self.obstacle else []
        if self.unchecked:
            notes.append(f"For this term, {self.unchecked}")
        cells["note"] = " ".join(notes)
        cells |= rows.named_p("parametric", test.log_parametric_p)
        return cells | rows.robust_cells(test.robust, self.robust_p)

    def parts(self) -> list[rows.Row]:
        return [row if "method" in row else self.cells() | row for row in self.best.parts]


def refined(tests: Sequence[TermTest], importance: Sequence[float], samples: int) -> list[TermTest]:
    """Make the p-values of a whole run more precise, where that is worth its work."""
    computed = [[each.p for each in test.components] for test in tests]
    better = check_tails(draw_more(computed), importance, samples)
    return [
        replace(
            test, components=[replace(c, p=p) for c, p in zip(test.components, ps, strict=True)]
        )
        for test, ps in zip(tests, better, strict=True)
    ]
