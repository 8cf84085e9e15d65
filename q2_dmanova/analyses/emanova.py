"""Test each variable on several distance matrices at once, with one p-value for them all.

Each matrix's Gower matrix G is raised to each power r, and the term is tested on
K = |G|^r with T = tr(Qx' K Qx). The p-values are combined by the Cauchy rule (Bu et al.):

    p = P(Cauchy > mean(cot(π pᵢ)))

Low powers weigh all axes of variation alike, and high powers favour the main ones.

Examples
--------
>>> import q2_dmanova
>>> from q2_dmanova.demo import BRAY_CURTIS, METADATA, UNWEIGHTED_UNIFRAC
>>> result = q2_dmanova.emanova([UNWEIGHTED_UNIFRAC, BRAY_CURTIS], METADATA, "smoking-status")
>>> row = result.table.loc["smoking-status"]
>>> print(f"p = {row['p-value']:.3f}, strongest on {row['best-matrix']}")
p = 0.001, strongest on bray-curtis
"""

from __future__ import annotations

from q2_dmanova.analyses import family
from q2_dmanova.errors import DmanovaError
from q2_dmanova.parameters import Settings
from q2_dmanova.result import Result
from q2_dmanova.steps import rows
from q2_dmanova.steps.matrices import labels_of

_COLUMNS = (
    *("term", "df", *rows.TEST_COLUMNS, "best-matrix", "best-power", "r-squared"),
    *("residual-df", *rows.INTERVAL_COLUMNS, "note", *rows.ROBUST_P_COLUMNS),
)
_COMPONENT_COLUMNS = (
    *("term", "matrix", "power", "statistic", "r-squared", "p-value"),
    *("log10-p-value", "f", "method", "robust-f", *rows.ROBUST_P_COLUMNS),
)


def analyse(distance_matrices: object, metadata: object, settings: Settings) -> Result:
    many = isinstance(distance_matrices, (list, tuple))
    sources = list(distance_matrices) if many else [distance_matrices]  # type: ignore[call-overload]
    if not sources:
        raise DmanovaError("Give at least one distance matrix.")
    labels = labels_of(sources, settings.labels)
    if len(set(settings.powers)) < len(settings.powers):
        raise DmanovaError("'powers' names a power twice, which would count it twice.")
    run = family.run(sources, metadata, settings, settings.powers, labels)

    table = run.term_rows()
    for row in table:
        if finding := run.findings.get(row["term"]):
            row["best-matrix"] = labels[finding.best.matrix]
            row["best-power"] = finding.best.test.power
    parts = [
        {"term": name, "matrix": labels[each.matrix], "power": each.test.power}
        | {"statistic": each.test.statistic, "f": each.test.f}
        | each.effect
        | rows.p_cells(each.test.p)
        | (rows.robust_cells(robust, robust.p) if (robust := each.test.robust) else {})
        for name, finding in run.findings.items()
        for each in finding.components
    ]
    tables = {
        "results": rows.table(table, _COLUMNS),
        "components": rows.table(parts, _COMPONENT_COLUMNS),
    }
    return run.result("emanova", tables)
