"""Say which units the robust test of a term flips, and what its p-value is for."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.design.columns import Variables, cells_of, groups_of
from q2_dmanova.design.formula import Term
from q2_dmanova.design.strata import Level
from q2_dmanova.design.variables import Categorical, Numeric, crossed, joint_codes
from q2_dmanova.errors import counted, quote

SMALLEST_GROUP = 4
FEWEST_UNITS = 6
"""With fewer, flipping cannot reach 0.05, and a term is permuted within its units."""
FEWEST_BLOCKS = 10
"""With fewer, permuting the treatments of a randomised block design has much more power."""

_SMALLEST_ARM = 2
_UNEVEN = 1.1


class Role(Enum):
    LEADS = auto()
    """Permuting would be wrong, so the default's p-value is the robust one."""
    CONFIRMS = auto()
    """Permuting is right if spreads are equal. A shift is claimed only if both tests find it."""
    INFORMS = auto()
    """The design is too small for the robust test to have the say."""


@dataclass(frozen=True)
class Flips:
    """The robust test of one term."""

    role: Role
    described: str
    """The units in words, such as "43 studyid"."""
    units: Ints | None = None
    """Each observation's unit, where a unit has several."""
    obstacle: str = ""
    """Why there is no test, if so."""
    fewest: int = 0
    """For a term within units: from how many of them on it leads."""


def across_units(term: Term, variables: Variables, level: Level, basis: Floats) -> Flips:
    """Return the flips of samples, or of the centroids of a level's units."""
    noun = "unit" if level.columns else "sample"
    groups = groups_of(term, variables)
    variable = variables[term.factors[0]]
    if isinstance(variable, Numeric) and len(term.factors) == 1 and variable.codes.max() == 1:
        values = tuple(f"{each:g}" for each in np.unique(variable.values))
        groups = Categorical(term.name, variable.codes, values)
    groups = groups.take(level.firsts) if groups else None
    obstacle = _too_small(groups, SMALLEST_GROUP, noun) or _too_few(level.count, noun)
    role = Role.CONFIRMS
    if _uneven(1 / np.bincount(level.units), groups, basis):
        role = Role.LEADS
    elif level.count < FEWEST_UNITS:
        role = Role.INFORMS
    return Flips(role, f"{level.count} {level.name}", None, obstacle)


def within_units(
    term: Term, variables: Variables, blocks: Level, flipped: Level, firsts: Ints, mixed: bool
) -> Flips:
    """Return the flips of whole units, for a term that varies within `blocks`.

    `firsts` has a sample for each observation. A `mixed` term differs between units too.
    """
    cells = joint_codes([blocks.units, cells_of([term], variables)], len(blocks.units))
    kinds = np.bincount(blocks.units[np.unique(cells, return_index=True)[1]])
    telling = np.unique(flipped.units[kinds[blocks.units] > 1])
    parts = [variables[factor] for factor in term.factors]
    arms = [v for v in parts if isinstance(v, Categorical) and flipped.holds_constant(v.codes)]
    groups = crossed(arms).take(flipped.firsts[telling]) if arms else None
    obstacle = _too_few(len(telling), "unit") or _too_small(groups, _SMALLEST_ARM, "unit")
    treatments = not mixed and all(isinstance(each, Categorical) for each in parts)
    fewest = FEWEST_BLOCKS if treatments else FEWEST_UNITS
    role = Role.LEADS if len(telling) >= fewest else Role.INFORMS
    return Flips(role, f"{len(telling)} {flipped.name}", flipped.units[firsts], obstacle, fewest)


def _uneven(weights: Floats, groups: Categorical | None, basis: Floats) -> bool:
    """Say whether the centroids' spread by construction, one over their samples, follows a term."""
    if groups:
        means = np.bincount(groups.codes, weights) / groups.sizes
    else:
        means = np.array([np.average(weights, weights=(basis**2).sum(axis=1)), weights.mean()])
    return bool(means.max() > _UNEVEN * means.min())


def _too_small(groups: Categorical | None, least: int, noun: str) -> str:
    if groups is None or groups.sizes.min() >= least:
        return ""
    smallest = int(groups.sizes.argmin())
    return (
        f"the group {quote(groups.levels[smallest])} has only "
        f"{counted(groups.sizes[smallest], noun)}, and each needs {least}"
    )


def _too_few(count: int, noun: str) -> str:
    few = count < SMALLEST_GROUP
    return f"it rests on only {counted(count, noun)}, and needs {SMALLEST_GROUP}" if few else ""
