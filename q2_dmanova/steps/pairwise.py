"""Compare each two groups of every categorical term, on their samples alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, groupby

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.pvalues.p_value import NO_P_VALUE
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.design.columns import plain_groups
from q2_dmanova.design.formula import Formula, Term
from q2_dmanova.design.plan import Plan, build_plan
from q2_dmanova.design.two_groups import reduced_model
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import DmanovaError, counted, quote
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress
from q2_dmanova.record import Note
from q2_dmanova.steps import rows
from q2_dmanova.steps.kernel_tests import MatrixFit
from q2_dmanova.steps.study import Study
from q2_dmanova.steps.term_tests import TermTest

MOST_PAIRS = 2000

_COLUMNS = (
    *("term", "group-1", "group-2", "n", "r-squared", "f", "p-value", "q-value"),
    *("log10-p-value", "log10-q-value", "method", "tested-across", "note"),
    *rows.ROBUST_P_COLUMNS,
)


@dataclass(eq=False)
class _Pair:
    term: Term
    cells: Categorical
    groups: tuple[int, int]
    problem: str = ""

    @property
    def samples(self) -> Ints:
        return np.flatnonzero(np.isin(self.cells.codes, self.groups))


class Comparisons:
    """All pairs of a study, to which each matrix adds its tests."""

    def __init__(self, study: Study, formula: Formula, plan: Plan, settings: Settings) -> None:
        self._study, self._formula, self._settings = study, formula, settings
        terms = [t for t in formula.terms if settings.pairwise and t not in plan.untested]
        cells = {t: groups for t in terms if (groups := plain_groups(t, study.variables))}
        counts = {term: math.comb(len(groups.levels), 2) for term, groups in cells.items()}
        if sum(counts.values()) > MOST_PAIRS:
            largest = max(counts, key=counts.__getitem__)
            raise DmanovaError(
                f"'pairwise' would make {sum(counts.values()):,} comparisons, past the limit of "
                f"{MOST_PAIRS:,}: {quote(largest.name)} has {len(cells[largest].levels):,} groups. "
                "Merge groups, or name a column of subjects in 'strata' instead."
            )
        self._pairs = [
            _Pair(term, groups, two)
            for term, groups in cells.items()
            for two in combinations(range(len(groups.levels)), 2)
        ]
        self.tests: dict[_Pair, TermTest] = {}

    def add(self, kernel: DistanceKernel, matrix: int, powers: Sequence[float]) -> None:
        for pair in progress(self._pairs, len(self._pairs), "Pairs"):
            if not pair.problem:
                try:
                    self.tests[pair] = self._test(pair, kernel, matrix, powers)
                except DmanovaError as error:
                    self.tests.pop(pair, None)
                    pair.problem = error.problem

    def tables(self) -> dict[str, pd.DataFrame]:
        table: list[rows.Row] = []
        for pairs in self._by_term():
            table += rows.with_q_values([self._row(pair) for pair in pairs])
        return {"pairwise": rows.table(table, _COLUMNS)} if table else {}

    def notes(self) -> Iterator[Note]:
        if self._settings.pairwise and not self._pairs:
            yield Note("'pairwise' found nothing to compare: no tested term is made of groups.")
        for pairs in self._by_term():
            name = quote(pairs[0].term.name)
            failed = [p for p in pairs if p.problem or self.tests[p].p is NO_P_VALUE]
            if failed:
                yield Note(
                    f"For {name}, {len(failed):,} of {counted(len(pairs), 'pair')} could not be "
                    "tested. pairwise.tsv gives the reasons."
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
                yield Note(
                    f"For {name}, {cause} for any pair to reach significance: no q-value could be "
                    f"below {least:.2g}, however large the differences.",
                    warning=True,
                )

    def _by_term(self) -> list[list[_Pair]]:
        return [list(pairs) for _, pairs in groupby(self._pairs, key=lambda pair: pair.term)]

    def _test(
        self, pair: _Pair, kernel: DistanceKernel, matrix: int, powers: Sequence[float]
    ) -> TermTest:
        study, samples = self._study, pair.samples
        model = reduced_model(self._formula, pair.term, pair.cells, study.variables, samples)
        strata, pool = study.strata.take(samples), METHODS[self._settings.method].pools
        order = np.argsort(np.argsort(study.order)[samples])
        plan = build_plan(model.formula, model.variables, strata, self._settings.by, order, pool)
        name = model.term.name
        if model.term in plan.untested:
            raise DmanovaError(f"Between these groups, {quote(name)} {plan.untested[model.term]}")
        own = MatrixFit(kernel.subset(samples), plan, self._settings, powers).test([name], matrix)
        earlier = self.tests[pair].components if pair in self.tests else []
        return TermTest([*earlier, *own[name]], plan.flips[model.term], self._settings.method)

    def _row(self, pair: _Pair) -> rows.Row:
        first, second = (pair.cells.levels[group] for group in pair.groups)
        row: rows.Row = {"term": pair.term.name, "group-1": first, "group-2": second}
        row["n"] = len(pair.samples)
        if pair.problem:
            return row | {"method": rows.NOT_TESTED, "note": pair.problem}
        return row | self.tests[pair].cells()
