"""Communities as points, which a design can draw, offset and shift."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.validation import cohorts
from q2_dmanova.core.arrays import Floats, Ints

TOOLS = Path(__file__).parents[3] / "shared" / "tools"


@dataclass(frozen=True, eq=False)
class Communities:
    adults: Floats
    """One sample of each."""
    infants: Floats
    series: list[Ints]
    """Each infant's rows, in order of age."""

    def some_adults(self, count: int, generator: np.random.Generator) -> Floats:
        return self.adults[generator.choice(len(self.adults), count, replace=False)]

    def visits(self, counts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        """Draw an infant for each count, and as many of its samples in order of age."""
        enough = [each for each in self.series if len(each) >= counts.max()]
        rows = [
            enough[at][np.sort(generator.choice(len(enough[at]), count, replace=False))]
            for at, count in zip(generator.permutation(len(enough)), counts, strict=False)
        ]
        return self.infants[np.concatenate(rows)], np.repeat(np.arange(len(counts)), counts)


def shared_designs() -> Any:
    """Return `designs.py`, which lies beside the studies that we may not ship."""
    if str(TOOLS) not in sys.path:
        sys.path.append(str(TOOLS))
    return import_module("designs")


@cache
def real() -> Communities:
    """Return the HITChip atlas's adults and ECAM's infants, by their Bray-Curtis distances."""
    sheet, everyone, infants, series = shared_designs().studies()
    return Communities(everyone[~sheet["subject"].duplicated()], infants, series)


@cache
def made_up() -> Communities:
    def points(cohort: cohorts.Cohort) -> Floats:
        values, vectors = np.linalg.eigh(cohort.gower)
        return np.asarray(vectors[:, -150:] * np.sqrt(values[-150:]))

    followed = cohorts.drifting()
    series = [np.flatnonzero(followed.subject == each) for each in np.unique(followed.subject)]
    return Communities(points(cohorts.independent()), points(followed), series)
