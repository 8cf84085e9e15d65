"""Samples that belong together: in the units of some labels, or by being near."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.design.columns import Variables, cells_of
from q2_dmanova.design.formula import Term
from q2_dmanova.design.nearby import Nearness
from q2_dmanova.design.tokens import Factor, Scanner, Token, column_named
from q2_dmanova.design.variables import Variable, joint_codes
from q2_dmanova.errors import DmanovaError, quote, unknown_column

HELD = 0.25
"""Units that hold this much of a term, beyond chance, may be its replicates."""


@dataclass(frozen=True, eq=False)
class Level:
    name: str
    units: Ints
    """Each sample's unit, numbered as the samples reach them, so that their names cannot count."""
    columns: tuple[str, ...] = ()
    """The metadata columns that make the units."""
    combined: bool = False
    """Whether they are the combinations of two labels that cross."""

    def __post_init__(self) -> None:
        _, firsts, places = np.unique(self.units, return_index=True, return_inverse=True)
        object.__setattr__(self, "units", np.argsort(np.argsort(firsts))[places])

    @cached_property
    def firsts(self) -> Ints:
        """Return one sample of each unit."""
        return np.unique(self.units, return_index=True)[1]

    @property
    def count(self) -> int:
        return len(self.firsts)

    def centred(self, columns: Floats) -> Floats:
        """Return the columns without their mean in each unit."""
        left: Floats = columns - (averaging(self.units) @ columns)[self.units]
        return left

    def share_between(self, basis: Floats) -> float:
        """Return how much of these orthonormal columns lies between the units."""
        return round(1 - float(np.sum(self.centred(basis) ** 2)) / int(basis.shape[1]), 9)

    def holds(self, basis: Floats) -> float:
        """Return that share beyond chance: about 0 for random columns, and 1 for constant ones."""
        chance = (self.count - 1) / (len(self.units) - 1)
        return (self.share_between(basis) - chance) / (1 - chance)

    def holds_constant(self, codes: Ints) -> bool:
        """Say whether all samples of a unit have the same code."""
        return np.array_equal(codes, codes[self.firsts][self.units])

    def contains(self, other: Level) -> bool:
        """Say whether each of the other's units lies within one of these."""
        return other.holds_constant(self.units)

    def crosses(self, other: Level) -> bool:
        return not (self.contains(other) or other.contains(self))

    def order(self, sample_order: Ints) -> Ints:
        """Return the units in the order in which these samples reach them."""
        return np.argsort(np.unique(self.units[sample_order], return_index=True)[1])


@dataclass(frozen=True)
class Label:
    """One part of 'strata': `a` or `a:b`, with all that stands before it and a `/`."""

    own: tuple[str, ...]
    within: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.within + self.own))


@dataclass(frozen=True)
class Links:
    """What 'strata' and 'nearby' name: the labels, and the columns of each nearness."""

    labels: tuple[Label, ...]
    nearby: tuple[tuple[str, ...], ...]


def parse_strata(
    entries: Sequence[str], columns: Collection[str], notes: list[str]
) -> tuple[Label, ...]:
    """Read entries such as `subject`, `treatment:tank` and `cage/mouse`."""
    labels = []
    for entry in entries:
        column = column_named(entry, columns, notes)
        if column is None and not re.search(r"[:/`+*]", entry):
            raise unknown_column(entry, columns)
        tokens: Sequence[Token] = [Factor(column or "")]
        if column is None:
            tokens = (scanned := Scanner(entry, columns)).tokens
            notes += scanned.notes
        names = [f.column for f in tokens[::2] if isinstance(f, Factor) and not f.transform]
        if len(tokens) != 2 * len(names) - 1 or not set(tokens[1::2]) <= {":", "/"}:
            raise DmanovaError(
                f"'strata' cannot read {quote(entry)}. It takes column names, a:b for the "
                "combinations of two columns, and a/b for b within a."
            )
        start = 0
        for end, sign in enumerate([*tokens[1::2], "/"], 1):
            if sign == "/":
                labels.append(Label(tuple(names[start:end]), tuple(names[:start])))
                start = end
    return tuple(dict.fromkeys(labels))


@dataclass(frozen=True)
class Strata:
    """The labels of 'strata' with their columns' values, and the entries of 'nearby'."""

    labels: tuple[Label, ...] = ()
    values: Mapping[str, Variable] = field(default_factory=dict)
    nearby: tuple[Nearness, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.labels or self.nearby)

    def take(self, samples: Ints) -> Strata:
        values = {name: each.take(samples) for name, each in self.values.items()}
        return Strata(self.labels, values, tuple(each.take(samples) for each in self.nearby))

    def named(self, variables: Variables) -> list[Level]:
        """Return each label as a level, the coarsest first, whatever order they were given in.

        In `subject:treatment`, where only the treatment is in the model, the subjects are
        units too.
        """
        modelled, levels = {factor.column for factor in variables}, []
        for label in self.labels:
            cut = next((at for at, name in enumerate(label.own) if name in modelled), 0)
            outer = [Label(label.own[:cut], label.within)] if cut else []
            for each in [*outer, label]:
                codes = [self.values[name].codes for name in each.columns]
                units = joint_codes(codes, len(codes[0]))
                levels.append(Level(":".join(each.own), units, each.columns))
        return sorted(levels, key=lambda level: (level.count, level.name))

    def levels(self, variables: Variables) -> list[Level]:
        """Return the distinct ways in which samples are grouped, the coarsest first.

        Two labels that cross also bring their combinations. So if mouse 1 is in two cages, it may
        be one mouse or two, and the data say which.
        """
        levels = self.named(variables)
        for one, other in combinations(levels.copy(), 2):
            if one.crosses(other):
                columns = tuple(dict.fromkeys(one.columns + other.columns))
                units = joint_codes([one.units, other.units], len(one.units))
                levels.append(Level(f"{one.name}:{other.name}", units, columns, True))
        distinct = {each.units.tobytes(): each for each in reversed(levels)}
        grouping = (each for each in distinct.values() if 1 < each.count < len(each.units))
        return sorted(grouping, key=lambda level: (level.count, level.name))

    def are_named_by(self, term: Term, variables: Variables) -> bool:
        """Say whether a term is just a label's units, and no other label gives it replicates."""
        cells, named = Level(term.name, cells_of([term], variables)), self.named(variables)
        own = {factor.column for factor in term.factors}
        same = any(own & {*e.columns} and np.array_equal(e.units, cells.units) for e in named)
        return same and cells.count < len(cells.units) and all(e.contains(cells) for e in named)
