"""Decide at which level each term is tested, and build that level's design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.effects.intervals import FEWEST_LEFT_OUT
from q2_dmanova.core.kernels.tiles import averaging
from q2_dmanova.core.model import Hypothesis, Model
from q2_dmanova.design.bases import Design, Spans, adjusters, build_design, design_of
from q2_dmanova.design.columns import Variables, cells_of, term_columns
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.robustness import Flips, Role, across_units, within_units
from q2_dmanova.design.strata import Level, Strata, names_units
from q2_dmanova.design.variables import joint_codes
from q2_dmanova.errors import DmanovaError, listing, quote

NAMES_UNITS = "names the units of 'strata', which are already allowed for."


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
class Placement:
    """Where a term lies among the strata."""

    levels: Sequence[Level] = ()
    depth: int = 0
    """Within how many of the levels it varies."""
    replicates: bool = False
    """Whether it is permuted within units that have several samples of one of its groups."""
    mixed: bool = False
    """Whether some of it was given to whole units, though it is tested within them."""
    lost_df: int = 0
    """How much of it cannot be seen at its level. Its row describes the rest."""

    @property
    def among_samples(self) -> bool:
        """Say whether it varies within the finest units."""
        return 0 < self.depth == len(self.levels)


@dataclass(frozen=True)
class Plan:
    plain: Design
    """The design of the samples themselves, which gives the sums of squares."""
    stages: list[Stage]
    untested: dict[Term, str]
    flips: dict[Term, Flips]
    placements: dict[Term, Placement] = field(default_factory=dict)
    """Empty for independent samples."""

    @property
    def tested(self) -> list[Term]:
        return [term for term in self.plain.hypotheses if term not in self.untested]

    def independent_units(self, term: Term | None) -> Level:
        """Return the coarsest units of which there are enough to leave one out, or the samples."""
        levels = self.placements[term].levels if term in self.placements else ()
        enough = (level for level in levels if level.count >= FEWEST_LEFT_OUT)
        return next(enough, levels[-1] if levels else _samples(self.plain.model.size))

    def stage_of(self, term: Term) -> Stage:
        return next(stage for stage in self.stages if term in stage.design.hypotheses)


def build_plan(
    formula: Formula, variables: Variables, strata: Strata, by: str, order: Ints, pool: bool
) -> Plan:
    """Test each term at the coarsest level within whose units it is constant.

    With `pool`, a term that is permuted within units has their replicates averaged first.
    """
    if not strata.named(variables):
        plain, samples = build_design(formula, variables, by, order), _samples(len(order))
        flips = {
            term: across_units(term, variables, samples, plain.model.free @ each.contrast)
            for term, each in plain.hypotheses.items()
        }
        return Plan(plain, [Stage(plain, f"across {len(order)} samples")], plain.untested, flips)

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
    builder = _Builder(formula.terms, variables, by, order)
    untested |= plain.untested
    effects, flips, placements = dict(plain.hypotheses), {}, {}
    members: dict[_Site, list[Term]] = {}
    for term, whole in plain.hypotheses.items():
        depth = builder.depth(cells_of([term], variables), levels[term])
        site = builder.site(levels[term], depth)
        if term in (design := site.stage.design).untested:
            untested[term] = design.untested[term]
            continue
        coarsest = min(builder.depth(variables[f].codes, levels[term]) for f in term.factors)
        mixed, replicates = coarsest < depth or design.hypotheses[term].df < whole.df, False
        flips[term] = builder.flips(term, site, levels[term][min(coarsest, depth - 1)], mixed)
        if depth == len(levels[term]) and (flips[term].role != Role.LEADS or flips[term].obstacle):
            pooled = builder.pooled(term, site)
            replicates = pooled is not site
            if pool and term in (design := pooled.stage.design).untested:
                untested[term] = design.untested[term]
                continue
            if pool and replicates and (units := flips[term].units) is not None:
                site, flips[term] = pooled, replace(flips[term], units=units[pooled.level.firsts])
        if lost := max(whole.df - site.stage.design.hypotheses[term].df, 0):
            effects[term] = builder.visible_part(term, plain, site)
        placements[term] = Placement(levels[term], depth, replicates, mixed, lost)
        members.setdefault(site, []).append(term)
    if not members:
        reasons = " ".join(f"{quote(term.name)} {reason}" for term, reason in untested.items())
        raise DmanovaError(f"No term can be tested. {reasons}")
    stages = [site.stage_of(terms) for site, terms in members.items()]
    return Plan(replace(plain, hypotheses=effects), stages, untested, flips, placements)


def _samples(size: int) -> Level:
    return Level("samples", np.arange(size))


@dataclass(frozen=True, eq=False)
class _Site:
    """The units of `level` as observations within those of `outer`, with all terms that fit."""

    level: Level
    outer: Level
    stage: Stage

    def stage_of(self, terms: Sequence[Term]) -> Stage:
        design = self.stage.design
        own = Design(design.model, {term: design.hypotheses[term] for term in terms}, {})
        return replace(self.stage, design=own)


class _Builder:
    def __init__(self, terms: Sequence[Term], variables: Variables, by: str, order: Ints) -> None:
        self._variables, self._by, self._order = variables, by, order
        self._columns = {term: term_columns(term, terms, variables) for term in terms}
        self._cells = {term: cells_of([term], variables) for term in terms}
        self._sites: dict[tuple[str, bytes, bytes], _Site] = {}

    @staticmethod
    def depth(codes: Ints, levels: Sequence[Level]) -> int:
        return sum(not level.holds_constant(codes) for level in levels)

    def site(self, levels: Sequence[Level], depth: int) -> _Site:
        """Return the site of a level's units, or of the samples if `depth` is past them all."""
        size = len(self._order)
        outer = levels[depth - 1] if depth else Level("", np.zeros(size, dtype=np.intp))
        within = f"within {outer.name}" if depth else ""
        if depth == len(levels):
            return self._site(_samples(size), outer, within)
        level = levels[depth]
        return self._site(level, outer, f"across {level.count} {level.name} {within}".strip())

    def pooled(self, term: Term, site: _Site) -> _Site:
        """Return the site at which a unit's samples of one group count as one."""
        cells = joint_codes([site.outer.units, self._cells[term]], len(self._order))
        if cells.max() + 1 == len(cells):
            return site
        columns = (*site.outer.columns, *(factor.column for factor in term.factors))
        return self._site(Level(term.name, cells, columns), site.outer, site.stage.across)

    def flips(self, term: Term, site: _Site, flipped: Level, mixed: bool) -> Flips:
        """Flip the units that a term varies within, or the centroids that it is tested across."""
        level, design = site.level, site.stage.design
        basis = design.model.free @ design.hypotheses[term].contrast
        across = across_units(term, self._variables, level, basis)
        if not site.outer.columns:
            return across
        within = within_units(term, self._variables, site.outer, flipped, level.firsts, mixed)
        return across if within.role != Role.LEADS and across.role == Role.LEADS else within

    def visible_part(self, term: Term, plain: Design, site: _Site) -> Hypothesis:
        """Return the term, in the design of the samples, less what the site cannot see of it."""
        hypothesis, others = plain.hypotheses[term], adjusters(term, list(self._columns), self._by)
        known = Spans({each: self._columns[each] for each in [*others, term]}).basis
        seen = self._observed(known, site.level, site.outer)
        lengths, directions = np.linalg.eigh(seen.T @ seen)
        hidden = known @ directions[:, lengths < 1e-13]
        overlap = (plain.model.free @ hypothesis.contrast).T @ hidden
        df = site.stage.design.hypotheses[term].df
        directions = hypothesis.contrast @ np.linalg.eigh(overlap @ overlap.T)[1]
        adjusted = np.hstack([hypothesis.adjusters, directions[:, df:]])
        return replace(hypothesis, contrast=directions[:, :df], known=adjusted)

    def _site(self, level: Level, outer: Level, across: str) -> _Site:
        key = across, level.units.tobytes(), outer.units.tobytes()
        if key not in self._sites:
            terms = list(self._columns)
            finer = tuple(term for term in terms if not level.holds_constant(self._cells[term]))
            design = self._design(terms, finer, level, outer, across)
            if unadjusted := finer if design.model.residual_df < 1 else ():
                own = [term for term in terms if term not in finer]
                design = self._design(own, finer, level, outer, across)
            units = level.units if level.columns else None
            self._sites[key] = _Site(level, outer, Stage(design, across, units, unadjusted))
        return self._sites[key]

    def _observed(self, columns: Floats, level: Level, outer: Level) -> Floats:
        means, blocks = averaging(level.units) @ columns, outer.units[level.firsts]
        left: Floats = means - (averaging(blocks) @ means)[blocks]
        return left

    def _design(
        self, terms: Sequence[Term], finer: Sequence[Term], level: Level, outer: Level, across: str
    ) -> Design:
        left = {term: self._observed(self._columns[term], level, outer) for term in terms}
        spans = Spans(left)
        rows = np.round(np.hstack(list(left.values())), 12) + 0.0
        cells = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        model = Model(spans.basis, outer.units[level.firsts], cells, level.order(self._order))
        own: Mapping[Term, Ints] = {
            term: self._cells[term][level.firsts] for term in terms if term not in finer
        }
        if model.residual_df < 1:
            reason = (
                f"would be tested {across}, where the model leaves no residual degrees of "
                "freedom: its groups have no replicates."
            )
            return Design(model, {}, dict.fromkeys(own, reason))
        return design_of(model, spans, own, self._variables, self._by)
