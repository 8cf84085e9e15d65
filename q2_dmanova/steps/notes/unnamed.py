"""Warn where the data show a design that was not named.

A column may hide one if its groups hold a significant term, and share what the model leaves. For a
time or a place, the groups are stretches of neighbours.
"""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.distributions.f_ratio import effective_dimension
from q2_dmanova.core.mixed.omitted import Omitted
from q2_dmanova.design.formula import Term
from q2_dmanova.design.nearby import LATITUDE, LONGITUDE
from q2_dmanova.design.strata import HELD, Level
from q2_dmanova.design.variables import joint_codes
from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.inputs.metadata.columns import named_like_an_id
from q2_dmanova.inputs.metadata.places import ISO_DATE, read_nearness
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.strata.choice import Route, choose
from q2_dmanova.steps.study import Study

_WORTH_A_WARNING, _SEVERAL_TIMES = 1.2, 3
"""How many times larger the term's error must be with them; and so large that any p is far off."""
_LEVEL = 0.01
_MOST_TRIED = 6
_NEIGHBOURS, _FEWEST_STRETCHES = 4, 3

_LIKE_A_TIME = re.compile(
    r"time|date|visit|hour|day|week|month|year|transect|position|(?<![a-z])(t|doy)(?![a-z])", re.I
)
_LIKE_A_MAP = [
    (LATITUDE, LONGITUDE),
    *(
        tuple(re.compile(rf"(.*[^a-z])?{each}([^a-z].*)?", re.I) for each in pair)
        for pair in [("x", "y"), ("east(ing)?", "north(ing)?")]
    ),
]


@dataclass(frozen=True)
class _Suspect:
    parameter: str
    """The one that would name it."""
    level: Level


class Unnamed:
    """A screen leaves out every other column on purpose, so it asks only for those `like_units`."""

    def __init__(self, study: Study, settings: Settings, like_units: bool = False) -> None:
        self._study, self._settings, self._like_units = study, settings, like_units
        named = {*study.strata.values, *(c for each in study.strata.nearby for c in each.columns)}
        self._columns = [name for name in study.metadata.columns if name not in named]
        self._near = {name for each in study.strata.nearby for name in each.columns}
        self._modelled = {factor.column for factor in study.variables}

    def notes(self, fitted: MatrixFit, significant: Sequence[Term]) -> Iterator[Note]:
        """Groups come first, since a drift would stand in for them less well."""
        suspects = self._groups, self._stretches
        for find in suspects if significant and fitted.fit.model.intercept else ():
            if found := self._strongest(fitted, significant, list(find())):
                yield _note(*found, self._settings)
                return

    @cached_property
    def _cells(self) -> dict[str, tuple[Ints, list[object]]]:
        frame = self._study.metadata.frame
        own = {name: pd.factorize(frame[name].to_numpy()[self._study.rows]) for name in frame}
        return {str(name): (codes, list(values)) for name, (codes, values) in own.items()}

    def _groups(self) -> Iterator[_Suspect]:
        size = self._study.size
        for name in self._columns:
            if name in self._modelled or (self._like_units and not named_like_an_id(name)):
                continue
            codes, values = self._cells[name]
            if "" not in values and codes.min() >= 0 and 2 < len(values) <= 0.75 * size:
                yield _Suspect("strata", Level(name, codes))

    def _stretches(self) -> Iterator[_Suspect]:
        study, names = self._study, self._study.metadata.columns
        entries: list[tuple[str, ...]] = [(name,) for name in names if self._is_a_time(name)]
        for patterns in _LIKE_A_MAP:
            pair = [next(filter(each.fullmatch, names), "") for each in patterns]
            entries += [tuple(pair)] * all(pair)
        for columns in (each for each in entries if not self._near.intersection(each)):
            with suppress(DmanovaError):
                own = read_nearness(
                    study.metadata, study.rows, columns, self._settings.missing_values
                )
                count = 0 if np.isnan(own.values).any() else int(own.places.codes.max()) + 1
                for most in {_NEIGHBOURS, max(count // 8, _NEIGHBOURS)}:
                    if count >= _FEWEST_STRETCHES * most:
                        shared = own.places.stretches(most)
                        yield _Suspect("nearby", Level(own.name, shared))
                        for level in study.strata.levels(study.variables)[-1:]:
                            inside = joint_codes([level.units, shared], study.size)
                            if 2 * inside.max() < study.size:
                                yield _Suspect("nearby", Level(own.name, inside))

    def _is_a_time(self, name: str) -> bool:
        """A time that is a term beside strata is what was asked about. A series has even steps."""
        values = self._cells[name][1]
        if len(values) < _FEWEST_STRETCHES * _NEIGHBOURS:
            return False
        if name in self._modelled:
            return not self._study.strata and bool(_LIKE_A_TIME.search(name))
        if _LIKE_A_TIME.search(name) or ISO_DATE.fullmatch(str(values[0])):
            return True
        with suppress(ValueError, TypeError):
            steps = np.diff(np.sort(np.array(values, dtype=float)))
            return len(values) == self._study.size and bool(np.allclose(steps, steps[0]))
        return False

    def _strongest(
        self, fitted: MatrixFit, terms: Sequence[Term], suspects: Sequence[_Suspect]
    ) -> tuple[_Suspect, list[Term]] | None:
        held = {each: _held(fitted, terms, each.level) for each in suspects}
        ranked = sorted(
            (each for each in suspects if held[each]),
            key=lambda each: (-max(held[each].values()), each.level.count, each.level.name),
        )
        tried = list({each.level.units.tobytes(): each for each in ranked[::-1]}.values())
        tried = sorted(tried, key=ranked.index)[:_MOST_TRIED]
        best, found = math.log(_LEVEL / max(len(tried), 1)), None
        for each in tried:
            own = {term: fitted.omitted(term, each.level.units) for term in held[each]}
            inflated = [term for term in own if _matters(own[term], each)]
            if inflated and (log_p := _log_p(fitted, own[inflated[0]])) < best:
                best, found = log_p, (each, inflated)
        return found


def _held(fitted: MatrixFit, terms: Sequence[Term], level: Level) -> dict[Term, float]:
    """Return how much lies between the groups, of each term whose test may have overlooked them."""
    design, found = fitted.plan.plain, {}
    for term in terms:
        place = fitted.plan.placements[term]
        flipped = place.flipped if place.mixture and choose(term, place) == Route.FLIPPED else None
        # Where many units were followed, the course of time is what the term asks about.
        timed = any(_LIKE_A_TIME.search(factor.column) for factor in term.factors)
        asked = flipped and timed and _LIKE_A_TIME.search(level.name)
        if not (asked or (flipped or place.own).level.contains(level)):
            found[term] = level.holds(design.model.free @ design.hypotheses[term].contrast)
    return {term: share for term, share in found.items() if share >= HELD}


def _matters(omitted: Omitted, suspect: _Suspect) -> bool:
    """Stretches catch only a part of a drift. With groups, the p-value they leave is known."""
    if omitted.inflation < _WORTH_A_WARNING or suspect.parameter == "nearby":
        return omitted.inflation >= _WORTH_A_WARNING
    return omitted.inflation >= _SEVERAL_TIMES or omitted.term.ratio(()).log_p > math.log(_LEVEL)


def _log_p(fitted: MatrixFit, omitted: Omitted) -> float:
    left = fitted.fit.residual
    return omitted.log_p(effective_dimension(left.value, fitted.fit.residual_squares(), left.df))


def _note(suspect: _Suspect, terms: Sequence[Term], settings: Settings) -> Note:
    name, names = quote(suspect.level.name), listing(term.name for term in terms)
    entries = [*getattr(settings, suspect.parameter), suspect.level.name]
    remedy = f"--p-{suspect.parameter} {shlex.join(entries)}"
    if suspect.parameter == "nearby":
        return Note(
            f"Samples that are near in {name} are alike, both in {names} and in what the model "
            "leaves. So they are not independent, and the p-value can be far too small. If that "
            f"column says when or where they were taken, name it in 'nearby': {remedy}",
            warning=True,
        )
    return Note(
        f"Samples with the same {name} are alike, both in {names} and in what the model leaves. So "
        f"its {suspect.level.count:,} groups may be the real replicates, and the p-value can be "
        "far too small. If they are units, such as subjects, sites, dates or runs, name the "
        f"column in 'strata': {remedy}",
        warning=True,
    )
