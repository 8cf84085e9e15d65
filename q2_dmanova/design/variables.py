"""A metadata column as the model sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Numeric:
    name: str
    values: Floats
    """NaN where missing."""
    curve: str = ""
    """`poly` or `ns`, where it enters a model as a curve with `df` degrees of freedom."""
    df: int = 1

    @property
    def missing(self) -> Flags:
        return np.isnan(self.values)

    @cached_property
    def codes(self) -> Ints:
        """Return labels that are equal where the values are."""
        return np.unique(self.values, return_inverse=True)[1]

    def take(self, samples: Ints) -> Numeric:
        return replace(self, values=self.values[samples])


@dataclass(frozen=True)
class Categorical:
    name: str
    codes: Ints
    """Places in `levels`; -1 where missing."""
    levels: tuple[str, ...]

    @property
    def missing(self) -> Flags:
        return self.codes < 0

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.codes, minlength=len(self.levels))

    def take(self, samples: Ints) -> Categorical:
        """Keep these samples, which must have values, and the levels that they use."""
        used, codes = np.unique(self.codes[samples], return_inverse=True)
        return Categorical(self.name, codes, tuple(self.levels[place] for place in used))


Variable = Numeric | Categorical


def joint_codes(labels: Sequence[Ints], size: int) -> Ints:
    """Return labels from 0 that are equal where all the given ones are."""
    codes = np.zeros(size, dtype=np.intp)
    for each in labels:
        codes = np.unique(codes * (each.max() + 1) + each, return_inverse=True)[1]
    return codes


def crossed(variables: Sequence[Categorical]) -> Categorical:
    """Return the variable whose levels are the combinations that occur."""
    if len(variables) == 1:
        return variables[0]
    codes = joint_codes([each.codes for each in variables], len(variables[0].codes))
    firsts = np.unique(codes, return_index=True)[1]
    levels = tuple(":".join(v.levels[v.codes[first]] for v in variables) for first in firsts)
    return Categorical(":".join(each.name for each in variables), codes, levels)
