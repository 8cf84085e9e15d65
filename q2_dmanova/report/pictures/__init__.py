"""Choose a report's figures, and give each a name and a caption. None is drawn until asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from q2_dmanova.record import Record
from q2_dmanova.report.looks.dressed import dressed
from q2_dmanova.report.pictures import of_samples, of_tables
from q2_dmanova.report.pictures.picture import Picture as Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_OF_A_KIND = 12
_SECTIONS: dict[str, Callable[[Record], Iterator[Picture]]] = {
    "effects": of_tables.effects,
    "pcoa": partial(of_samples.ordinations, kind="pcoa"),
    "nmds": partial(of_samples.ordinations, kind="nmds"),
    "shepards": of_samples.shepards,
    "dbrda": partial(of_samples.ordinations, kind="dbrda"),
    "constrained": of_samples.constrained,
    "depths": of_tables.depths,
    "fadings": of_tables.fadings,
    "spreads": of_tables.spreads,
    "pairs": of_tables.pairs,
    "components": of_tables.components,
    "spectrum": of_tables.spectrum,
    "forests": of_tables.forests,
    "powers": of_tables.powers,
    "features": of_tables.features,
    "biplots": of_samples.biplots,
}


def pictures_of(shown: Record) -> dict[str, list[Picture]]:
    """Return the figures of each section of the page, for a record that is dressed."""
    return {name: list(islice(each(shown), _MOST_OF_A_KIND)) for name, each in _SECTIONS.items()}


class Figures(Mapping[str, "Figure"]):
    """Figures by the names of their files. Each is drawn when it is first asked for."""

    def __init__(self, result: Record) -> None:
        sections = pictures_of(dressed(result)).values()
        self._pictures = {each.name: each for own in sections for each in own}
        self._drawn: dict[str, Figure] = {}

    def __getitem__(self, name: str) -> Figure:
        if name not in self._drawn:
            self._drawn[name] = self._pictures[name].draw()
        return self._drawn[name]

    def __contains__(self, name: object) -> bool:
        return name in self._pictures

    def __iter__(self) -> Iterator[str]:
        return iter(self._pictures)

    def __len__(self) -> int:
        return len(self._pictures)

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {each.title}" for name, each in self._pictures.items())
