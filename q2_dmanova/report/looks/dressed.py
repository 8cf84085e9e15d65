"""A record as people see it: with the user's labels, and one style for each group."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, TypeVar

import pandas as pd

from q2_dmanova.errors import join
from q2_dmanova.record import Constrained, Groups, Ordination, Record, Style, TermSummary
from q2_dmanova.report.looks.colours import styles_of

Shown = TypeVar("Shown", Ordination, Constrained)

_OF_GROUPS = ("group", "group-1", "group-2")
_UNTESTED = "#aab4bf"
"""The colour of a group that was lost whole, and so is only in the figure of depths."""


def dressed(result: Record) -> Record:
    return _Wardrobe(result).record(result)


class _Wardrobe:
    def __init__(self, result: Record) -> None:
        self._looks, self._within = result.looks, result.settings.pairwise_within or ""
        self._terms = {term.name: term for term in result.terms}
        self._styles: dict[str, dict[str, Style]] = {}
        for term in result.terms:
            for groups in term.groups:
                self._column_styles(groups)

    def record(self, result: Record) -> Record:
        renamed, depths = bool(self._looks.columns or self._looks.levels), result.depths
        return replace(
            result,
            tables={s: self._table(t) for s, t in result.tables.items()}
            if renamed
            else result.tables,
            terms=list(map(self._summary, result.terms)),
            ordinations=[
                replace(
                    self._shown(each),
                    arrows=tuple(replace(one, name=self._term(one.name)) for one in each.arrows),
                )
                for each in result.ordinations
            ],
            constrained=list(map(self._shown, result.constrained)),
            spreads=[
                replace(e, term=self._term(e.term), groups=self._cells(e.term, e.groups))
                for e in result.spreads
            ],
            fadings=[replace(each, name=self._column(each.name)) for each in result.fadings],
            parts={name: self.record(each) for name, each in result.parts.items()},
            combined=result.combined and self.record(result.combined),
            depths=depths and replace(depths, groups=list(map(self._groups, depths.groups))),
        )

    def _column(self, column: str) -> str:
        return self._looks.columns.get(column, column)

    def _level(self, column: str, level: str) -> str:
        return self._looks.levels.get(column, {}).get(level, level)

    def _factor(self, name: str, column: str) -> str:
        """In `log(dose)`, only the column changes."""
        function, bracket, rest = name.partition("(") if name != column else ("", "", name)
        return function + bracket + rest.replace(column, self._column(column), 1)

    def _term(self, name: str) -> str:
        factors = self._terms[name].factors if name in self._terms else ()
        if not any(column in self._looks.columns for _, column in factors):
            return name
        return " × ".join(self._factor(*each) for each in factors)

    def _quantity(self, term: TermSummary, name: str) -> str:
        labels = {own: self._factor(own, column) for own, column in term.factors}
        return " × ".join(labels.get(each, self._column(each)) for each in name.split(" × "))

    def _column_styles(self, groups: Groups) -> dict[str, Style]:
        if groups.column not in self._styles:
            chosen = self._looks.colours.get(groups.column, {})
            self._styles[groups.column] = styles_of(groups, chosen)
        return self._styles[groups.column]

    def _groups(self, groups: Groups) -> Groups:
        styles = self._column_styles(groups)
        return Groups(
            tuple(self._level(groups.column, name) for name in groups.names),
            groups.codes,
            self._column(groups.column),
            tuple(styles.get(name, Style(len(styles), _UNTESTED, 0)) for name in groups.names),
            groups,
        )

    def _cells(self, term: str, cells: Groups) -> Groups:
        """A cell of an interaction has the colour of its group in the column that has the most."""
        factors = self._terms[term].groups
        if len(factors) < 2:
            return self._groups(cells)
        parts = [_split(name, factors) for name in cells.names]
        own = [[self._styles[f.column][n] for f, n in zip(factors, p, strict=True)] for p in parts]
        first, *_, last = sorted(range(len(factors)), key=lambda at: len(factors[at].names))
        order = sorted(range(len(own)), key=lambda at: [each.place for each in own[at]])
        places = {code: place for place, code in enumerate(order)}
        return Groups(
            tuple(self._cell(term, name) for name in cells.names),
            cells.codes,
            self._term(term),
            tuple(Style(places[at], e[last].colour, e[first].place) for at, e in enumerate(own)),
            cells,
        )

    def _cell(self, term: str, name: str) -> str:
        factors = self._terms[term].groups if term in self._terms else ()
        if not (parts := _split(name, factors)):
            return name
        labels = [self._level(f.column, part) for f, part in zip(factors, parts, strict=True)]
        return name if labels == parts else ", ".join(labels)

    def _shown(self, shown: Shown) -> Shown:
        return replace(
            shown,
            term=self._term(shown.term),
            groups=shown.groups and self._cells(shown.term, shown.groups),
            factors=tuple(map(self._groups, shown.factors)),
            shapes=shown.shapes and self._groups(shown.shapes),
            value_label=self._quantity(self._terms[shown.term], shown.value_name),
        )

    def _summary(self, term: TermSummary) -> TermSummary:
        return replace(
            term,
            name=self._term(term.name),
            adjusted_for=tuple(self._column(self._term(each)) for each in term.adjusted_for),
            quantity=term.quantity and self._quantity(term, term.quantity),
            groups=tuple(map(self._groups, term.groups)),
            cells=term.cells and self._cells(term.name, term.cells),
        )

    def _table(self, table: pd.DataFrame) -> pd.DataFrame:
        if table.index.name != "term":
            return table
        changes: dict[str, Callable[[str, str], str]] = dict.fromkeys(_OF_GROUPS, self._cell) | {
            "within": lambda _, level: self._level(self._within, level),
            "copy-of": lambda _, name: self._term(name),
            "higher-in": self._direction,
            "coefficient": self._coefficient,
        }
        columns: dict[str, Any] = {
            name: list(map(change, table.index, table[name]))
            for name, change in changes.items()
            if name in table
        }
        return table.assign(**columns).rename(index=self._term)

    def _direction(self, term: str, text: str) -> str:
        if not (quantity := self._terms[term].quantity):
            return self._cell(term, text)
        label = self._quantity(self._terms[term], quantity)
        cell, ending, _ = text.rpartition(f", at high {quantity}")
        return (
            f"{self._cell(term, cell)}, at high {label}"
            if ending
            else text[: -len(quantity)] + label * bool(text)
        )

    def _coefficient(self, term: str, text: str) -> str:
        cells, named = getattr(self._terms.get(term), "cells", None), partial(self._cell, term)
        for one, other in combinations_with_replacement(cells.names if cells else (), 2):
            if one == other and text == f"within {one}":
                return f"within {named(one)}"
            if text == f"between {one} and {other}":
                return f"between {join([named(one), named(other)])}"
        return f"difference in {self._term(term)}" if text == f"difference in {term}" else text


def _split(name: str, factors: Sequence[Groups]) -> list[str]:
    """Return the groups that a cell crosses, or nothing if it is no cell. They may hold colons."""
    if len(factors) < 2:
        return [name] if factors and name in factors[0].names else []
    for level in factors[0].names:
        if name.startswith(f"{level}:") and (rest := _split(name[len(level) + 1 :], factors[1:])):
            return [level, *rest]
    return []
