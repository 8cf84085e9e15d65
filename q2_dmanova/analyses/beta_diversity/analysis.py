"""The other actions in turn: `distances`, `dmanova` on each, `emanova` on all, and `drivers`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from q2_dmanova.analyses import emanova
from q2_dmanova.analyses.beta_diversity import joined
from q2_dmanova.analyses.dmanova import analyse_matrices
from q2_dmanova.analyses.drivers.analysis import excesses_of, planned, split_up
from q2_dmanova.analyses.drivers.tables import Drivers
from q2_dmanova.core.kernels.powers import MATRICES_HELD
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Plan
from q2_dmanova.errors import DmanovaError
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress
from q2_dmanova.record import SIGNIFICANCE, Ordination, Record
from q2_dmanova.record.counts import METRIC_NAMES, needs_tree
from q2_dmanova.steps.counts.depth import depth_notes
from q2_dmanova.steps.counts.reading import Counted, Sources, read_study
from q2_dmanova.steps.figures import ordinations
from q2_dmanova.steps.figures.looks import read_looks
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.requirements import check_method

_USUAL = ("braycurtis", "jaccard")
_ARROWS = 5
_WITH_A_TREE = ("unweighted-unifrac", "weighted-normalized-unifrac")


def analyse(
    table: object,
    metadata: object,
    settings: Settings,
    taxonomy: object = None,
    phylogeny: object = None,
) -> Record:
    metrics = settings.metrics or _USUAL + _WITH_A_TREE * (phylogeny is not None)
    if len(set(metrics)) < len(metrics):
        raise DmanovaError("'metrics' names a metric twice, which would count it twice.")
    counted = read_study(Sources(table, metadata, phylogeny, taxonomy, metrics), settings)
    prepared, study, settings = counted.prepared, counted.study, counted.settings
    check_method(counted.formula, settings, len(metrics))
    looks = read_looks(study, settings)
    ordinations.check_size(study.size, settings)
    plan = planned(counted, len(metrics) + MATRICES_HELD + 2)

    ids, chosen = (
        pd.Index(study.ids, dtype=object),
        replace(settings, where=None, display_names=(), colors=()),
    )
    matrices, parts = dict[str, pd.DataFrame](), dict[str, Record]()
    for name in progress(metrics, len(metrics), "Metrics"):
        values = prepared.stripes(name)(slice(0, study.size))
        if not values.any():
            raise DmanovaError(
                f"No sample differs from any other by {METRIC_NAMES[name]}, as when all have the "
                "same features.",
                "Name other 'metrics'.",
            )
        matrices[name] = pd.DataFrame(values, ids, ids, copy=False)
        named = replace(chosen, distance_name=METRIC_NAMES[name])
        parts[name] = analyse_matrices("dmanova", [matrices[name]], study.metadata, named)
    if len(metrics) > 1:
        combined = emanova.combined(matrices, study.metadata, replace(chosen, powers=(1.0,)))
    else:
        combined = joined.alone(metrics[0], parts[metrics[0]])
    parts |= dict(_split(counted, plan, matrices, parts, combined))

    recipe = prepared.described()
    return Record(
        action="beta_diversity",
        settings=replace(settings, metrics=metrics),
        samples=study.size,
        tables=joined.tables(parts, combined)
        | {"depths": joined.depths_table(counted)}
        | study.tables(),
        notes=joined.notes([*study.notes, *depth_notes(prepared, plan)], parts, combined),
        terms=combined.terms,
        distance=recipe.name,
        scaling=recipe.text(),
        recipes=[recipe],
        rank=recipe.rank,
        parts=parts,
        looks=looks,
        combined=joined.in_words(combined),
        depths=counted.depths if prepared.whole else None,
    )


def _split(
    counted: Counted,
    plan: Plan,
    matrices: Mapping[str, pd.DataFrame],
    parts: Mapping[str, Record],
    combined: Record,
) -> Iterator[tuple[str, Record]]:
    """Split each clear term on the clear metric of which it explains most, with no tree if it can.

    Yield that metric's record, with the leading features' tables and their arrows.
    """
    prepared, chosen = counted.prepared, dict[str, list[Term]]()
    usable = [m for m in parts if m != "generalized-unifrac" and not prepared.is_drawn(m)]
    for term in (t for t in plan.tested if combined.table["p-value"][t.name] <= SIGNIFICANCE):
        own: dict[str, Any] = {name: parts[name].table.loc[term.name] for name in usable}
        clear = [name for name, row in own.items() if row["p-value"] <= SIGNIFICANCE]
        if ranked := sorted((needs_tree(name), -own[name]["r-squared"], name) for name in clear):
            chosen.setdefault(ranked[0][2], []).append(term)
    for name, terms in chosen.items():
        distances, part = matrices[name].to_numpy(), parts[name]
        split, described = split_up(counted, name, prepared.metric(name), distances)
        fitted = MatrixFit(DistanceKernel(distances), plan, counted.settings)
        if tables := described.leading(excesses_of(split, fitted, terms)):
            maps = [_with_arrows(each, tables["drivers"], described) for each in part.ordinations]
            tables = part.tables | tables | ordinations.tables(maps)
            yield name, replace(part, tables=tables, ordinations=maps)


def _with_arrows(shown: Ordination, leading: pd.DataFrame, described: Drivers) -> Ordination:
    if shown.term not in leading.index:
        return shown
    names = list(leading.loc[[shown.term], "feature"].head(_ARROWS))
    shares = described.proportions(np.array([described.table.features.index(e) for e in names]))
    points = shown.axes.points(shown.coordinates) if shown.axes else shown.coordinates
    own = (
        ordinations.arrow("taxon", name, points, v) for name, v in zip(names, shares.T, strict=True)
    )
    return replace(shown, arrows=(*shown.arrows, *own))
