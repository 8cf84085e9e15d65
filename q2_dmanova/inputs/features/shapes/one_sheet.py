"""One sheet that holds both the samples' variables and their features."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from q2_dmanova.errors import DmanovaError, counted, join, listing, quote
from q2_dmanova.inputs.features import headings
from q2_dmanova.inputs.features.grid import Grid
from q2_dmanova.inputs.features.orientation import Way
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.record import Note

_MOST_RUNS = 6


def named_columns(grid: Grid, entries: Sequence[str]) -> list[int]:
    """Return the places that 'feature-columns' names."""
    header, chosen = grid.header, set[int]()
    for entry in entries:
        cuts = [at for at in range(len(entry)) if entry.startswith("..", at)]
        readings = [(entry, entry), *((entry[:at].strip(), entry[at + 2 :].strip()) for at in cuts)]
        ends = next((each for each in readings if {*each} <= {*header} - {""}), None)
        if ends is None:
            absent = next(name for name in readings[bool(cuts)] if name not in {*header} - {""})
            raise DmanovaError(
                f"'feature-columns' names {quote(absent)}, but the table's columns are "
                f"{listing(filter(None, header), 12)}."
            )
        first, last = sorted(map(header.index, ends))
        chosen.update(range(first, last + 1))
    return sorted(chosen)


def holds_both(grid: Grid, way: Way) -> bool:
    """Say whether every column of numbers is one of the metadata too."""
    known = {*way.samples.metadata.columns}
    numbers = [grid.header[at] for at in _numbers(grid, way)]
    return way.down and bool(numbers) and all(name in known for name in numbers)


def unused_columns(grid: Grid, way: Way, used: Collection[str]) -> tuple[list[int], Note]:
    """Take for features the columns of numbers that the model does not use."""
    places = [at for at in _numbers(grid, way) if grid.header[at] not in used]
    if len(places) < 2:
        raise DmanovaError(
            f"{grid.described} is also the metadata, and has no counts beside the columns that "
            "the model uses.",
            "Name the features in 'feature-columns', as first..last.",
        )
    runs = list(_runs(places))
    spans = ["..".join(dict.fromkeys([grid.header[run[0]], grid.header[run[-1]]])) for run in runs]
    text = (
        f"{grid.described} is also the metadata. Its {counted(len(places), 'column')} of numbers "
        f"that the model does not use were taken for the features: {listing(spans, _MOST_RUNS)}."
    )
    doubts = _unlike(grid, places, max(runs, key=len))
    advice = " If any is no feature, name those that are in 'feature-columns'."
    return places, Note(f"{text}{doubts}{advice}", warning=bool(doubts))


def without_features(metadata: Metadata, features: Collection[str]) -> Metadata:
    frame = metadata.frame
    return replace(metadata, frame=frame.loc[:, ~frame.columns.isin(list(features))])


def _numbers(grid: Grid, way: Way) -> list[int]:
    return [
        at
        for at, name in enumerate(grid.header)
        if name
        and at != way.id_column
        and not headings.no_counts(name)
        and 2 * len(grid.words.get(at, ())) <= len(grid.lines)
    ]


def _runs(places: Sequence[int]) -> Iterator[Sequence[int]]:
    starts = [at for at, place in enumerate(places) if not at or place > places[at - 1] + 1]
    return (places[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=True))


def _unlike(grid: Grid, places: Sequence[int], main: Sequence[int]) -> str:
    """Point out the columns that stand apart from the rest, or alone have fractions."""
    cells = grid.numbers[:, places].tocoo()
    fractional = {places[at] for at in set(cells.col[cells.data % 1 != 0].tolist())}
    kinds = {
        "apart from the others": sorted({*places} - {*main}),
        "unlike the others, which are whole numbers": sorted(fractional)
        * (2 * len(fractional) < len(places)),
    }
    said = [
        f"{listing(grid.header[at] for at in own)} {'are' if own[1:] else 'is'} {how}"
        for how, own in kinds.items()
        if own
    ]
    return f" Of these, {join(said)}." * bool(said)
