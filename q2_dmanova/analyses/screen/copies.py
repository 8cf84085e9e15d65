"""Find the columns that say the same thing in other words or units."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from q2_dmanova.design.variables import Numeric, Variable


def originals(columns: Mapping[str, Variable]) -> dict[str, str]:
    """Return, for each copy, the first column that gives the same test."""
    firsts: dict[bytes, str] = {}
    found = {name: firsts.setdefault(_essence(each), name) for name, each in columns.items()}
    return {name: first for name, first in found.items() if first != name}


def _essence(variable: Variable) -> bytes:
    """Return what is left of a column without its labels, its unit and its zero."""
    own = variable.take(np.flatnonzero(~variable.missing))
    if isinstance(own, Numeric) and own.codes.max() > 1:
        values = own.values / np.abs(own.values).max()
        values = (values - values[0]) / np.ptp(values)
        pattern = np.round(values * np.sign(values[np.flatnonzero(values)[0]]), 9) + 0.0
    else:
        pattern = np.unique(own.codes, return_index=True)[1][own.codes]
    return bytes(variable.missing.tobytes() + pattern.tobytes())
