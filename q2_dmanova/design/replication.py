"""Say how a term lies in the units of one level, and whether they are enough to flip."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Flags
from q2_dmanova.design.columns import Variables, cells_of, groups_of
from q2_dmanova.design.formula import Term
from q2_dmanova.design.strata import Level
from q2_dmanova.design.variables import Categorical, Numeric, crossed
from q2_dmanova.errors import counted, quote

SMALLEST_GROUP = 4
FEWEST_UNITS = 6
"""With fewer, flipping cannot reach 0.05."""

_SMALLEST_ARM = 2
_MOST_SMALL = 0.25
"""Of a term's df. Where more belong to groups of two or three units, flips reject too often."""


@dataclass(frozen=True)
class Replication:
    level: Level
    varies: Flags
    """Whether the term varies within each unit."""
    small_groups: str
    """Why its groups are too small for the robust test, if they are."""

    @property
    def telling(self) -> int:
        return int(self.varies.sum())

    def obstacle(self, count: int) -> str:
        """Say why a robust test cannot rest on so many of these units, if so."""
        few = f"it rests on only {counted(count, _noun(self.level))}, and needs {SMALLEST_GROUP}"
        return self.small_groups or (few if count < SMALLEST_GROUP else "")


def replication(term: Term, variables: Variables, level: Level, df: int) -> Replication:
    """Count the term's groups in units. In `arm:time`, the arms that were given to units count."""
    cells = cells_of([term], variables)
    varies = np.bincount(level.units, cells != cells[level.firsts][level.units]) > 0
    parts = [variables[factor] for factor in term.factors]
    arms = [v for v in parts if isinstance(v, Categorical) and level.holds_constant(v.codes)]
    groups, least = groups_of(term, variables), SMALLEST_GROUP
    if arms and varies.any():
        groups, least = crossed(arms), _SMALLEST_ARM
    elif isinstance(parts[0], Numeric) and len(parts) == 1 and cells.max() == 1:
        values = tuple(f"{each:g}" for each in np.unique(parts[0].values))
        groups = Categorical(term.name, cells, values)
    if groups is None:
        return Replication(level, varies, "")
    sizes = np.bincount(np.unique(groups.codes * level.count + level.units) // level.count)
    # Small groups do no harm while some comparison is left that does without them.
    df, several = min(df, len(sizes) - 1), np.sum((sizes > 1) & (sizes < least))
    harmless = np.sum(sizes < least) < df and not (level.columns and several > _MOST_SMALL * df)
    if harmless or sizes.min() >= least:
        return Replication(level, varies, "")
    name, has = quote(groups.levels[sizes.argmin()]), counted(sizes.min(), _noun(level))
    return Replication(level, varies, f"the group {name} has only {has}, and needs {least}")


def _noun(level: Level) -> str:
    return "unit" if level.columns else "sample"
