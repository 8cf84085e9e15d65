"""The fixed list of functions that a formula can apply to a column of numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.design.tokens import CURVES, Factor
from q2_dmanova.design.variables import Numeric, Variable
from q2_dmanova.errors import DmanovaError, counted, quote

_FUNCTIONS = {
    "log": (np.log, "above 0"),
    "log2": (np.log2, "above 0"),
    "log10": (np.log10, "above 0"),
    "log1p": (np.log1p, "above -1"),
    "sqrt": (np.sqrt, "of 0 or more"),
}


def transformed(factor: Factor, variable: Variable, ids: Sequence[str]) -> Variable:
    """Apply a factor's transform to its column, which has no gaps."""
    if not factor.transform:
        return variable
    name, column = quote(factor.name), quote(factor.column)
    if not isinstance(variable, Numeric):
        raise DmanovaError(f"{name} needs numbers, but {column} was read as groups.")
    values = variable.values
    if factor.transform in CURVES:
        if (distinct := len(np.unique(values))) <= factor.df:
            raise DmanovaError(
                f"{name} needs more than {counted(factor.df, 'different value')}, but {column} "
                f"has {distinct}.",
                f"Lower the number, or write C({factor.column}).",
            )
        return Numeric(factor.name, values, factor.transform, factor.df)
    if factor.transform == "scale":
        values = values / (np.abs(values).max() or 1)
        return Numeric(factor.name, (values - values.mean()) / (values.std(ddof=1) or 1))
    function, domain = _FUNCTIONS[factor.transform]
    with np.errstate(all="ignore"):
        changed = function(values)
    if len(outside := np.flatnonzero(~np.isfinite(changed))):
        raise DmanovaError(
            f"{name} needs numbers {domain}, but {column} is {values[outside[0]]:g} in sample "
            f"{quote(ids[outside[0]])}.",
            "log1p(x) takes zeros." * bool(values.min() == 0),
        )
    return Numeric(factor.name, changed)


def numeric_columns(variable: Numeric) -> Floats:
    """Return the columns that a number brings, of about unit size. A curve's span is R's."""
    values: Floats = variable.values / (np.abs(variable.values).max() or 1.0)
    df = min(variable.df, int(variable.codes.max()))
    if not variable.curve or not df:
        return values[:, None]
    values = 2 * (values - values.min()) / np.ptp(values) - 1
    if variable.curve == "poly":
        return np.linalg.qr(np.polynomial.legendre.legvander(values, df))[0][:, 1:]
    return _natural_spline(values, df)


def _natural_spline(values: Floats, df: int) -> Floats:
    """As R's `ns`, for values from -1 to 1. Where knots coincide, the curve is less smooth."""
    from scipy.interpolate import BSpline
    from scipy.linalg import null_space

    knots = np.quantile(values, np.linspace(0, 1, df + 1)[1:-1])
    for end in (-1, 1):  # R moves a knot off the end, an eighth of the way to the next
        others = knots[knots != end]
        if len(others):
            knots[knots == end] += (others[np.abs(others - end).argmin()] - end) / 8
    distinct, counts = np.unique(knots[np.abs(knots) < 1], return_counts=True)
    knots = np.r_[[-1.0] * 4, np.repeat(distinct, np.minimum(counts, 4)), [1.0] * 4]
    pieces = np.eye(len(knots) - 4)[:, 1:]
    straight_ends = null_space(BSpline(knots, pieces, 3)([-1.0, 1.0], nu=2))
    columns: Floats = BSpline(knots, pieces @ straight_ends, 3)(values)
    return columns
