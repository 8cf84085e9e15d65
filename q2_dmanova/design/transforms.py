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
    from scipy.interpolate import CubicSpline

    knots = np.unique(np.quantile(values, np.linspace(0, 1, df + 1)))
    columns: Floats = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")(values)
    return columns
