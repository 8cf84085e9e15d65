"""Decide at which level each term is tested, and build that level's design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels import averaging
from q2_dmanova.core.model import Model
from q2_dmanova.design.bases import Design, Spans, build_design, design_of
from q2_dmanova.design.columns import Variables, cells_of, term_columns
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.strata import Level
from q2_dmanova.errors import DmanovaError, quote


@dataclass(frozen=True)
class Stage:
    """The terms that are tested on the same observations."""

    design: Design
    across: str
    """In words, such as "across 43 studyid" or "within studyid"."""
    units: Ints | None = None
    """Each sample's unit, where the observations are the units' centroids."""
    unadjusted: tuple[Term, ...] = ()
    """Terms of finer levels for which these units were too few to adjust."""


@dataclass(frozen=True)
class Plan:
    plain: Design
    """The design of the samples themselves, which gives the sums of squares."""
    stages: list[Stage]
    untested: dict[Term, str]

    def stage_of(self, term: Term) -> Stage:
        return next(stage for stage in self.stages if term in stage.design.hypotheses)


def build_plan(
    formula: Formula, variables: Variables, levels: Sequence[Level], by: str, order: Ints
) -> Plan:
    """Test each term at the coarsest level within whose units it is constant."""
    plain = build_design(formula, variables, by, order)
    if not levels:
        return Plan(plain, [Stage(plain, f"across {len(order)} samples")], plain.untested)
    builder = _Builder(formula.terms, variables, levels, by, order)
    stages, untested = [], dict(plain.untested)
    for depth in sorted(set(builder.depths.values())):
        if tested := [term for term in plain.hypotheses if builder.depths[term] == depth]:
            stage = builder.stage(depth, tested)
            untested |= stage.design.untested
            stages += [stage] if stage.design.hypotheses else []
    if not stages:
        reasons = " ".join(f"{quote(term.name)} {reason}" for term, reason in untested.items())
        raise DmanovaError(f"No term can be tested. {reasons}")
    return Plan(plain, stages, untested)


class _Builder:
    def __init__(
        self,
        terms: Sequence[Term],
        variables: Variables,
        levels: Sequence[Level],
        by: str,
        order: Ints,
    ) -> None:
        self._variables, self._levels, self._by, self._order = variables, levels, by, order
        self._columns = {term: term_columns(term, terms, variables) for term in terms}
        self._cells = {term: cells_of([term], variables) for term in terms}
        self.depths = {
            term: sum(not level.holds_constant(cells) for level in levels)
            for term, cells in self._cells.items()
        }

    def stage(self, depth: int, tested: Sequence[Term]) -> Stage:
        """Return the stage of a level's units, or of the samples if `depth` is past them all."""
        size = len(self._order)
        outer = self._levels[depth - 1] if depth else Level("", np.zeros(size, dtype=np.intp))
        within = f"within {outer.name}" if depth else ""
        if depth == len(self._levels):
            samples = Level("samples", np.arange(size))
            return Stage(self._design(self._columns, samples, outer, tested, within), within)
        level = self._levels[depth]
        across = f"across {len(level.firsts)} {level.name} {within}".strip()
        means = {term: averaging(level.units) @ each for term, each in self._columns.items()}
        design = self._design(means, level, outer, tested, across)
        finer = tuple(term for term in means if self.depths[term] > depth)
        if design.model.residual_df > 0 or not finer:
            return Stage(design, across, level.units)
        own = {term: each for term, each in means.items() if term not in finer}
        return Stage(self._design(own, level, outer, tested, across), across, level.units, finer)

    def _design(
        self,
        columns: Mapping[Term, Floats],
        level: Level,
        outer: Level,
        tested: Sequence[Term],
        across: str,
    ) -> Design:
        blocks = outer.units[level.firsts]
        left = {t: each - (averaging(blocks) @ each)[blocks] for t, each in columns.items()}
        spans = Spans(left)
        rows = np.round(np.hstack(list(left.values())), 12) + 0.0
        cells = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        model = Model(spans.basis, blocks, cells, level.order(self._order))
        if model.residual_df < 1:
            reason = (
                f"would be tested {across}, where the model leaves no residual degrees of "
                "freedom: its groups have no replicates."
            )
            return Design(model, {}, dict.fromkeys(tested, reason))
        own = {term: self._cells[term][level.firsts] for term in tested}
        return design_of(model, spans, own, self._variables, self._by)
