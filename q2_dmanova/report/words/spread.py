"""Which groups are the more spread out, in a sentence for a biologist."""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.record import SIGNIFICANCE, Record, Spread
from q2_dmanova.report.numbers import equation


def comparison(spread: Spread) -> str:
    """Compare the two tested groups that differ most, if the spreads clearly differ."""
    if not spread.log_p <= math.log(SIGNIFICANCE):
        return ""
    values = np.where(spread.replicates > 2, spread.spreads[:, 0], np.nan)
    most, least = int(np.nanargmax(values)), int(np.nanargmin(values))
    wide, narrow = spread.groups.names[most], spread.groups.names[least]
    if values[least] == 0:
        return f"{wide} is spread out, while the samples of {narrow} are identical"
    ratio = values[most] / values[least]
    return f"{wide} is {ratio:.{1 if ratio >= 1.15 else 2}f} times as spread out as {narrow}"


def sentence(result: Record, term: str, shifted: bool = False, where: str = "") -> str:
    """Say how a term's groups differ in spread, after a space; or nothing."""
    spread = next((each for each in result.spreads if each.term == term), None)
    if spread is None or not (said := comparison(spread)):
        return ""
    where = where or "Beside that shift" * shifted
    opening = f"{where}, its groups" if where else "Its groups"
    return f" {opening} differ in spread ({equation('p', spread.log10_p)}): {said}."
