"""A colour and a shape for each group. Groups that have an order get colours that have one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, to_hex
from matplotlib.lines import Line2D

from q2_dmanova.record import Groups
from q2_dmanova.report.drawing.style import COLOURS, MARKERS
from q2_dmanova.report.order import level_order

SCALE = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 64)))
"""Without the palest yellow, which is lost on white."""


@dataclass(frozen=True)
class Palette:
    names: tuple[str, ...]
    order: list[int]
    """The groups' codes, as a key lists them."""
    ordered: bool

    @classmethod
    def of(cls, groups: Groups) -> Palette:
        order = level_order(groups.names, groups.column)
        return cls(groups.names, order or list(range(len(groups.names))), bool(order))

    def colour(self, code: int) -> str:
        if self.ordered:
            return to_hex(SCALE(self.order.index(code) / (len(self.order) - 1)))
        return COLOURS[code % len(COLOURS)]

    def marker(self, code: int) -> str:
        if self.ordered and len(self.order) > len(COLOURS):
            return MARKERS[0]
        return MARKERS[self.order.index(code) % len(MARKERS)]

    def keys(self) -> tuple[list[Any], list[str]]:
        handles = [
            Line2D([], [], ls="", marker=self.marker(code), color=self.colour(code))
            for code in self.order
        ]
        return handles, [self.names[code] for code in self.order]
