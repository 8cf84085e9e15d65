"""One figure of a report, before it is drawn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from q2_dmanova.report import painter

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    name: str
    """The stem of its files, which is never made from the user's text."""
    title: str
    caption: str
    drawer: str
    """A module of `figures/` and a function in it, which takes the `arguments`."""
    arguments: Mapping[str, Any]
    data: str | pd.DataFrame
    """The name of the table that holds what is drawn, or a table of its own."""
    term: str = ""

    @property
    def data_file(self) -> str:
        return f"{self.data if isinstance(self.data, str) else self.name}.tsv"

    def draw(self) -> Figure:
        return painter.draw(self.drawer, self.arguments)
