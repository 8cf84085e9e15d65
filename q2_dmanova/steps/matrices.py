"""Open one distance matrix or several, and find the samples that they share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.errors import DmanovaError, counted, listing
from q2_dmanova.inputs.ids import near_miss
from q2_dmanova.inputs.matrices.names import distance_name, file_stem, recorded_name
from q2_dmanova.inputs.matrices.recipes import recipe_of
from q2_dmanova.inputs.matrices.source import MatrixSource, open_matrix
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note
from q2_dmanova.record.counts import Recipe
from q2_dmanova.steps.requirements import Budget
from q2_dmanova.steps.study import Study, match_samples


@dataclass(frozen=True)
class Matrices:
    sources: list[MatrixSource]
    ids: list[str]
    """The samples of every matrix, in the order of the first."""
    dropped: dict[str, str]
    notes: list[Note]
    name: str = ""
    """That of the distance, if there is one matrix."""
    recipes: list[Recipe] = field(default_factory=list)
    """Of the matrices that know how they were made. Those that were made alike share one."""

    def matched(self, metadata: Metadata, settings: Settings, notes: Sequence[Note]) -> Study:
        study = match_samples(self.ids, metadata, settings)
        every = [*self.notes, *study.notes, *notes]
        return replace(study, dropped=self.dropped | study.dropped, notes=every)

    def kernel(self, matrix: int, samples: Ints, budget: Budget) -> DistanceKernel:
        """Read a matrix, for the samples at these places in `ids`."""
        source = self.sources[matrix]
        if source.ids != self.ids:
            known = pd.Index(source.ids, dtype=object)
            samples = known.get_indexer(pd.Index(self.ids, dtype=object))[samples]
        return DistanceKernel(source.read(budget.spool), samples, budget.spare_bytes)


@contextmanager
def open_matrices(sources: Sequence[object], settings: Settings) -> Iterator[Matrices]:
    with ExitStack() as stack:
        names = [f"Distance matrix {number}" for number in range(1, len(sources) + 1)]
        opened = [
            stack.enter_context(open_matrix(source, name, settings.max_memory))
            for source, name in zip(
                sources, names if names[1:] else ["The distance matrix"], strict=True
            )
        ]
        recipes, name = list(filter(None, map(recipe_of, sources))), ""
        if not sources[1:]:
            name = (settings.distance_name or "").strip()
            name = name or (recipes[0].name if recipes else distance_name(sources[0]))
        yield replace(_shared_samples(opened, settings), name=name, recipes=_merged(recipes))


def _merged(recipes: Sequence[Recipe]) -> list[Recipe]:
    alike: dict[Recipe, list[Recipe]] = {}
    for each in recipes:
        alike.setdefault(replace(each, metrics=(), pseudocount=0, rerooted=False), []).append(each)
    return [
        replace(
            shared,
            metrics=tuple(name for each in own for name in each.metrics),
            pseudocount=max(each.pseudocount for each in own),
            rerooted=any(each.rerooted for each in own),
        )
        for shared, own in alike.items()
    ]


def labels_of(sources: Sequence[object], given: Sequence[str]) -> list[str]:
    """Name each matrix: as the user did, else by its file or its provenance, else by its number."""
    if not given:
        paths = [Path(each) for each in sources if type(each) is str or isinstance(each, Path)]
        numbers = [f"matrix {number}" for number in range(1, len(sources) + 1)]
        by_file = ([file_stem(path, short) for path in paths] for short in (True, False))
        recorded = (getattr(recipe_of(each), "name", "") or recorded_name(each) for each in sources)
        tried = [*by_file, list(filter(None, recorded))]
        return next((each for each in tried if len(set(each)) == len(sources)), numbers)
    if len(given) != len(sources):
        raise DmanovaError(
            f"'labels' has {counted(len(given), 'name')} for "
            f"{counted(len(sources), 'distance matrix', 'distance matrices')}. Give one for each, "
            "in the same order."
        )
    if faulty := [name for name, count in Counter(given).items() if count > 1 or not name.strip()]:
        raise DmanovaError(f"'labels' must be distinct and not blank, unlike {listing(faulty)}.")
    return list(given)


def _shared_samples(sources: list[MatrixSource], settings: Settings) -> Matrices:
    everyone = dict.fromkeys(name for source in sources for name in source.ids)
    dropped: dict[str, str] = {}
    notes = [note for source in sources for note in source.notes]
    for number, source in enumerate(sources, 1):
        own = set(source.ids)
        if absent := [name for name in everyone if name not in own]:
            problem = (
                f"{source.described} lacks {counted(len(absent), 'sample')} that another matrix "
                f"has: {listing(absent)}.{near_miss(absent, source.ids)}"
            )
            if not settings.ignore_missing_samples:
                raise DmanovaError(
                    problem, "Set 'ignore-missing-samples' to use only those that all share."
                )
            notes.append(Note(f"{problem} Those samples were left out.", detail=True))
            dropped = dict.fromkeys(absent, f"not in matrix {number}") | dropped
    ids = [name for name in sources[0].ids if name not in dropped]
    if not ids:
        raise DmanovaError("The distance matrices have no sample in common.")
    return Matrices(sources, ids, dropped, notes)
