"""Match the samples to their metadata, and keep those that the model can use."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Flags, Ints
from q2_dmanova.design.strata import Links, Strata
from q2_dmanova.design.tokens import Factor
from q2_dmanova.design.transforms import transformed
from q2_dmanova.design.variables import Variable
from q2_dmanova.errors import DmanovaError, counted, join, listing, quote
from q2_dmanova.inputs.ids import near_miss, rewritten_by_r
from q2_dmanova.inputs.matrices.source import FEWEST_SAMPLES
from q2_dmanova.inputs.memory import require_memory
from q2_dmanova.inputs.metadata import where
from q2_dmanova.inputs.metadata.columns import read_variable
from q2_dmanova.inputs.metadata.places import read_nearness
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note

_BYTES_FOR_TWO_PLACES = 160
"""The least that a model with 'nearby' holds for each pair of them."""


@dataclass(frozen=True)
class Study:
    """The samples that are analysed, in the order of the distance matrix."""

    metadata: Metadata
    samples: Ints
    """Their places in the distance matrix."""
    rows: Ints
    """Their places in the metadata."""
    variables: dict[Factor, Variable]
    dropped: dict[str, str]
    """Why each of the other samples was left out."""
    notes: list[Note]
    strata: Strata = field(default_factory=Strata)

    @property
    def size(self) -> int:
        return len(self.samples)

    @cached_property
    def ids(self) -> list[str]:
        return self.metadata.frame.index[self.rows].tolist()

    @cached_property
    def order(self) -> Ints:
        """Return the samples' places when sorted by ID."""
        return np.array(sorted(range(self.size), key=self.ids.__getitem__), dtype=np.intp)

    def take(self, places: Ints, notes: list[Note]) -> Study:
        """Keep some of the samples, which must have a value for every variable."""
        variables = {factor: variable.take(places) for factor, variable in self.variables.items()}
        strata = self.strata.take(places)
        samples, rows = self.samples[places], self.rows[places]
        return Study(self.metadata, samples, rows, variables, self.dropped, notes, strata)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the table of dropped samples, if there are any."""
        ids = pd.Index(list(self.dropped), name="sample-id")
        table = pd.DataFrame({"reason": list(self.dropped.values())}, index=ids)
        return {"dropped": table} if self.dropped else {}


def match_samples(
    ids: Sequence[str], metadata: Metadata, settings: Settings, holder: str = "distance matrix"
) -> Study:
    """Find each sample's row in the metadata, by ID."""
    rows = metadata.frame.index.get_indexer(pd.Index(ids, dtype=object))
    notes = list(metadata.notes)
    if rows.min() < 0 and (renamed := rewritten_by_r(ids, list(metadata.frame.index))):
        rows = metadata.frame.index.get_indexer(
            pd.Index([renamed.get(i, i) for i in ids], dtype=object)
        )
        one, other = next(iter(renamed.items()))
        notes.append(
            Note(
                f"{counted(len(renamed), 'sample')} matched the metadata only as R rewrites IDs, "
                f"such as {quote(one)} to {quote(other)}."
            )
        )
    absent = [ids[place] for place in np.flatnonzero(rows < 0).tolist()]
    if absent:
        unused = metadata.frame.index.difference(pd.Index(ids, dtype=object))
        hint = near_miss(absent, list(unused))
        if len(absent) == len(ids):
            raise DmanovaError(
                f"No sample of the {holder} is in the metadata. The {holder.split()[-1]} has "
                f"{listing(ids, 3)}; the metadata has {listing(unused, 3) or 'no rows'}.{hint}"
            )
        problem = (
            f"The metadata has no row for {len(absent):,} of the {len(ids):,} samples in the "
            f"{holder}: {listing(absent)}.{hint}"
        )
        if not settings.ignore_missing_samples:
            raise DmanovaError(
                f"{problem} Add the rows, or set 'ignore-missing-samples' to leave them out."
            )
        notes.append(Note(f"{problem} Those samples were left out.", bool(hint), detail=True))
    samples = np.flatnonzero(rows >= 0)
    dropped = dict.fromkeys(absent, "not in the metadata")
    study = Study(metadata, samples, rows[samples], {}, dropped, notes)
    return _selected(study, settings.where) if settings.where else study


def _selected(study: Study, condition: str) -> Study:
    """Keep the samples that meet 'where'."""
    meets, notes = where.meeting(study.metadata, condition)
    kept = np.flatnonzero(meets[study.rows])
    count = f"'where' keeps {len(kept):,} of the {study.size:,} samples"
    if len(kept) < FEWEST_SAMPLES:
        raise DmanovaError(
            f"{count}, and a test needs at least {FEWEST_SAMPLES}.",
            where.holdings(study.metadata, condition),
        )
    return study.take(kept, [*study.notes, Note(f"{count}.", detail=True), *notes])


def complete_cases(
    study: Study, factors: Sequence[Factor], settings: Settings, links: Links
) -> Study:
    """Read the factors' columns, and keep the samples that have a value in all of them."""
    variables, notes = {}, list(study.notes)
    units = {name: Factor(name, as_groups=True) for label in links.labels for name in label.columns}
    for factor in dict.fromkeys([*factors, *units.values()]):
        variables[factor], remarks = read_variable(
            study.metadata, study.rows, factor, settings.missing_values
        )
        notes += remarks
    gaps = {v.name: v.missing for v in variables.values() if v.missing.any()}
    nearby = [
        read_nearness(study.metadata, study.rows, columns, settings.missing_values)
        for columns in links.nearby
    ]
    for each in nearby:
        own = zip(each.columns, np.isnan(each.values.T), strict=True)
        gaps |= {name: missing for name, missing in own if missing.any()}
    incomplete = np.any([np.zeros(study.size, dtype=bool), *gaps.values()], axis=0)
    dropped = dict(study.dropped)
    for place in np.flatnonzero(incomplete):
        lacking = ", ".join(name for name, missing in gaps.items() if missing[place])
        dropped[study.ids[place]] = f"missing {lacking}"
    refuse_gaps(study, gaps, settings)
    counts = _gap_counts(gaps)
    kept = np.flatnonzero(~incomplete)
    if len(kept) < FEWEST_SAMPLES:
        cause = f" Of the {study.size:,} samples, {counts}." if gaps else ""
        raise DmanovaError(
            f"Too few samples can be used: {len(kept)}, where a test needs at least "
            f"{FEWEST_SAMPLES}.{cause}"
        )
    if gaps:
        lost = study.size - len(kept)
        many = lost > study.size / 5
        notes.append(
            Note(
                f"Missing values removed {counted(lost, 'sample')} of {study.size:,}: {counts}. "
                "dropped.tsv names them."
                + " To keep them, fill in the values, or do without that column."
                * many,
                warning=many,
                detail=True,
            )
        )
    grouping = Strata(links.labels, {n: variables[f] for n, f in units.items()}, tuple(nearby))
    used = {factor: variables[factor] for factor in factors}
    whole = replace(study, variables=used, dropped=dropped, strata=grouping)
    study = whole.take(kept, list(dict.fromkeys(notes)))
    changed = {f: transformed(f, each, study.ids) for f, each in study.variables.items()}
    study = replace(study, variables=changed)
    return replace(study, notes=[*study.notes, *_link_notes(study, settings)])


def _link_notes(study: Study, settings: Settings) -> Iterator[Note]:
    """Say how 'strata' and 'nearby' were read, and refuse at once more places than can be held."""
    if study.strata.labels and not study.strata.levels(study.variables):
        yield Note(
            "'strata' changes nothing: it does not put these samples into groups.", detail=True
        )
    for each in study.strata.nearby:
        name, count = quote(each.name), int(each.places.codes.max()) + 1
        work = f"The likeness of the {count:,} different values of {name} in 'nearby'"
        advice = "Round them, so that near samples share one."
        require_memory(_BYTES_FOR_TWO_PLACES * count**2, settings.max_memory, work, advice)
        if count == 1:
            yield Note(f"{name} changes nothing in 'nearby': it is the same in all these samples.")
        elif each.angles:
            yield Note(f"{name} was read as degrees on the globe, and its gaps are in kilometres.")


def refuse_gaps(study: Study, gaps: Mapping[str, Flags], settings: Settings) -> None:
    """Raise if these columns have missing values, and the user asked for that."""
    if gaps and settings.missing == "error":
        incomplete = np.flatnonzero(np.any(list(gaps.values()), axis=0))
        raise DmanovaError(
            f"Of the {study.size:,} samples, {_gap_counts(gaps)}: see "
            f"{listing(study.ids[place] for place in incomplete)}.",
            "Fill in the values, or set 'missing' to 'drop' to leave those samples out.",
        )


def _gap_counts(gaps: Mapping[str, Flags]) -> str:
    return join(f"{quote(name)} is missing in {flags.sum():,}" for name, flags in gaps.items())
