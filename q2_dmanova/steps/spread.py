"""Test whether the groups of each categorical term are equally spread out, and by how much."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from q2_dmanova.core import dispersion
from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.design.columns import Variables, plain_groups
from q2_dmanova.design.formula import Term
from q2_dmanova.design.replication import FEWEST_UNITS
from q2_dmanova.design.variables import joint_codes
from q2_dmanova.errors import listing
from q2_dmanova.record import Groups, Spread
from q2_dmanova.steps import rows
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.strata.choice import Route
from q2_dmanova.steps.strata.tests import replicates_of

UNEQUAL_SIZES = 1.3
UNEQUAL_SPREAD_P = 0.05

_COLUMNS = (
    *("term", "f", "p-value", "df", "residual-df", "tested-across", "note"),
    *("permdisp-p-value", "log10-p-value"),
)
_GROUP_COLUMNS = (
    *("term", "group", "n", "mean-distance", "spread", "spread-low", "spread-high", "note"),
)


def spread_of(
    term: Term, variables: Variables, fitted: MatrixFit, pair: bool = False
) -> Spread | None:
    """Return the spreads of a tested term's groups, with the replicates that its test has."""
    groups, fit, place = plain_groups(term, variables), fitted.fit, fitted.plan.placements[term]
    if groups is None:
        return None
    squares = dispersion.squares_to_centroids(fit, groups.codes)
    distances = np.sqrt(np.where(squares > 1e-13 * fit.total.mean_square, squares, 0))
    stage, size = place.stage, len(squares)
    observed = np.arange(size) if stage.units is None else stage.units
    permdisp = dispersion.anova(
        averaging(observed) @ distances, groups.codes[_firsts(observed)], stage.design.model.blocks
    )

    level, outer = place.own.level, place.outer
    if outer and not level.columns and outer.count >= FEWEST_UNITS:
        level = outer
    cells = joint_codes([level.units, groups.codes], size)
    codes = groups.codes[_firsts(cells)]
    if len(codes) == size:
        variances, values = dispersion.of_samples(squares, groups.codes)
    else:
        variances, values = dispersion.of_cells(fit.kernel, groups.codes, cells)
    variances[np.abs(variances) < 1e-13 * fit.total.mean_square] = 0
    across = stage.across
    if place.mixture:
        levels = [each.units for each in place.levels]
        log_p = dispersion.compare_linked(values, groups.codes, place.mixture.layout, levels)
        across = replicates_of(fitted.term(term), Route.MIXED).cell
    elif pair:
        log_p = dispersion.compare_two(values, groups.codes, fit)
    else:
        log_p = dispersion.compare(values, groups.codes)
    return Spread(
        term=term.name,
        groups=Groups(groups.levels, groups.codes, groups.name),
        distances=distances,
        f=permdisp[0],
        log_p=log_p,
        df=permdisp[2],
        residual_df=permdisp[3],
        across=across,
        log_permdisp_p=permdisp[1],
        replicates=np.bincount(codes),
        spreads=dispersion.with_intervals(variances, averaging(cells) @ values, codes),
        noun="unit" if level.count < size else "sample",
    )


def _firsts(labels: Ints) -> Ints:
    return np.unique(labels, return_index=True)[1]


def tables(spreads: Sequence[Spread], ids: Sequence[str]) -> dict[str, pd.DataFrame]:
    if not spreads:
        return {}
    tests: list[rows.Row] = [
        {"term": each.term, "f": each.f, "df": each.df, "residual-df": each.residual_df}
        | {"p-value": rows.probability(each.log_p), "log10-p-value": each.log10_p}
        | {"permdisp-p-value": rows.probability(each.log_permdisp_p)}
        | {"tested-across": each.across, "note": reason(each)}
        for each in spreads
    ]
    groups = [row for each in spreads for row in _group_rows(each)]
    samples = {
        "term": np.repeat(np.array([each.term for each in spreads], dtype=object), len(ids)),
        "sample-id": np.tile(np.array(ids, dtype=object), len(spreads)),
        "group": np.concatenate(
            [np.array(e.groups.names, object)[e.groups.codes] for e in spreads]
        ),
        "distance": np.concatenate([each.distances for each in spreads]),
    }
    by_id = np.argsort(np.array(ids, dtype=object), kind="stable")
    order = (by_id + len(ids) * np.arange(len(spreads))[:, None]).ravel()
    return {
        "dispersion": rows.table(tests, _COLUMNS),
        "spreads": rows.table(groups, _GROUP_COLUMNS),
        "centroid-distances": pd.DataFrame(samples).iloc[order].set_index("term"),
    }


def reason(spread: Spread) -> str:
    """Say which groups the test left out, or why there is none."""
    few = spread.replicates < dispersion.FEWEST_REPLICATES
    names = [name for name, small in zip(spread.groups.names, few, strict=True) if small]
    needs = f"{dispersion.FEWEST_REPLICATES} {spread.noun}s"
    if np.sum(~few) < 2:
        return f"A test of spread needs two groups of {needs} or more."
    if math.isnan(spread.log_p):
        return f"The {spread.noun}s leave no variation in their distances to test against."
    return f"The test leaves out {listing(names)}: a group needs {needs}." if names else ""


def _group_rows(spread: Spread) -> list[rows.Row]:
    codes, found = spread.groups.codes, []
    means = averaging(codes) @ spread.distances
    for at, (name, size) in enumerate(zip(spread.groups.names, np.bincount(codes), strict=True)):
        ends = dict(zip(_GROUP_COLUMNS[4:7], spread.spreads[at], strict=True))
        row: rows.Row = {"term": spread.term, "group": name, "n": size, "mean-distance": means[at]}
        found.append(row | ends | {"note": _group_note(spread, at)})
    return found


def _group_note(spread: Spread, group: int) -> str:
    count, value = spread.replicates[group], spread.spreads[group, 0]
    if count == 1:
        return f"One {spread.noun} shows no spread."
    if value == 0:
        return "Its samples are identical."
    few = count < dispersion.FEWEST_REPLICATES
    return f"Two {spread.noun}s cannot show how sure their spread is." * bool(few)


def pair_cells(spread: Spread, first: str) -> rows.Row:
    """Return the spread of the group named `first` over that of the other, and its test."""
    values: Floats = (
        spread.spreads[:, 0] if spread.groups.names[0] == first else spread.spreads[::-1, 0]
    )
    ratio = values[0] / values[1] if values[1] > 0 else math.nan
    return {"spread-ratio": ratio, **rows.named_p("spread", spread.log_p)}


def misleading(spreads: Sequence[Spread]) -> list[str]:
    """Name the terms whose smaller groups are clearly the more spread out."""
    names = []
    for each in spreads:
        shown = each.replicates > 1
        sizes, variances = each.replicates[shown], each.spreads[shown, 0] ** 2
        if each.log_p <= math.log(UNEQUAL_SPREAD_P) and sizes.max() >= UNEQUAL_SIZES * sizes.min():
            # Under the null, F's numerator weighs the groups' variances about equally, and its
            # denominator weighs them by size.
            between = (1 - sizes / sizes.sum()) @ variances / (len(sizes) - 1)
            names += [each.term] * bool(between > np.average(variances, weights=sizes - 1))
    return names
