"""Tell which way round a table lies, and where its samples' IDs are."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, replace

from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.inputs.features import headings
from q2_dmanova.inputs.features.grid import Grid
from q2_dmanova.inputs.features.lineages import are_lineages
from q2_dmanova.inputs.features.tools import kraken, mothur
from q2_dmanova.inputs.ids import as_r_name
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note

MetadataOf = Callable[[Iterable[str]], Metadata]

_MOST_TRIED = 6
_CORNER_ADVICE = (
    "its first cell, write 'sample-id' if each row is a sample, or 'feature-id' if each row is a "
    "feature."
)


@dataclass(frozen=True)
class Side:
    """The names along one side of a table, taken for samples."""

    ids: list[str]
    sheet: Metadata | DmanovaError
    """What the metadata gives for these IDs. An error counts only if they are the samples."""
    known: frozenset[str]
    """Those that the metadata has."""
    notes: tuple[Note, ...] = ()
    at_fault: bool = False
    """Whether the metadata has these IDs, but in a way that is refused."""

    @property
    def metadata(self) -> Metadata:
        if isinstance(self.sheet, DmanovaError):
            raise self.sheet
        return self.sheet

    @property
    def alone(self) -> bool:
        """Say whether there is no metadata to look in."""
        return not isinstance(self.sheet, DmanovaError) and not len(self.sheet.frame)

    @property
    def share(self) -> float:
        return len(self.known) / max(len(self.ids), 1)


@dataclass(frozen=True)
class Way:
    samples: Side
    places: list[int]
    """Of the samples, among the rows or the columns."""
    id_column: int | None
    """That of the rows' IDs."""
    down: bool
    """Whether each row is a sample."""


def matched(ids: list[str], metadata_of: MetadataOf, described: str) -> Side:
    """Look the IDs up. If none is known, try another case, and without an ending that all have."""
    whole = _side(ids, metadata_of)
    if whole.known or whole.at_fault or not ids or whole.alone:
        return whole
    own = [] if isinstance(whole.sheet, DmanovaError) else list(whole.sheet.frame.index)
    folded = {name.casefold(): name for name in own}
    if len(folded) == len(own) and all(name.casefold() in folded for name in ids):
        spelled = [folded[name.casefold()] for name in ids]
        text = (
            f"{described} has IDs such as {quote(ids[0])}, which was taken for {quote(spelled[0])}."
        )
        return replace(_side(spelled, metadata_of), notes=(Note(text),))
    ending = ids[0]
    for name in ids:
        while not name.endswith(ending):
            ending = ending[1:]
    for gap in reversed([*re.finditer(r"[-_. ]+", ending)][:_MOST_TRIED]):
        cut = ending[gap.start() :]
        side = _side([name.removesuffix(cut) for name in ids], metadata_of)
        if side.share > 0.5:
            text = f"{described} has {quote(cut)} after each sample's ID, which was left off."
            return replace(side, notes=(Note(text),))
    return whole


def _side(ids: list[str], metadata_of: MetadataOf) -> Side:
    try:
        metadata = metadata_of(ids)
    except DmanovaError as error:
        try:
            metadata_of(())
        except DmanovaError as anyway:
            return Side(ids, error, frozenset(), at_fault=str(error) != str(anyway))
        return Side(ids, error, frozenset(), at_fault=True)
    spelled = {*map(as_r_name, metadata.frame.index)}
    return Side(ids, metadata, frozenset(e for e in ids if spelled and as_r_name(e) in spelled))


def oriented(grid: Grid, metadata_of: MetadataOf, settings: Settings, frame: bool) -> Way:
    """Take for samples the side that the metadata knows. If it knows both, the corner decides."""
    across, down = _both_ways(grid, metadata_of)
    said = _said_by_headings(grid, across, down)
    ways = sorted([across, down], key=lambda way: (way.samples.share, way is said), reverse=True)
    least = 0 if settings.ignore_missing_samples else 0.5
    if not all(way.samples.share > least and len(way.samples.known) > 2 for way in ways):
        if ways[0].samples.known:
            return ways[0]
        faulty = [way for way in ways if way.samples.at_fault]
        return faulty[0] if faulty else said or (down if frame else across)
    if said:
        return said
    best, other = (way.samples for way in ways)
    if other.share < best.share == 1 and len(best.ids) == len(best.metadata.frame):
        return ways[0]
    both = (
        f"{grid.described} could lie either way round: the metadata has the IDs of its rows "
        f"({listing(down.samples.ids, 3)}) and of its columns ({listing(across.samples.ids, 3)})."
    )
    if frame:
        advice = "Its rows were taken for the samples. Name its index 'sample-id' to confirm that."
        notes = (*down.samples.notes, Note(f"{both} {advice}", warning=True))
        return replace(down, samples=replace(down.samples, notes=notes))
    raise DmanovaError(both, f"In {_CORNER_ADVICE}")


def oriented_alone(
    grid: Grid, nothing_known: MetadataOf, tips: Set[str], frame: bool, *, down: bool
) -> Way:
    """With no metadata, go by the tree, or else by the headings. `down` says that it is known."""
    ways = _both_ways(grid, nothing_known)
    spelled = {*map(as_r_name, tips)}
    features = [
        bool(tips) and 2 * sum(as_r_name(e) in spelled for e in w.samples.ids) > len(w.places)
        for w in ways
    ]
    if down or features[0] != features[1]:
        return ways[down or features[0]]
    if way := _said_by_headings(grid, *ways) or (ways[1] if frame else None):
        return way
    raise DmanovaError(
        f"{grid.described} does not say whether its samples are its rows "
        f"({listing(ways[1].samples.ids, 2)}) or its columns ({listing(ways[0].samples.ids, 2)}).",
        f"Give the metadata too. Or in {_CORNER_ADVICE}",
    )


def _both_ways(grid: Grid, metadata_of: MetadataOf) -> tuple[Way, Way]:
    """Return the reading with the samples across, and that with them down."""
    columns, rows = _id_columns(grid), list(range(len(grid.lines)))
    downs = [
        Way(matched(grid.column(at), metadata_of, grid.described), rows, at, True)
        for at in (columns or [0])[:_MOST_TRIED]
    ]
    down = max(downs, key=lambda way: (len(way.samples.known), way.samples.at_fault))
    return _across(grid, columns, metadata_of), down


def _id_columns(grid: Grid) -> list[int]:
    """Return the columns that could name the rows, the likeliest first."""
    if mothur.is_shared(grid.header):
        return [[name.lower() for name in grid.header].index("group")]
    count = len(grid.lines)
    texts = {at for at, words in grid.words.items() if 2 * len(words) > count}
    named = [at for at in grid.labels if headings.names_rows(grid.header[at])]
    first = next((at for at in sorted(grid.labels) if any(grid.labels[at])), 0)
    numbered = grid.column(first) in [[str(n + row) for row in range(count)] for n in (0, 1)]
    counter = numbered and grid.header[first].lower() in ("", "x", "#", "no", "no.", "index")
    unnamed = [at for at in sorted(texts) if not headings.describes_features(grid.header[at])]
    # Names in a first column of their own come before a later one that is headed 'name'.
    leading = [first] * (first in texts and not headings.describes_features(grid.header[first]))
    found = list(dict.fromkeys([*leading, *named, *unnamed * counter, first, *unnamed]))
    distinct = [at for at in found if _distinct(grid.column(at))]
    return (
        distinct if distinct and not leading else list(dict.fromkeys(leading + distinct or found))
    )


def _distinct(cells: Sequence[str]) -> bool:
    filled = list(filter(None, cells))
    return 2 * len(filled) > len(cells) and len(set(filled)) == len(filled)


def _across(grid: Grid, id_columns: list[int], metadata_of: MetadataOf) -> Way:
    """Return the reading in which each column of numbers is a sample."""
    first = id_columns[0]
    way = _across_from(grid, first, metadata_of)
    # Without a column of IDs in front, the first column is a sample too.
    if way.samples.known and 2 * len(grid.words.get(first, ())) <= len(grid.lines):
        wider = _across_from(grid, next(iter(id_columns[1:]), None), metadata_of)
        own = dict(zip(wider.places, wider.samples.ids, strict=True)).get(first)
        known = map(str.casefold, way.samples.metadata.frame.index)
        if own in wider.samples.known or grid.header[first].casefold() in known:
            return wider
    return way


def _across_from(grid: Grid, id_column: int | None, metadata_of: MetadataOf) -> Way:
    names = {at: grid.header[at] for at in _count_columns(grid, id_column)}
    known = _side(list(names.values()), metadata_of).known
    names = {
        at: name for at, name in names.items() if name in known or not headings.no_sample(name)
    }
    side = _by_files(grid, list(names.values()), metadata_of) or matched(
        list(names.values()), metadata_of, grid.described
    )
    return Way(side, list(names), id_column, False)


def _by_files(grid: Grid, names: list[str], metadata_of: MetadataOf) -> Side | None:
    """Name Kraken's numbered reports after their files, if the metadata knows those."""
    for files in kraken.file_names(grid) if kraken.is_report(grid.header) else ():
        side = matched([files.get(name, name) for name in names], metadata_of, grid.described)
        if side.known:
            text = (
                f"{grid.described} numbers its reports, so they were named after their files: "
                f"{quote(names[0].removesuffix('_all'))} is {quote(side.ids[0])}."
            )
            return replace(side, notes=(Note(text),))
    return None


def _count_columns(grid: Grid, id_column: int | None) -> Iterator[int]:
    """Yield the columns of numbers, less each sample's fractions if its counts are there too."""
    numbers = grid.numbers.getnnz(axis=0)
    stems = {headings.COUNT.sub("", name) for name in grid.header}
    for at, name in enumerate(grid.header):
        words = len(grid.words.get(at, ()))
        textual = 2 * words > len(grid.lines) or (words > 2 and not numbers[at])
        counter = not name and (not numbers[at] or at < (id_column or 0))
        twin = headings.FRACTION.search(name) and headings.FRACTION.sub("", name) in stems
        if not (at == id_column or textual or counter or twin):
            yield at


def _said_by_headings(grid: Grid, across: Way, down: Way) -> Way | None:
    corner = grid.header[down.id_column or 0]
    if mothur.is_shared(grid.header) or are_lineages(across.samples.ids):
        return down
    if headings.FEATURES.fullmatch(corner) or any(map(headings.describes_features, grid.header)):
        return across
    if are_lineages(down.samples.ids):
        return across
    return down if headings.SAMPLES.fullmatch(corner) else None
