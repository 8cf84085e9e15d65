"""The tables of `drivers`: features, terms, taxa and abundances."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from q2_dmanova.analyses.drivers.clades import members
from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.features.excess import Excess
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.design.columns import groups_of, numbers_of
from q2_dmanova.design.formula import Term
from q2_dmanova.design.variables import Categorical, Numeric, crossed
from q2_dmanova.inputs.features.lineages import UNASSIGNED
from q2_dmanova.inputs.features.table import FeatureTable
from q2_dmanova.record import LEADING_FEATURES
from q2_dmanova.steps import rows
from q2_dmanova.steps.counts.prepared import Prepared
from q2_dmanova.steps.study import Study
from q2_dmanova.steps.term_tests import TermTest

_RESULTS = (
    *("term", "feature", "taxon", "share", "share-low", "share-high", "higher-in", "p-value"),
    *("q-value", "log10-p-value", "log10-q-value", "excess", "method", "robust-p-value", "note"),
)
_TERMS = (*rows.ANOVA_COLUMNS, "excess", "features", "features-for-half")


@dataclass(frozen=True)
class Drivers:
    prepared: Prepared
    table: FeatureTable
    """What the distance was split among."""
    study: Study
    clades: bool

    def tables(
        self,
        split: Mapping[Term, Excess],
        tests: Mapping[str, TermTest],
        shown: Mapping[Term, Mapping[int, TermTest]],
    ) -> dict[str, pd.DataFrame]:
        """Only the terms in `shown` get shares."""
        results, terms, taxa = (list[rows.Row]() for _ in range(3))
        for term, excess in split.items():
            order, total = np.argsort(-excess.values, kind="stable"), float(excess.values.sum())
            own = self._named(term, excess, order)
            summary = {"term": term.name, "n": self.study.size, "excess": total}
            terms.append(tests[term.name].cells() | summary | {"features": len(order)})
            if term in shown:
                shares = excess.values / total
                terms[-1]["features-for-half"] = int(np.argmax(shares[order].cumsum() >= 0.5)) + 1
                cells = self._share_cells(term, excess, shares, shown[term])
                own = rows.with_q_values(
                    [row | cells[at] for row, at in zip(own, order, strict=True)]
                )
                taxa += self._taxa(term, shares)
            results += own
        found = {"results": rows.table(results, _RESULTS), "terms": rows.table(terms, _TERMS)}
        found |= self._of_leading({term: split[term] for term in shown})
        if taxa:
            found["taxa"] = rows.table(taxa, ("term", "rank", "taxon", "share", "features"))
        return found

    def leading(self, split: Mapping[Term, Excess]) -> dict[str, pd.DataFrame]:
        """Return only the largest shares, with no tests."""
        split, table = {t: each for t, each in split.items() if each.values.sum() > 0}, []
        for term, excess in split.items():
            cells = self._share_cells(term, excess, excess.values / excess.values.sum(), {})
            own = zip(self._named(term, excess, _largest(excess)), _largest(excess), strict=True)
            table += [row | cells[at] for row, at in own]
        return (
            {"drivers": rows.table(table, _RESULTS[:7])} | self._of_leading(split) if table else {}
        )

    @cached_property
    def _taxon_names(self) -> Sequence[str]:
        names = self.table.names or [each.short_name for each in self.table.lineages or ()]
        return names or [""] * len(self.table.features)

    def _named(self, term: Term, excess: Excess, places: Ints) -> list[rows.Row]:
        return [
            {"term": term.name, "feature": self.table.features[at], "taxon": self._taxon_names[at]}
            | {"excess": excess.values[at]}
            for at in places
        ]

    def _of_leading(self, split: Mapping[Term, Excess]) -> dict[str, pd.DataFrame]:
        if not split:
            return {}
        means = [row for t, each in split.items() for row in self._abundances(t, _largest(each))]
        found = {"abundances": rows.table(means, ("term", "feature", "group", "mean"))}
        if self.clades:
            leading = np.unique(np.concatenate(list(map(_largest, split.values()))))
            own = [(self.table.features[at], name) for at, name in members(self.prepared, leading)]
            found["clades"] = pd.DataFrame(sorted(own), columns=["clade", "feature"]).set_index(
                "clade"
            )
        return found

    def proportions(self, places: Ints) -> Floats:
        shares = sparse.diags(1 / self.prepared.totals) @ self.table.values[:, places]
        return np.asarray(shares.toarray())

    def _share_cells(
        self, term: Term, excess: Excess, shares: Floats, tests: Mapping[int, TermTest]
    ) -> list[rows.Row]:
        untested = {"p-value": 1.0, "log10-p-value": 0.0, "method": rows.NOT_TESTED}
        higher = self._higher(term, excess)
        cells: list[rows.Row] = [
            {"share": share, "share-low": share - margin, "share-high": share + margin}
            | {"higher-in": group}
            | untested
            for share, margin, group in zip(shares, excess.margins, higher, strict=True)
        ]
        for feature, test in tests.items():
            cells[feature] |= test.cells() | {
                "note": f"Here {test.unchecked}" * bool(test.unchecked)
            }
        return cells

    def _higher(self, term: Term, excess: Excess) -> list[str]:
        """Say where each feature's fitted value is highest, allowing for the other terms."""
        basis, variables = excess.basis, self.study.variables
        groups, numbers = groups_of(term, variables), list(numbers_of(term, variables).values())
        if not numbers:
            assert groups is not None
            names, profiles = list(groups.levels), averaging(groups.codes) @ basis
        else:
            trend = np.prod([each.values - each.values.mean() for each in numbers], axis=0)
            along, slopes = " × ".join(each.name for each in numbers), trend[:, None] * basis
            if groups:
                names = [f"{level}, at high {along}" for level in groups.levels]
                profiles = averaging(groups.codes) @ slopes
            else:
                names = [f"high {along}", f"low {along}"]
                profiles = np.outer([1, -1], slopes.mean(axis=0))
        return [names[at] for at in (excess.coefficients @ profiles.T).argmax(axis=1)]

    def _taxa(self, term: Term, shares: Floats) -> Iterator[rows.Row]:
        for rank in ("genus", "phylum"):
            names = np.array([each.name_at(rank) for each in self.table.lineages or ()], dtype=str)
            if (names == UNASSIGNED).all():
                continue
            taxa, places, counts = np.unique(names, return_inverse=True, return_counts=True)
            sums = np.bincount(places, shares)
            for at in np.argsort(-sums, kind="stable"):
                yield {"term": term.name, "rank": rank, "taxon": str(taxa[at])} | {
                    "share": sums[at],
                    "features": counts[at],
                }

    def _abundances(self, term: Term, leading: Ints) -> Iterator[rows.Row]:
        """Yield the mean proportion of each leading feature in each group."""
        own = [self.study.variables[factor] for factor in term.factors]
        groups = crossed([_thirds(each) if isinstance(each, Numeric) else each for each in own])
        means = averaging(groups.codes) @ self.proportions(leading)
        for feature, column in zip(leading, means.T, strict=True):
            for group, mean in zip(groups.levels, column, strict=True):
                yield {
                    "term": term.name,
                    "feature": self.table.features[feature],
                    "group": group,
                    "mean": mean,
                }


def _largest(excess: Excess) -> Ints:
    return np.argsort(-excess.values, kind="stable")[:LEADING_FEATURES]


def _thirds(variable: Numeric) -> Categorical:
    """Cut a number into up to three ranges; or keep its values, if it has so few."""
    values, codes = variable.values, variable.codes
    if codes.max() > 3:
        cuts = np.quantile(values, [1 / 3, 2 / 3])
        codes = np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]
    ranges = [
        (values[codes == at].min(), values[codes == at].max()) for at in range(codes.max() + 1)
    ]
    levels = tuple(f"{low:.4g}" + f" to {high:.4g}" * bool(high > low) for low, high in ranges)
    return Categorical(variable.name, codes, levels)
