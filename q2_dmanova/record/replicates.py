"""What a test took for independent, and what its units are called."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from q2_dmanova.errors import counted, join

_REGULAR = (
    "subject patient participant individual animal infant volunteer donor host twin pair couple "
    "household litter cage tank pen plot farm herd site location centre center block run plate "
    "lane project specimen unit date day week month year visit period reactor lake pond reef cow"
)
_PLURALS = {noun: f"{noun}s" for noun in _REGULAR.split()} | {
    "person": "people",
    "mouse": "mice",
    "child": "children",
    "family": "families",
    "colony": "colonies",
    "batch": "batches",
    "fish": "fish",
}
_ENDING = re.compile(r"[^a-z]?(id|no|number)$")


@dataclass(frozen=True)
class Units:
    column: str
    """Of the strata; empty for the samples themselves."""
    count: int

    @property
    def _noun(self) -> str:
        name = self.column.lower()
        last = re.split(r"[^a-z]+", _ENDING.sub("", name))[-1]
        noun = "subject" if last == "study" and last != name else last
        return noun if noun in _PLURALS and ":" not in name else "unit"

    def _with_column(self, noun: str) -> str:
        if self._noun == self.column.lower():
            return noun
        return f"{noun} of {self.column}" if self._noun == "unit" else f"{noun} ({self.column})"

    @property
    def plural(self) -> str:
        """Write `cage_id` as "cages (cage_id)"."""
        return self._with_column(_PLURALS[self._noun]) if self.column else "samples"

    @property
    def each(self) -> str:
        return self._with_column(f"each {self._noun}")

    @property
    def counted(self) -> str:
        return counted(self.count, self._with_column(self._noun), self.plural)


@dataclass(frozen=True)
class Replicates:
    route: str
    """The row of the table of tests in `docs/methods.md`."""
    units: Units
    blocks: Units | None = None
    """The coarser units within which they lie."""
    across: bool = True
    within: bool = False
    """Whether differences between the units counted, and whether changes inside them did."""
    crossed: tuple[Units, ...] = ()
    nearby: tuple[str, ...] = ()
    """The other labels, and the times and places, that the model allowed for."""

    @property
    def cell(self) -> str:
        """Return it as `tested-across` has it."""
        return self.described(
            lambda units: f"{units.count} {units.column or 'samples'}", lambda units: units.column
        )

    def described(self, many: Callable[[Units], str], one: Callable[[Units], str]) -> str:
        """Take the words for all of some units, and for any one of them."""
        said = f"across{' and within' * self.within} {many(self.units)}"
        if not self.across:
            said = f"within {one(self.units)}"
        elif self.blocks:
            said = f"{said} " * bool(self.units.column) + f"within {one(self.blocks)}"
        others = [*(each.column for each in self.crossed), *self.nearby]
        return said + f", allowing for {join(others)}" * bool(others)
