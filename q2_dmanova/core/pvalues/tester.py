"""All that a p-value method works from."""

from __future__ import annotations

from functools import cached_property

from q2_dmanova.core.fit import Fit
from q2_dmanova.core.permuting import arrangements
from q2_dmanova.core.permuting.nulls import Nulls, SharedNull


class Tester:
    """One fit, with what the tests of its terms share: their passes, and their random draws."""

    def __init__(self, fit: Fit, draws: int, seed: int, shared: SharedNull | None = None) -> None:
        self.fit, self.draws, self.seed = fit, draws, seed
        self.nulls = Nulls(fit) if shared is None else shared.of(fit)

    @cached_property
    def log_arrangements(self) -> float:
        return arrangements.log_count(self.fit.model.cells, self.fit.model.blocks)
