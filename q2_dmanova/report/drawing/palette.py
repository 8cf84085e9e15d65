"""The colour and the shape of each group, as Matplotlib takes them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, to_hex
from matplotlib.lines import Line2D

from q2_dmanova.record import Groups
from q2_dmanova.report.drawing.style import MARKERS, MUTED, SHAPES

SCALE = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 64)))
"""Without the palest yellow, which is lost on white."""


@dataclass(frozen=True)
class Palette:
    groups: Groups
    plain: bool = False
    """Whether the shapes tell something else, so that a key shows the colours alone."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.groups.names

    @cached_property
    def order(self) -> list[int]:
        """Return the groups' codes, as a key lists them."""
        return sorted(range(len(self.names)), key=lambda code: self.groups.styles[code].place)

    @property
    def on_a_scale(self) -> bool:
        colours = [each.colour for each in self.groups.styles]
        return len(set(colours)) == len(colours) and not any(isinstance(e, str) for e in colours)

    def colour(self, code: int) -> str:
        colour = self.groups.styles[code].colour
        return to_hex(colour if isinstance(colour, str) else SCALE(colour))

    def marker(self, code: int) -> str:
        return MARKERS[0 if self.plain else self.groups.styles[code].shape % len(MARKERS)]

    def keys(self) -> tuple[list[Any], list[str]]:
        handles = [
            Line2D([], [], ls="", marker=self.marker(code), color=self.colour(code))
            for code in self.order
        ]
        return handles, [self.names[code] for code in self.order]

    def shape(self, code: int) -> str:
        """Return a group's marker, where its column has the shapes to itself."""
        return SHAPES[self.order.index(code) % len(SHAPES)]

    def shape_keys(self) -> tuple[list[Any], list[str]]:
        handles = [Line2D([], [], ls="", marker=self.shape(c), color=MUTED) for c in self.order]
        return handles, [self.names[code] for code in self.order]
