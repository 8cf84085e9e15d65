"""What an analysis found: all that the report needs, and no more."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from q2_dmanova.parameters import Settings
from q2_dmanova.record.counts import Depths, Recipe
from q2_dmanova.record.replicates import Replicates as Replicates
from q2_dmanova.record.replicates import Units as Units
from q2_dmanova.record.samples import Arrow as Arrow
from q2_dmanova.record.samples import Constrained as Constrained
from q2_dmanova.record.samples import Fading as Fading
from q2_dmanova.record.samples import Groups as Groups
from q2_dmanova.record.samples import Looks as Looks
from q2_dmanova.record.samples import Ordination as Ordination
from q2_dmanova.record.samples import Spread as Spread
from q2_dmanova.record.samples import Style as Style

if TYPE_CHECKING:
    import pandas as pd

    from q2_dmanova.core.arrays import Floats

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
    factors: tuple[tuple[str, str], ...] = ()
    """The name of each, and its column."""
    groups: tuple[Groups, ...] = ()
    """Those of each categorical factor, with no samples."""
    cells: Groups | None = None
    """The combinations of those that occur."""

    @property
    def small(self) -> bool:
        return self.log10_smallest_p > math.log10(SMALL_STUDY_FLOOR) + 1e-9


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
    recipes: list[Recipe] = field(default_factory=list)
    """How the distances were made, where that is known."""
    parts: dict[str, Record] = field(default_factory=dict)
    """In `beta-diversity`, what `dmanova` found on each metric."""
    combined: Record | None = None
    """And what `emanova` found on all of them."""
    depths: Depths | None = None
    looks: Looks = field(default_factory=Looks)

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
