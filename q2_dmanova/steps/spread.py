"""Test whether the groups of each categorical term are equally spread out."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from q2_dmanova.core.dispersion import anova, distances_to_centroids
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.design.columns import Variables, plain_groups
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Plan
from q2_dmanova.record import Groups, Spread
from q2_dmanova.steps import rows

UNEQUAL_SIZES = 1.3
UNEQUAL_SPREAD_P = 0.05

_COLUMNS = ("term", "f", "p-value", "df", "residual-df", "tested-across", "note")


def spread_of(term: Term, variables: Variables, plan: Plan, fit: Fit) -> Spread | None:
    """Return the PERMDISP test of a tested term, at the term's own level."""
    groups = plain_groups(term, variables)
    if groups is None:
        return None
    stage = plan.placements[term].stage
    distances, codes = distances_to_centroids(fit, groups.codes), groups.codes
    if stage.units is not None:
        distances = averaging(stage.units) @ distances
        codes = codes[np.unique(stage.units, return_index=True)[1]]
    test = anova(distances, codes, stage.design.model.blocks)
    return Spread(term.name, Groups(groups.levels, codes), distances, *test, stage.across)


def tables(spreads: Sequence[Spread]) -> dict[str, pd.DataFrame]:
    untestable = "The distances do not vary within groups, as with one or two samples in each."
    table: list[rows.Row] = [
        {
            "term": each.term,
            "f": each.f,
            "p-value": rows.probability(each.log_p),
            "df": each.df,
            "residual-df": each.residual_df,
            "tested-across": each.across,
            "note": untestable if math.isnan(each.f) else "",
        }
        for each in spreads
    ]
    return {"dispersion": rows.table(table, _COLUMNS)} if table else {}


def misleading(spreads: Sequence[Spread]) -> list[str]:
    """Name the terms whose smaller groups are clearly the more spread out."""
    names = []
    for each in spreads:
        sizes = np.bincount(each.groups.codes)
        if (
            not each.log_p <= math.log(UNEQUAL_SPREAD_P)
            or sizes.max() < UNEQUAL_SIZES * sizes.min()
        ):
            continue
        # Under the null, F's numerator weighs the groups' variances about equally, and its
        # denominator weighs them by size. A group of one shows no spread at all.
        shown = sizes > 1
        sizes, squares = sizes[shown], np.bincount(each.groups.codes, each.distances**2)[shown]
        if len(sizes) < 2:
            continue
        between = (1 - sizes / sizes.sum()) @ (squares / (sizes - 1)) / (len(sizes) - 1)
        if between > squares.sum() / (sizes - 1).sum():
            names.append(each.term)
    return names
