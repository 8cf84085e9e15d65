"""Place each term among the levels of the strata, and build the design in which it is permuted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.core.model import Hypothesis, Model, beyond, orthonormal
from q2_dmanova.design.bases import Design, Spans, build_design, design_of
from q2_dmanova.design.columns import Variables, cells_of, term_columns
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.replication import FEWEST_UNITS, Replication, replication
from q2_dmanova.design.strata import Level, Strata, names_units
from q2_dmanova.design.variables import Categorical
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
    costly: bool = False
    """Whether the terms of finer levels take over a quarter of the residual's df."""

    @property
    def units(self) -> Ints | None:
        return self.design.model.units


@dataclass(frozen=True)
class Placement:
    """Where a term lies among the strata."""

    path: Sequence[Replication]
    """The levels within whose units it varies, coarsest first, and then the next or the samples."""
    stage: Stage
    levels: Sequence[Level] = ()
    columns: Floats | None = None
    """The term's own, not adjusted for any other."""
    uneven: bool = False
    """Whether the centroids' spread by construction, one over their samples, follows the term."""
    treatment: bool = False
    """Whether it is made of groups that all lie at one level."""

    @property
    def depth(self) -> int:
        return len(self.path) - 1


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
        return any(each.levels for each in self.placements.values())


def build_plan(
    formula: Formula, variables: Variables, strata: Strata, by: str, order: Ints, weighs: bool
) -> Plan:
    """Unless the method `weighs` the samples, it can test only what it can permute."""
    samples = Level("samples", np.arange(len(order)))
    if not strata.named(variables):
        plain = build_design(formula, variables, by, order)
        stage = Stage(plain, f"across {len(order)} samples")
        placements = {
            term: Placement([replication(term, variables, samples, each.df)], stage)
            for term, each in plain.hypotheses.items()
        }
        return Plan(plain, placements, plain.untested)

    levels = {term: strata.levels(variables, term) for term in formula.terms}
    untested = {t: NAMES_UNITS for t in formula.terms if names_units(t, variables, levels[t])}
    if len(untested) == len(formula.terms):
        raise DmanovaError(
            f"{listing(term.name for term in untested)} is both in the model and in 'strata', "
            "which already allows for it, so no term is left to test.",
            "Name it in only one of them.",
        )
    formula = replace(formula, terms=tuple(t for t in formula.terms if t not in untested))
    plain = build_design(formula, variables, by, order)
    builder, placements = _Builder(formula.terms, variables, by, plain.model, samples), {}
    untested |= plain.untested
    for term, hypothesis in plain.hypotheses.items():
        place = builder.placement(term, hypothesis, levels[term])
        if term in place.stage.design.hypotheses or (weighs and _can_be_weighed(place)):
            placements[term] = place
        else:
            untested[term] = place.stage.design.untested[term]
    if not placements:
        reasons = " ".join(f"{quote(term.name)} {reason}" for term, reason in untested.items())
        raise DmanovaError(f"No term can be tested. {reasons}")
    return Plan(plain, placements, untested)


def _can_be_weighed(place: Placement) -> bool:
    """Say whether the first level that would hide some of the term has enough units to flip."""
    first = next((each for each in place.path if each.hides), place.path[-1])
    enough = first.level.count >= FEWEST_UNITS and not first.small_groups
    return enough and (first.hides or bool(place.stage.unadjusted))


class _Builder:
    def __init__(
        self, terms: Sequence[Term], variables: Variables, by: str, model: Model, samples: Level
    ) -> None:
        self._variables, self._by, self._model, self._samples = variables, by, model, samples
        self._columns = {term: term_columns(term, terms, variables) for term in terms}
        self._cells = {term: cells_of([term], variables) for term in terms}
        self._stages: dict[tuple[str, bytes, bytes], Stage] = {}

    def placement(self, term: Term, hypothesis: Hypothesis, levels: Sequence[Level]) -> Placement:
        own, known = (self._model.free @ e for e in (hypothesis.contrast, hypothesis.adjusters))
        path = []
        for level in [*levels, self._samples]:
            path.append(replication(term, self._variables, level, hypothesis.df))
            if not path[-1].telling:
                break
            seen = beyond(orthonormal(level.centred(known)), level.centred(own))
            path[-1] = replace(path[-1], hides=seen.shape[1] < hypothesis.df)
        outer = path[-2].level if path[1:] else Level("", np.zeros(len(own), dtype=np.intp))
        parts = [self._variables[factor] for factor in term.factors]
        given = path[1:] and any(outer.holds_constant(each.codes) for each in parts)
        treatment = not given and all(isinstance(each, Categorical) for each in parts)
        weights = 1 / np.bincount(level.units)
        if hypothesis.nominal or treatment:
            means = averaging(self._cells[term][level.firsts]) @ weights
        else:
            leverage = (own[level.firsts] ** 2).sum(axis=1)
            means = np.array([np.average(weights, weights=leverage + 1e-300), weights.mean()])
        return Placement(
            path=path,
            stage=self._stage(level, outer),
            levels=levels,
            columns=self._columns[term],
            uneven=bool(means.max() > _UNEVEN * means.min()),
            treatment=treatment,
        )

    def _stage(self, level: Level, outer: Level) -> Stage:
        across = f"across {level.count} {level.name} " * bool(level.columns)
        across = (across + f"within {outer.name}" * bool(outer.columns)).strip()
        key = across, level.units.tobytes(), outer.units.tobytes()
        if key not in self._stages:
            own = [term for term, cells in self._cells.items() if level.holds_constant(cells)]
            finer = tuple(term for term in self._cells if term not in own)
            design = self._design(list(self._cells), own, level, outer, across)
            bare = self._design(own, own, level, outer, across) if finer else design
            left = design.model.residual_df
            self._stages[key] = Stage(
                design=design if left else bare,
                across=across,
                unadjusted=finer if bare.model.residual_df and not left else (),
                costly=left < 0.75 * bare.model.residual_df,
            )
        return self._stages[key]

    def _design(
        self, terms: Sequence[Term], own: Sequence[Term], level: Level, outer: Level, across: str
    ) -> Design:
        """Return the design of a level's centroids, with every one of `terms` as unit means."""
        blocks = Level("", outer.units[level.firsts])
        left = {t: blocks.centred(averaging(level.units) @ self._columns[t]) for t in terms}
        spans = Spans(left)
        rows = np.round(np.hstack(list(left.values())), 12) + 0.0
        cells = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        order, units = level.order(self._model.order), level.units if level.columns else None
        model = Model(spans.basis, blocks.units, cells, order, units=units)
        if model.residual_df < 1:
            reason = (
                f"would be tested {across}, where the model leaves no residual degrees of "
                "freedom: its groups have no replicates."
            )
            return Design(model, {}, dict.fromkeys(own, reason))
        groups = {term: self._cells[term][level.firsts] for term in own}
        return design_of(model, spans, groups, self._variables, self._by)
