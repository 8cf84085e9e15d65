"""Samples that belong together, as nested levels of units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, cmp_to_key

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.design.variables import Variable, joint_codes


@dataclass(frozen=True)
class Level:
    name: str
    units: Ints
    """Each sample's unit, from 0."""

    @cached_property
    def firsts(self) -> Ints:
        """Return one sample of each unit."""
        return np.unique(self.units, return_index=True)[1]

    def holds_constant(self, codes: Ints) -> bool:
        """Say whether all samples of a unit have the same code."""
        return np.array_equal(codes, codes[self.firsts][self.units])

    def order(self, sample_order: Ints) -> Ints:
        """Return the units in the order in which these samples reach them."""
        return np.argsort(np.unique(self.units[sample_order], return_index=True)[1])


def nested_levels(columns: Sequence[Variable]) -> list[Level]:
    """Return the levels, coarsest first. Mouse 1 in two cages is two mice."""

    def compare(one: Level, other: Level) -> int:
        return one.holds_constant(other.units) - other.holds_constant(one.units)

    alone = sorted((Level(each.name, each.codes) for each in columns), key=cmp_to_key(compare))
    return [
        Level(level.name, joint_codes([each.units for each in alone[:depth]], len(level.units)))
        for depth, level in enumerate(alone, 1)
    ]
