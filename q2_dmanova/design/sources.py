"""List the sources of variation that a term is tested against.

A new kind of design is a new source here. The test does not change.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.mixed.components import Component
from q2_dmanova.core.mixed.layout import Layout
from q2_dmanova.core.model import beyond, orthonormal
from q2_dmanova.design.formula import Term
from q2_dmanova.design.nearby import Nearness
from q2_dmanova.design.strata import Level
from q2_dmanova.design.variables import joint_codes

_NOTHING = 1e-9


@dataclass(frozen=True, eq=False)
class Source:
    """The samples; or a level's means, its slopes of a `term`, or its drift `along` a nearness."""

    component: Component
    level: Level | None = None
    term: Term | None = None
    along: Nearness | None = None

    @property
    def name(self) -> str:
        """Return its name in variance.tsv. The bells of one nearness share it."""
        own = f"{self.term.name} slopes" if self.term else ""
        own = f"nearby {self.along.name}" if self.along else own
        return " in ".join(filter(None, [own, self.level.name if self.level else ""])) or "samples"


@dataclass(frozen=True, eq=False)
class Mixture:
    """The sources of one model. Terms that have the same ones share its fit."""

    sources: tuple[Source, ...]
    fixed: int
    """How many columns the model has."""

    @cached_property
    def layout(self) -> Layout:
        return Layout([each.component for each in self.sources], self.fixed)

    @cached_property
    def nested(self) -> bool:
        """Say whether all likeness lies inside the coarsest units, and so on down."""
        levels = dict.fromkeys(each.level for each in self.sources if each.level)
        crossed = any(one.crosses(other) for one, other in combinations(levels, 2))
        return not (crossed or any(each.along for each in self.sources))


class Sources:
    """`model` is an orthonormal basis of the whole model, and `columns` has each term's own."""

    def __init__(
        self,
        levels: Sequence[Level],
        nearby: Sequence[Nearness],
        model: Floats,
        columns: Mapping[Term, Floats],
        cells: Mapping[Term, Ints],
    ) -> None:
        self._model, self._columns, self._cells = model, columns, cells
        self.fixed = [e for e in levels if e.share_between(model) * model.shape[1] > e.count - 1e-6]
        """The levels whose means the model holds, such as the treatments of `treatment/tank`."""
        random = [each for each in levels if each not in self.fixed]
        self.levels = [e for e in random if not (e.combined and 2 * e.count > len(model))]
        """The others, but for combinations that few samples share, like a subject's in one run."""
        # A fixed level with units inside it only says which of those is meant.
        self._sloping = [
            each
            for each in levels
            if each in self.levels or (each in self.fixed and any(map(each.crosses, self.levels)))
        ]
        self._shared = [
            Source(Component.means(np.arange(len(model)))),
            *(Source(Component.means(each.units), each) for each in random),
            *(source for each in nearby for source in self._bells(each)),
        ]
        self._slopes, self._mixture = cache(self._new_slopes), cache(self._new_mixture)
        self._within = cache(lambda level: orthonormal(level.centred(model)))

    def of(self, term: Term) -> Mixture:
        """Each unit may have its own effect of the term, and of the terms inside it."""
        slopes: list[Source] = []
        for level in self._sloping:
            for each in filter(term.contains, self._columns):
                both = self._slopes(level, each)
                for own in both if both and self._estimable(both[0]) else ():
                    slopes += [own] * (not any(_same(own, e) for e in slopes))
        return self._mixture(tuple(slopes))

    def lone(self, term: Term) -> list[Level]:
        """Return the levels that have too few units to show their own effects of the term."""
        slopes = ((level, self._slopes(level, term)) for level in self.levels)
        return [level for level, own in slopes if own and not self._estimable(own[0])]

    def _new_mixture(self, slopes: tuple[Source, ...]) -> Mixture:
        return Mixture((*self._shared, *slopes), self._model.shape[1])

    def _new_slopes(self, level: Level, term: Term) -> list[Source]:
        """Take what the term adds to those inside it, centred in each unit and over all.

        Of two subjects with steep trends, the one who came later may have gone further, or may not.
        """
        own = self._columns[term]
        for each in (e for e in self.levels if e.combined and level.contains(e)):
            cells = joint_codes([level.units, self._cells[term]], len(own))
            if each.count == cells.max() + 1 and each.holds_constant(cells):
                return []  # the term's groups in each unit are a level already
        inside = [c for each, c in self._columns.items() if each != term and term.contains(each)]
        known = orthonormal(level.centred(np.hstack([own[:, :0], *inside])))
        if not (columns := beyond(known, level.centred(own))).size:
            return []
        whole = np.hstack([own, *inside])
        whole = orthonormal(whole - whole.mean(axis=0))
        shared = whole @ np.linalg.lstsq(level.centred(whole), columns, rcond=1e-7)[0]
        return [
            Source(Component(level.units, each / np.sqrt(np.sum(each**2) / len(own))), level, term)
            for each in (columns, shared)
        ]

    def _estimable(self, slopes: Source) -> bool:
        taken = slopes.component.sums @ self._within(slopes.level)
        return bool(np.sum(taken**2) < (1 - _NOTHING) * len(self._model))

    def _bells(self, nearness: Nearness) -> Iterator[Source]:
        """Yield a drift that all samples share, and one for the units of each level."""
        places, everyone = nearness.places, np.zeros(len(self._model), dtype=np.intp)
        for level in [None, *self.levels]:
            if not (level and level.holds_constant(places.codes)):
                for reach in places.reaches:
                    bell = Component.means(level.units if level else everyone, places, reach)
                    yield Source(bell, level, along=nearness)


def _same(one: Source, other: Source) -> bool:
    """Say whether two slopes give one covariance, as `time` and `arm:time` do in equal arms."""
    if one.level is not other.level:
        return False
    a, b = one.component, other.component
    both, first, second = (
        np.sum((x.sums @ y.matrix).data ** 2) for x, y in [(a, b), (a, a), (b, b)]
    )
    return bool(both**2 > (1 - _NOTHING) * first * second)
