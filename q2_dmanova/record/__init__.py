"""What an analysis found: all that the report needs, and no more."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from q2_dmanova.parameters import Settings
from q2_dmanova.record.replicates import Replicates as Replicates
from q2_dmanova.record.replicates import Units as Units

if TYPE_CHECKING:
    import pandas as pd

    from q2_dmanova.core.arrays import Floats, Ints
    from q2_dmanova.core.spectra.principal import PrincipalAxes

SIGNIFICANCE = 0.05
SMALL_STUDY_FLOOR = 0.01
"""Where no p-value could be below this, the parametric one is shown beside it."""
LEADING_FEATURES = 12
"""How many of a term's features are described one by one."""


@dataclass(frozen=True)
class Note:
    """Something that the reader should know, such as a guess at what a file meant.

    A warning is a doubt that could change the conclusion, and says what to do.
    """

    text: str
    warning: bool = False
    answer: bool = False
    """Whether it is a part of the answer, to be shown beside the terms' sentences."""
    detail: bool = False
    """Whether it asks for nothing, and so stands only at the foot of the report."""

    def __str__(self) -> str:
        return f"{'Warning' if self.warning else 'Note'}: {self.text}"


@dataclass(frozen=True)
class TermSummary:
    """How one term was read and tested."""

    name: str
    kind: str
    """In words, such as "3 groups: gut (8), palm (17) and tongue (9)"."""
    adjusted_for: tuple[str, ...]
    draws: int = 0
    """How many arrangements were listed, or drawn for the p-value or for its check."""
    log10_smallest_p: float = -math.inf
    doubtful: bool = False
    """In a screen, whether the row's note holds a warning."""
    units: str = ""
    """What the robust test flips or `frm` resamples, such as "43 studyid"."""
    allowing_for: str = ""
    """Where the robust test has to confirm the p-value, what it allows for: spread or drift."""
    method_wording: str = ""
    """How its p-value was found, as a template for the methods paragraph."""
    replicates: Replicates | None = None
    quantity: str = ""
    """The name of its numeric part, if it has one."""
    method: str = ""
    untested: str = ""
    """Why it has no test, to follow its name."""

    @property
    def small(self) -> bool:
        return self.log10_smallest_p > math.log10(SMALL_STUDY_FLOOR) + 1e-9


@dataclass(frozen=True)
class Groups:
    names: tuple[str, ...]
    codes: Ints
    column: str = ""

    def centroids(self, points: Floats) -> Floats:
        """Return the mean of each group's points."""
        import numpy as np

        sums = np.column_stack([np.bincount(self.codes, axis) for axis in points.T])
        return sums / np.bincount(self.codes)[:, None]


@dataclass(frozen=True)
class Ordination:
    """The samples on the first two principal axes of the distances, marked by one term."""

    term: str
    coordinates: Floats
    shares: tuple[float, float]
    """Each axis's share of the positive eigenvalues, as QIIME gives it."""
    groups: Groups | None
    centroids: Floats | None
    values: Floats | None
    """The term's numeric part, if it has one."""
    value_name: str
    factors: tuple[Groups, ...] = ()
    """The groups of each of the term's columns, which `groups` crosses."""
    ids: Sequence[str] = ()
    estimated: bool = False
    """Whether the sum of the positive eigenvalues is an estimate, good to a few parts in 100."""
    axes: PrincipalAxes | None = None

    def exact(self) -> Ordination:
        """Replace the estimates, if that can be done. It may take a second."""
        if not self.axes:
            return self
        points, shares = self.axes.found
        points = points * (1 - 2 * ((points * self.coordinates).sum(axis=0) < 0))
        centroids = self.groups.centroids(points) if self.groups else None
        return replace(
            self, coordinates=points, shares=shares, centroids=centroids, estimated=False, axes=None
        )


@dataclass(frozen=True)
class Constrained:
    """The samples along the one or two axes on which a term has its effect."""

    term: str
    eigenvalues: Floats
    fitted: Floats
    """Their scores, as dbRDA gives them."""
    held_out: Floats
    """Their scores on the axes of the study without their own unit. These are the ones to show."""
    shares: tuple[float, ...]
    """Each axis's share of the whole variation."""
    groups: Groups | None
    values: Floats | None
    value_name: str
    units: Ints | None
    """Each sample's unit, where those have several."""
    factors: tuple[Groups, ...] = ()
    ids: Sequence[str] = ()


@dataclass(frozen=True)
class Spread:
    """How far the samples lie from the centres of their groups, and the test of that."""

    term: str
    groups: Groups
    distances: Floats
    f: float
    log_p: float
    df: int
    residual_df: int
    across: str
    log_permdisp_p: float
    """vegan's test, to which `f` and the df belong."""
    replicates: Ints
    """How many independent samples or units each group has."""
    spreads: Floats
    """A row for each group: the root of its variance, and the two ends of an interval."""
    noun: str
    """What a replicate is: a sample or a unit."""

    @property
    def log10_p(self) -> float:
        return self.log_p / math.log(10)

    @property
    def log10_permdisp_p(self) -> float:
        return self.log_permdisp_p / math.log(10)


@dataclass(frozen=True)
class Fading:
    """How the likeness of two samples fades with their gap, along one entry of 'nearby'."""

    name: str
    unit: str
    """Of the gap, where it is known."""
    units: Units | None
    """Those that may each drift in their own way."""
    table: Floats
    """For each bin of pairs: whether they share a unit, their gap, count, likeness and its fit."""


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """All that an action found.

    `table` is the main table, indexed by term. `tables` has every table by the stem of
    its file, each indexed by its first column. `notes` says what was left out and what
    to doubt.
    """

    action: str
    settings: Settings
    samples: int
    tables: dict[str, pd.DataFrame]
    notes: list[Note]
    terms: list[TermSummary]
    ordinations: list[Ordination] = field(default_factory=list)
    spreads: list[Spread] = field(default_factory=list)
    eigenvalues: Floats | None = None
    """Those of the Gower matrix, where the report shows them."""
    constrained: list[Constrained] = field(default_factory=list)
    scaling: str = ""
    """How a feature table was made into distances, as a sentence."""
    distance: str = ""
    """The name of the distance, where it is known and there is one."""
    rank: str = ""
    """The rank to which a feature table was reduced."""
    small_pairs: frozenset[int] = frozenset()
    """The rows of the table of pairs whose p-value cannot be below `SMALL_STUDY_FLOOR`."""
    fadings: list[Fading] = field(default_factory=list)

    @property
    def table(self) -> pd.DataFrame:
        return self.tables["results"]

    @property
    def linked(self) -> bool:
        """Say whether any test took some samples to belong together."""
        return any(term.replicates for term in self.terms)

    @property
    def messages(self) -> list[Note]:
        """Return the notes that a user has to read, with the warnings first."""
        asking = [n for n in self.notes if n.warning or not (n.answer or n.detail)]
        return sorted(asking, key=lambda note: not note.warning)
