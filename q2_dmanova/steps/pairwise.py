"""Compare the groups of every categorical term in twos, on their samples alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.p_value import NO_P_VALUE
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.design.columns import plain_groups
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.plan import NAMES_UNITS, Plan, build_plan
from q2_dmanova.design.tokens import Factor, column_named
from q2_dmanova.design.two_groups import read_references, reduced_model, wanted_pairs
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import DmanovaError, counted, quote, unknown_column
from q2_dmanova.inputs.metadata.columns import read_variable
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress
from q2_dmanova.record import SMALL_STUDY_FLOOR, Note, Spread
from q2_dmanova.steps import rows, spread
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.study import Study
from q2_dmanova.steps.term_tests import TermTest
from q2_dmanova.threads import map_small

MOST_PAIRS = 2000

_COLUMNS = (
    *("term", "group-1", "group-2", "n", "r-squared", "f", "p-value", "q-value"),
    *("log10-p-value", "log10-q-value", "method", "tested-across", "note"),
    *(*rows.ROBUST_P_COLUMNS, "omega-squared", *rows.OMEGA_INTERVAL, "within"),
    *("spread-ratio", "spread-p-value", "spread-q-value"),
    *("log10-spread-p-value", "log10-spread-q-value"),
)
_PARAMETRIC_COLUMNS = (*rows.PARAMETRIC_COLUMNS, "parametric-q-value", "log10-parametric-q-value")


@dataclass(eq=False)
class _Pair:
    term: Term
    cells: Categorical
    groups: tuple[int, int]
    among: Ints
    """The samples of the level within which it is compared, or all."""
    within: str
    problem: str = ""
    spreads: list[Spread | None] = field(default_factory=list)
    """On each matrix."""

    @property
    def samples(self) -> Ints:
        return self.among[np.isin(self.cells.codes[self.among], self.groups)]


class Comparisons:
    """The pairs that were asked for, to which each matrix adds its tests."""

    def __init__(self, study: Study, formula: Formula, plan: Plan, settings: Settings) -> None:
        self._study, self._formula, self._settings = study, formula, settings
        self._notes: list[Note] = []
        self._pairs = list(islice(self._wanted(plan), MOST_PAIRS + 1))
        if len(self._pairs) > MOST_PAIRS:
            largest = max(self._by_term(), key=len)[0]
            raise DmanovaError(
                f"'pairwise' would make more comparisons than the limit of {MOST_PAIRS:,}: "
                f"{quote(largest.term.name)} has {len(largest.cells.levels):,} groups. Merge "
                "groups, set 'reference-levels', or name a column of subjects in 'strata' instead."
            )
        self.tests: dict[_Pair, TermTest] = {}

    def _wanted(self, plan: Plan) -> Iterator[_Pair]:
        settings, variables = self._settings, self._study.variables
        references = read_references(settings.reference_levels, variables)
        column, levels = self._levels()
        for term in self._formula.terms:
            asked = settings.pairwise or column or references.keys() & set(term.factors)
            # Inside one level, a term may be free of what it is aliased with over all of them.
            testable = term not in plan.untested or (column and plan.untested[term] != NAMES_UNITS)
            if not (asked and testable) or any(f.column == column for f in term.factors):
                continue
            if cells := plain_groups(term, variables):
                for name, among in levels.items():
                    for two in wanted_pairs(term, cells, variables, references):
                        yield _Pair(term, cells, two, among, name)

    def _levels(self) -> tuple[str, dict[str, Ints]]:
        """Return the column of 'pairwise-within' and each level's samples; or all, unnamed."""
        study, name, remarks = self._study, self._settings.pairwise_within, list[str]()
        if not name:
            return "", {"": np.arange(study.size)}
        if (column := column_named(name, study.metadata.columns, remarks)) is None:
            raise unknown_column(name, study.metadata.columns)
        factor = Factor(column, as_groups=True)
        variable, notes = read_variable(
            study.metadata, study.rows, factor, self._settings.missing_values
        )
        assert isinstance(variable, Categorical)
        if gaps := int(variable.missing.sum()):
            remarks.append(
                f"{quote(column)} is missing in {counted(gaps, 'sample')}, which no pair has."
            )
        self._notes += [*map(Note, remarks), *(note for note in notes if note not in study.notes)]
        places = enumerate(variable.levels)
        return column, {level: np.flatnonzero(variable.codes == code) for code, level in places}

    def add(self, kernel: DistanceKernel, matrix: int, powers: Sequence[float]) -> None:
        def test(pair: _Pair) -> TermTest | None:
            try:
                return None if pair.problem else self._test(pair, kernel, matrix, powers)
            except DmanovaError as error:
                pair.problem = error.problem
                return None

        # A pair has about half the samples, or fewer.
        found = progress(map_small(test, self._pairs, kernel.size // 2), len(self._pairs), "Pairs")
        self.tests = {p: each for p, each in zip(self._pairs, found, strict=True) if each}

    def tables(self, parametric: bool) -> dict[str, pd.DataFrame]:
        table: list[rows.Row] = []
        for pairs in self._by_term():
            own = [self._row(pair) for pair in pairs]
            for kind in ("", "spread-", "parametric-"):
                own = rows.with_q_values(own, kind)
            table += own
        columns = _COLUMNS + _PARAMETRIC_COLUMNS * parametric
        return {"pairwise": rows.table(table, columns)} if table else {}

    def small(self) -> frozenset[int]:
        """Return the places of the pairs that are too small for a low p-value."""
        least = math.log(SMALL_STUDY_FLOOR) + 1e-9
        tests = enumerate(map(self.tests.get, self._pairs))
        return frozenset(at for at, test in tests if test and test.p.log_smallest > least)

    def notes(self) -> Iterator[Note]:
        yield from self._notes
        if (self._settings.pairwise or self._settings.pairwise_within) and not self._pairs:
            yield Note("'pairwise' found nothing to compare: no tested term is made of groups.")
        for pairs in self._by_term():
            name = quote(pairs[0].term.name)
            failed = [p for p in pairs if p.problem or self.tests[p].p is NO_P_VALUE]
            if failed:
                yield Note(
                    f"For {name}, {len(failed):,} of {counted(len(pairs), 'pair')} could not be "
                    "tested. pairwise.tsv gives the reasons.",
                    detail=True,
                )
            found = [self.tests[pair].p for pair in pairs if pair not in failed]
            at_best = rows.with_q_values(
                [{"log10-p-value": max(p.log_smallest / math.log(10), -300)} for p in found]
            )
            if (
                len(pairs) > 1
                and at_best
                and (least := min(float(row["q-value"]) for row in at_best)) > 0.05
            ):
                drawn = any(p.method == "permutation" and p.draws < 20 * len(found) for p in found)
                cause = "'permutations' is too low" if drawn else "the groups are too small"
                fix = (
                    "Raise it." if drawn else "Merge groups, or test fewer with 'reference-levels'."
                )
                yield Note(
                    f"For {name}, {cause} for any pair to reach significance: no q-value could be "
                    f"below {least:.2g}, however large the differences. {fix}",
                    warning=True,
                )

    def _by_term(self) -> list[list[_Pair]]:
        return [list(pairs) for _, pairs in groupby(self._pairs, key=lambda pair: pair.term)]

    def _test(
        self, pair: _Pair, kernel: DistanceKernel, matrix: int, powers: Sequence[float]
    ) -> TermTest:
        study, samples = self._study, pair.samples
        for group in np.setdiff1d(pair.groups, pair.cells.codes[samples])[:1]:
            raise DmanovaError(f"{quote(pair.cells.levels[group])} has no sample here.")
        model = reduced_model(self._formula, pair.term, pair.cells, study.variables, samples)
        strata, weighs = study.strata.take(samples), METHODS[self._settings.method].weighs
        order = np.argsort(np.argsort(study.order)[samples])
        plan = build_plan(model.formula, model.variables, strata, self._settings.by, order, weighs)
        name = model.term.name
        if model.term in plan.untested:
            raise DmanovaError(f"Between these groups, {quote(name)} {plan.untested[model.term]}")
        fitted = MatrixFit(kernel.subset(samples), plan, self._settings, powers)
        own = fitted.test([name], matrix)
        pair.spreads.append(spread.spread_of(model.term, model.variables, fitted, pair=True))
        earlier = self.tests[pair].components if pair in self.tests else []
        return TermTest([*earlier, *own[name]], self._settings.method)

    def _row(self, pair: _Pair) -> rows.Row:
        first, second = (pair.cells.levels[group] for group in pair.groups)
        row: rows.Row = {"term": pair.term.name, "group-1": first, "group-2": second}
        row |= {"n": len(pair.samples), "within": pair.within}
        if pair.problem:
            return row | {"method": rows.NOT_TESTED, "note": pair.problem}
        row |= self.tests[pair].cells()
        if found := pair.spreads[self.tests[pair].best.matrix]:
            row |= spread.pair_cells(found, first)
            row["note"] = f"{row['note']} {spread.reason(found)}".strip()
        return row
