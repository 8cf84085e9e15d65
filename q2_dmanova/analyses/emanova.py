"""E-MANOVA: `dmanova`'s steps on powers of several matrices, with tables of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import pandas as pd

from q2_dmanova.analyses.dmanova import analyse_matrices
from q2_dmanova.design.formula import SUMMARY_ROWS
from q2_dmanova.errors import DmanovaError
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Record
from q2_dmanova.steps import rows
from q2_dmanova.steps.matrices import labels_of
from q2_dmanova.steps.term_tests import TermTest

_COLUMNS = (
    *("term", "df", *rows.TEST_COLUMNS, "best-matrix", "best-power", "r-squared"),
    *("residual-df", *rows.INTERVAL_COLUMNS, "note", *rows.ROBUST_P_COLUMNS),
)
_COMPONENT_COLUMNS = (
    *("term", "matrix", "power", "statistic", "r-squared", "p-value"),
    *("log10-p-value", "f", "method", "robust-f", *rows.ROBUST_P_COLUMNS),
)


def analyse(distance_matrices: object, metadata: object, settings: Settings) -> Record:
    given = settings.labels
    if hasattr(distance_matrices, "items") and not isinstance(distance_matrices, pd.DataFrame):
        named = {str(key): each for key, each in distance_matrices.items()}
        numbered = list(named) == [str(place) for place in range(len(named))]  # QIIME's, for a list
        given, distance_matrices = given or (() if numbered else tuple(named)), list(named.values())
    many = isinstance(distance_matrices, (list, tuple))
    sources = list(distance_matrices) if many else [distance_matrices]  # type: ignore[call-overload]
    if not sources:
        raise DmanovaError("Give at least one distance matrix.")
    labels = labels_of(sources, given)
    if len(set(settings.powers)) < len(settings.powers):
        raise DmanovaError("'powers' names a power twice, which would count it twice.")
    return analyse_matrices(
        "emanova", sources, metadata, settings, settings.powers, labels, partial(_tables, labels)
    )


def combined(matrices: Mapping[str, object], metadata: object, settings: Settings) -> Record:
    """Test the matrices together, for a caller that describes each of them itself."""
    sources, labels = list(matrices.values()), list(matrices)
    tables = partial(_tables, labels)
    return analyse_matrices(
        "emanova", sources, metadata, settings, settings.powers, labels, tables, tests_only=True
    )


def _tables(
    labels: Sequence[str], anova: list[rows.Row], tests: Mapping[str, TermTest]
) -> dict[str, pd.DataFrame]:
    table = [row for row in anova if row["term"] not in SUMMARY_ROWS]
    for row in table:
        if test := tests.get(row["term"]):
            row |= {"best-matrix": labels[test.best.matrix], "best-power": test.best.power}
    parts = [
        {"term": name, "matrix": labels[each.matrix], "power": each.power}
        | {"statistic": each.statistic, "f": each.f}
        | each.effect
        | rows.p_cells(each.p)
        | (rows.robust_cells(each.robust, each.robust.p) if each.robust else {})
        for name, test in tests.items()
        for each in test.components
    ]
    return {
        "results": rows.table(table, _COLUMNS),
        "components": rows.table(parts, _COMPONENT_COLUMNS),
    }
