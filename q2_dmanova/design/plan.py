"""Place each term among the levels of the strata, and build the design in which it is permuted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.core.model import Model
from q2_dmanova.design.bases import MOST_GROUPS, Design, Spans, build_design, design_of
from q2_dmanova.design.columns import Variables, cells_of, plain_groups, term_columns
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.replication import FEWEST_UNITS, Replication, replication
from q2_dmanova.design.sources import Mixture, Sources
from q2_dmanova.design.strata import Level, Strata
from q2_dmanova.errors import DmanovaError, listing, quote

NAMES_UNITS = "names the units of 'strata', which are already allowed for."

_UNEVEN = 1.1


@dataclass(frozen=True, eq=False)
class Stage:
    """The samples, or the centroids of units, to be permuted within the next coarser units."""

    design: Design
    across: str
    """In words, such as "across 43 studyid" or "within studyid"."""
    unadjusted: tuple[Term, ...] = ()
    """Terms of finer levels for which these units were too few to adjust."""
    spare: int = 0
    """The units that it could lose before the terms of finer levels took a quarter of its df."""

    @property
    def units(self) -> Ints | None:
        return self.design.model.units


@dataclass(frozen=True)
class Placement:
    """Where a term lies among the strata."""

    own: Replication
    """In the coarsest units within which it is constant, or else in the samples."""
    stage: Stage
    flipped: Replication | None
    """In the units that the robust test flips. There are none if they cross."""
    mixture: Mixture | None = None
    levels: Sequence[Level] = ()
    """Those whose units have random means, the coarsest first."""
    outer: Level | None = None
    """The finest of them around its own."""
    uneven: bool = False
    """Whether the centroids' spread by construction, one over their samples, follows the term."""
    paired: bool = False
    """Whether it has two groups, of which each outer unit holds one replicate."""
    lone: Sequence[Level] = ()
    """The levels that have too few units to tell the term from one unit's own difference."""

    @property
    def coarsest(self) -> Level:
        """Return the largest units around its replicates."""
        inner = self.outer or self.own.level
        return next((each for each in self.levels if each.contains(inner)), inner)


@dataclass(frozen=True)
class Plan:
    plain: Design
    """The design of the samples themselves, which gives the sums of squares."""
    placements: dict[Term, Placement]
    """Those of the terms that can be tested."""
    untested: dict[Term, str]

    @property
    def tested(self) -> list[Term]:
        return list(self.placements)

    @property
    def stratified(self) -> bool:
        return any(each.mixture for each in self.placements.values())


def build_plan(
    formula: Formula, variables: Variables, strata: Strata, by: str, order: Ints, weighs: bool
) -> Plan:
    """Unless the method `weighs` the samples, it can test only what it can permute."""
    untested = {
        t: NAMES_UNITS for t in formula.terms if strata and strata.are_named_by(t, variables)
    }
    if len(untested) == len(formula.terms):
        raise DmanovaError(
            f"{listing(term.name for term in untested)} is both in the model and in 'strata', "
            "which already allows for it, so no term is left to test.",
            "Name it in only one of them.",
        )
    formula = replace(formula, terms=tuple(t for t in formula.terms if t not in untested))
    plain = build_design(formula, variables, by, order)
    untested |= plain.untested
    builder = _Builder(formula.terms, variables, by, plain, strata, weighs)
    untested |= {t: why for t in plain.hypotheses if (why := builder.unreplicated(t))}
    placements = builder.placements([term for term in plain.hypotheses if term not in untested])
    for term, place in list(placements.items()):
        if not (weighs or term in place.stage.design.hypotheses):
            untested[term] = placements.pop(term).stage.design.untested[term]
    if not placements:
        reasons = " ".join(f"{quote(term.name)} {reason}" for term, reason in untested.items())
        raise DmanovaError(f"No term can be tested. {reasons}")
    return Plan(plain, placements, untested)


def _no_replicates(across: str) -> str:
    return (
        f"would be tested {across}, where the model leaves no residual degrees of freedom: its "
        "groups have no replicates."
    )


class _Builder:
    def __init__(
        self,
        terms: Sequence[Term],
        variables: Variables,
        by: str,
        plain: Design,
        strata: Strata,
        weighs: bool,
    ) -> None:
        self._variables, self._by, self._plain, self._weighs = variables, by, plain, weighs
        self._samples = Level("samples", np.arange(plain.model.size))
        linked = terms if strata else ()
        self._columns = {term: term_columns(term, terms, variables) for term in linked}
        self._cells = {term: cells_of([term], variables) for term in linked}
        levels = strata.levels(variables)
        self._sources = Sources(
            levels, strata.nearby, plain.model.basis, self._columns, self._cells
        )
        self._stages: dict[tuple[Level, Level | None], Stage] = {}

    def _confounded(self, term: Term) -> list[Level]:
        """Return the levels that hold the term constant, and whose every difference is modelled."""
        modelled = {factor.column for factor in self._variables}
        fixed = [each for each in self._sources.fixed if not modelled.issuperset(each.columns)]
        return [each for each in fixed if each.holds_constant(self._cells[term])]

    def unreplicated(self, term: Term) -> str:
        """Say why the term cannot be tested, if so. A label that crosses may only be reused."""
        for level in self._confounded(term):
            if not any(map(level.crosses, self._sources.levels)):
                return _no_replicates(f"across {level.count} {level.name}")
        return ""

    def placements(self, terms: Sequence[Term]) -> dict[Term, Placement]:
        if any(self._sources.of(term).sources[1:] for term in terms):
            return {term: self._placement(term) for term in terms}
        stage = Stage(self._plain, f"across {self._samples.count} samples")
        own = {term: self._replication(term, self._samples) for term in terms}
        return {term: Placement(each, stage, each) for term, each in own.items()}

    def _replication(self, term: Term, level: Level) -> Replication:
        return replication(term, self._variables, level, self._plain.hypotheses[term].df)

    def _placement(self, term: Term) -> Placement:
        hypothesis, cells = self._plain.hypotheses[term], self._cells[term]
        basis, mixture = self._plain.model.free @ hypothesis.contrast, self._sources.of(term)
        levels = self._sources.levels
        own = next((each for each in levels if each.holds_constant(cells)), self._samples)
        outer = next((e for e in reversed(levels) if e is not own and e.contains(own)), None)
        enough = next((e for e in levels if e.count >= FEWEST_UNITS and e.contains(own)), own)
        weights, groups = 1 / np.bincount(own.units), plain_groups(term, self._variables)
        if hypothesis.nominal or groups:
            means = averaging(cells[own.firsts]) @ weights
        else:
            leverage = (basis[own.firsts] ** 2).sum(axis=1)
            means = np.array([np.average(weights, weights=leverage + 1e-300), weights.mean()])
        pairs = np.bincount(2 * outer.units[own.firsts] + cells[own.firsts]) if outer else weights
        lone = [each for each in self._sources.lone(term) if each.share_between(basis) < 0.75]
        return Placement(
            own=self._replication(term, own),
            stage=self._stage(own, outer),
            flipped=self._replication(term, enough) if mixture.nested else None,
            mixture=mixture,
            levels=levels,
            outer=outer,
            uneven=bool(means.max() > _UNEVEN * means.min()),
            paired=bool(
                outer
                and not own.combined
                and cells.max() == 1
                and list(pairs) == [1] * 2 * outer.count
            ),
            lone=[*self._confounded(term), *lone],
        )

    def _stage(self, level: Level, outer: Level | None) -> Stage:
        across = f"across {level.count} {level.name} " * bool(level.columns or not outer)
        across = (across + (f"within {outer.name}" if outer else "")).strip()
        if (level, outer) not in self._stages:
            own = [term for term, cells in self._cells.items() if level.holds_constant(cells)]
            finer = tuple(term for term in self._cells if term not in own)
            design = self._design(list(self._cells), own, level, outer, across)
            bare = self._design(own, own, level, outer, across) if finer else design
            left = design.model.residual_df
            self._stages[level, outer] = Stage(
                design=design if left else bare,
                across=across,
                unadjusted=finer if bare.model.residual_df and not left else (),
                spare=4 * left - 3 * bare.model.residual_df,
            )
        return self._stages[level, outer]

    def _design(
        self,
        terms: Sequence[Term],
        own: Sequence[Term],
        level: Level,
        outer: Level | None,
        across: str,
    ) -> Design:
        """Return the design of a level's centroids, with every one of `terms` as unit means.

        Permutations can stay within one label only, so any that cross it become terms.
        """
        blocks = Level("", outer.units[level.firsts] if outer else np.zeros(level.count, np.intp))
        crossing = [
            e for e in self._sources.levels if outer and e.crosses(outer) and e.contains(level)
        ]
        columns = {
            Term(each.name, ()): np.eye(each.count)[each.units] / np.sqrt(np.bincount(each.units))
            for each in crossing
            if not self._weighs and each.count <= MOST_GROUPS
        } | {term: self._columns[term] for term in terms}
        left = {t: blocks.centred(averaging(level.units) @ each) for t, each in columns.items()}
        spans = Spans(left)
        rows = np.round(np.hstack(list(left.values())), 12) + 0.0
        cells = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        order, units = level.order(self._plain.model.order), level.units if level.columns else None
        model = Model(spans.basis, blocks.units, cells, order, units=units)
        if model.residual_df < 1:
            return Design(model, {}, dict.fromkeys(own, _no_replicates(across)))
        groups = {term: self._cells[term][level.firsts] for term in own}
        return design_of(model, spans, groups, self._variables, self._by)
