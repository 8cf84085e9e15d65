"""A feature table: the counts of each feature in each sample."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.inputs.features.lineages import Lineage
from q2_dmanova.inputs.ids import check_unique
from q2_dmanova.record import Note

COUNTS_ADVICE = "Give counts or proportions before any transform, with 0 for an absent feature."

Paths = list[tuple[str, ...]]


class Format(Enum):
    """The tables whose own definition says how their rows lie inside one another."""

    KRAKEN = "a Kraken report"
    BRACKEN = "Bracken's table"
    PROFILE = "a profile of clades, as MetaPhlAn and Kraken write"
    MOTHUR = "mothur's summary of taxa"
    HUMANN = "HUMAnN's table"


@dataclass(frozen=True)
class FeatureTable:
    values: Any
    """A sparse matrix, with a row for each sample."""
    samples: list[str]
    features: list[str]
    described: str
    lineages: Sequence[Lineage] | None = None
    paths: Sequence[tuple[str, ...]] | None = None
    """Each feature's place in a hierarchy. One that begins another's may contain it."""
    names: Sequence[str] | None = None
    """What to call the features, where that is not their lineage's lowest name."""
    rank: str = ""
    """The rank to which the features were reduced."""
    notes: tuple[Note, ...] = ()
    format: Format | None = None
    own: Any = None
    """Like `values`: the reads that went no lower than each row, if the table says."""

    def take(self, places: Ints | Sequence[int]) -> FeatureTable:
        """Keep some of the features."""

        def some(each: Sequence[Any] | None) -> Any:
            return None if each is None else [each[at] for at in places]

        return replace(
            self,
            values=self.values[:, np.asarray(places, dtype=np.intp)],
            features=some(self.features),
            lineages=some(self.lineages),
            paths=some(self.paths),
            names=some(self.names),
            own=None,
        )

    def of_samples(self, places: Ints) -> FeatureTable:
        """Keep some of the samples, and the features that occur in them."""
        values = self.values.tocsr()[places]
        values.eliminate_zeros()
        own = replace(self, values=values, samples=[self.samples[at] for at in places], own=None)
        occurring = np.flatnonzero(values.getnnz(axis=0))
        return own.take(occurring.tolist()) if len(occurring) < len(self.features) else own

    def noting(self, *notes: Note) -> FeatureTable:
        return replace(self, notes=(*self.notes, *notes))

    def check(self) -> None:
        """Refuse repeated IDs, and counts that are missing or negative."""
        check_unique(self.samples, self.described)
        if len(set(self.features)) < len(self.features) or "" in self.features:
            repeated = [name for name, count in Counter(self.features).items() if count > 1]
            found = f"repeats {listing(repeated)}" if any(repeated) else "has one with none"
            raise DmanovaError(
                f"{self.described} needs a distinct ID for each feature, but {found}."
            )
        cells = self.values.tocoo()
        for at in np.flatnonzero(~(np.isfinite(cells.data) & (cells.data >= 0)))[:1]:
            value = cells.data[at]
            found = f"the negative count {value:g}" if value < 0 else "no finite count"
            raise DmanovaError(
                f"{self.described} has {found} for {quote(self.features[cells.col[at]])} "
                f"in sample {quote(self.samples[cells.row[at]])}.",
                COUNTS_ADVICE,
            )
