"""The entries of 'nearby': columns that say when or where a sample was taken."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.mixed.components import Places
from q2_dmanova.design.tokens import column_named
from q2_dmanova.errors import DmanovaError, quote, unknown_column

EARTH_RADIUS = 6371.0
LATITUDE = re.compile(r"(.*[^a-z])?lat(itude)?([^a-z].*)?|decimallatitude", re.I)
LONGITUDE = re.compile(r"(.*[^a-z])?(long?|lng|longitude)([^a-z].*)?|decimallongitude", re.I)


@dataclass(frozen=True, eq=False)
class Nearness:
    """One entry, such as `day` or `east:north`."""

    columns: tuple[str, ...]
    values: Floats
    """A row for each sample. Dates are in days."""
    dated: bool = False

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @cached_property
    def angles(self) -> tuple[int, int] | None:
        """Return which column is the latitude and which the longitude, if they are those."""
        for north, east in [(0, 1), (1, 0)] if len(self.columns) == 2 else []:
            if LATITUDE.fullmatch(self.columns[north]) and LONGITUDE.fullmatch(self.columns[east]):
                return north, east
        return None

    @property
    def unit(self) -> str:
        """Return that of its gaps, where it is known."""
        return "km" if self.angles else "days" * self.dated

    @cached_property
    def places(self) -> Places:
        """On the globe, a gap is the straight line through it, for which a bell is a covariance."""
        if not self.angles:
            return Places(self.values + 0.0)
        north, east = np.radians(self.values[:, self.angles]).T
        points = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        return Places(np.round(EARTH_RADIUS * np.column_stack(points), 9) + 0.0)

    def take(self, samples: Ints) -> Nearness:
        return replace(self, values=self.values[samples])


def parse_nearby(
    entries: Sequence[str], columns: Collection[str], notes: list[str]
) -> list[tuple[str, ...]]:
    """Return the columns of each entry, in an order that does not follow the one given."""
    found = {}
    for entry in entries:
        whole, names = column_named(entry, columns, notes), []
        for part in [whole] if whole else entry.split(":"):
            if (column := column_named(part.strip().strip("`"), columns, notes)) is None:
                raise unknown_column(part.strip(), columns)
            names.append(column)
        if len(set(names)) < len(names):
            raise DmanovaError(f"'nearby' names a column twice in {quote(entry)}.")
        found[frozenset(names)] = tuple(names)
    return sorted(found.values())
