"""Samples that belong together, as nested levels of units."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.design.columns import Variables, cells_of
from q2_dmanova.design.formula import Term
from q2_dmanova.design.tokens import Factor, Scanner, Token, column_named
from q2_dmanova.design.variables import Numeric, Variable, joint_codes
from q2_dmanova.errors import DmanovaError, quote, unknown_column

NAMED_LIKE_A_SUBJECT = re.compile(
    r"(host[^a-z]?)?(subject|patient|participant|individual|person|animal|mouse|infant|child"
    r"|volunteer|cage|tank|pen|plot)[^a-z]?(id|no|number)?|(host|study|donor)[^a-z]?id",
    re.I,
)


@dataclass(frozen=True, eq=False)
class Level:
    name: str
    units: Ints
    """Each sample's unit, numbered as the samples reach them, so that their names cannot count."""
    columns: tuple[str, ...] = ()
    """The metadata columns that make the units."""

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
    """The labels of 'strata', with their columns' values."""

    labels: tuple[Label, ...] = ()
    values: Mapping[str, Variable] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.labels)

    def take(self, samples: Ints) -> Strata:
        return Strata(self.labels, {name: v.take(samples) for name, v in self.values.items()})

    def named(self, variables: Variables) -> list[Level]:
        """Return each label as a level of its own, in the order given.

        In `subject:treatment`, where only the treatment is in the model, the subjects are
        units too. There are none if no label puts the samples into groups.
        """
        modelled, levels = {factor.column for factor in variables}, []
        for label in self.labels:
            cut = next((at for at, name in enumerate(label.own) if name in modelled), 0)
            outer = [Label(label.own[:cut], label.within)] if cut else []
            for each in [*outer, label]:
                codes = [self.values[name].codes for name in each.columns]
                units = joint_codes(codes, len(codes[0]))
                levels.append(Level(":".join(each.own), units, each.columns))
        grouped = any(1 < level.count < len(level.units) for level in levels)
        return [level for level in levels if grouped and level.count > 1]

    def levels(self, variables: Variables, term: Term | None = None) -> list[Level]:
        """Return the nested levels for testing a term, coarsest first.

        Of two columns that cross, the later is read within the earlier: mouse 1 in two cages is
        two mice. But a column whose units were given the term comes first, wherever it stands.
        """
        named, modelled = self.named(variables), {factor.column for factor in variables}
        own = {level: _claim(level, named, variables, term) for level in named}
        claims = {one: min(own[other] for other in named if one.contains(other)) for one in named}
        levels: list[Level] = []
        units, columns = None, tuple[str, ...]()
        while named:
            outermost = (
                one
                for one in named
                if not any(each.count < one.count and each.contains(one) for each in named)
            )
            named.remove(level := min(outermost, key=claims.__getitem__))
            size = len(level.units)
            units = level.units if units is None else joint_codes([units, level.units], size)
            columns = tuple(dict.fromkeys(columns + level.columns))
            # Treatments that stand before the tanks only say which tank is meant.
            if named and not levels and modelled.issuperset(level.columns):
                continue
            if not levels or units.max() >= levels[-1].count:
                name = level.name
                if levels and modelled.issuperset(level.columns):
                    name = ":".join(columns)
                levels.append(Level(name, units, columns))
        return levels


def _claim(level: Level, named: Sequence[Level], variables: Variables, term: Term | None) -> int:
    """Rank a level by what its units were given: the term, a part of it, another term, nothing."""
    crossed = [each for each in named if each.crosses(level)]
    if not crossed or any(
        NAMED_LIKE_A_SUBJECT.fullmatch(each.name) and each.count >= level.count
        for each in crossed
        if named.index(each) < named.index(level)
    ):
        return 3
    most = all(each.count < level.count for each in crossed)
    given = {
        factor
        for factor, variable in variables.items()
        if factor.column not in level.columns
        and level.holds_constant(variable.codes)
        and variable.codes.any()
        and (variable.codes.max() + 1 < level.count or (most and isinstance(variable, Numeric)))
    }
    own = set(term.factors if term else ())
    return 3 if not given else 2 if not own & given else 1 if own - given else 0


def names_units(term: Term, variables: Variables, levels: Sequence[Level]) -> bool:
    """Say whether a term's groups are just the units of a level, by the level's own column."""
    cells = Level(term.name, cells_of([term], variables))
    return any(
        any(factor.column in level.columns for factor in term.factors)
        and level.count == cells.count
        and level.contains(cells)
        for level in levels
    )
