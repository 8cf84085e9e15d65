"""The cells of the result tables."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from q2_dmanova.core.effects.deletions import Deletions
from q2_dmanova.core.effects.intervals import omega_interval
from q2_dmanova.core.fit import Fit, SumOfSquares, omega_squared
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.multiplicity import log_q_values
from q2_dmanova.core.p_value import NO_P_VALUE, PValue
from q2_dmanova.core.pvalues.robust import RobustTest

Row = dict[str, Any]

NOT_TESTED = NO_P_VALUE.method

EFFECT_COLUMNS = ("df", "sum-of-squares", "r-squared", "omega-squared")
TEST_COLUMNS = ("p-value", "log10-p-value", "method", "n", "tested-across")
INTERVAL_COLUMNS = ("p-value-low", "p-value-high")
ROBUST_P_COLUMNS = ("robust-p-value", "log10-robust-p-value")
OMEGA_INTERVAL = ("omega-squared-low", "omega-squared-high")
ANOVA_COLUMNS = (
    "term",
    *EFFECT_COLUMNS,
    "f",
    *TEST_COLUMNS,
    "residual-df",
    *INTERVAL_COLUMNS,
    "note",
    "robust-f",
    *ROBUST_P_COLUMNS,
    *OMEGA_INTERVAL,
)

PARAMETRIC_COLUMNS = ("parametric-p-value", "log10-parametric-p-value")

_TEXT_COLUMNS = (
    "higher-in",
    "method",
    "tested-across",
    "note",
    "best-matrix",
    "group-1",
    "group-2",
    "within",
)


def probability(log_p: float) -> float:
    """Return the p-value, or the least normal float if it is smaller: never zero."""
    return min(max(math.exp(log_p), sys.float_info.min), 1.0)


def share_cells(part: SumOfSquares, fit: Fit) -> Row:
    return {"df": part.df, "sum-of-squares": part.value, "r-squared": part.value / fit.total.value}


def effect_cells(deletions: Deletions, hypothesis: Hypothesis) -> Row:
    """Describe how much of the distances a term explains."""
    fit = deletions.fit
    part = fit.explained(hypothesis)
    cells = share_cells(part, fit) | {"omega-squared": omega_squared(part, fit.residual, fit.total)}
    return cells | dict(zip(OMEGA_INTERVAL, omega_interval(deletions, hypothesis), strict=True))


def p_cells(p: PValue) -> Row:
    cells: Row = {
        "p-value": probability(p.log),
        "log10-p-value": p.log / math.log(10),
        "method": p.method,
    }
    return cells | dict(zip(INTERVAL_COLUMNS, p.interval or (), strict=False))


def named_p(name: str, log_p: float) -> Row:
    return {f"{name}-p-value": probability(log_p), f"log10-{name}-p-value": log_p / math.log(10)}


def robust_cells(test: RobustTest | None, p: PValue) -> Row:
    return {"robust-f": test.f} | named_p("robust", p.log) if test else {}


def with_q_values(table: Sequence[Row], kind: str = "") -> list[Row]:
    """Add Benjamini and Hochberg's q-values, over the rows that have a p-value of this kind."""
    log_ps = math.log(10) * np.array([row.get(f"log10-{kind}p-value", math.nan) for row in table])
    return [
        row | {f"{kind}q-value": probability(log_q), f"log10-{kind}q-value": log_q / math.log(10)}
        for row, log_q in zip(table, log_q_values(log_ps), strict=True)
    ]


def untested_cells(reason: str) -> Row:
    """Describe a term that adds nothing to the others."""
    nothing: Row = {"df": 0, "sum-of-squares": 0.0, "r-squared": 0.0}
    return nothing | {"method": NOT_TESTED, "note": f"This term {reason}"}


def table(rows: Sequence[Mapping[str, object]], columns: Sequence[str]) -> pd.DataFrame:
    """Return the rows as a table, indexed by its first column. Absent text is empty."""
    cells = {
        name: [row.get(name, "" if name in _TEXT_COLUMNS else math.nan) for row in rows]
        for name in columns
    }
    return pd.DataFrame(cells, index=pd.Index(cells.pop(columns[0]), name=columns[0]))
