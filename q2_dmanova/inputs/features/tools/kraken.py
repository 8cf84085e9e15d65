"""Kraken's reports, as KrakenTools' `combine_kreports.py` joins them.

Each sample has two columns: `_all` counts a clade's reads, and `_lvl` those that went no lower.
The tree is the indentation of the names. A rank code does not give it: a phylum that follows
a `D1` may lie inside that clade or beside it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.features.grid import Grid
from q2_dmanova.inputs.features.lineages import RANKS, rank_named
from q2_dmanova.inputs.features.table import Paths

_STEP = 2
"""The spaces by which a clade is indented below its parent."""


def is_report(header: Sequence[str]) -> bool:
    return {"lvl_type", "name"} <= {*header}


def own_columns(header: Sequence[str], columns: Sequence[int]) -> list[int] | None:
    """Return the `_lvl` column that goes with each `_all` column, if all are there."""
    places = {name: at for at, name in enumerate(header)}
    names = [header[at].removesuffix("_all") + "_lvl" for at in columns]
    return [places[name] for name in names] if {*names} <= places.keys() else None


def file_names(grid: Grid) -> Iterator[dict[str, str]]:
    """Yield what the reports' files, and then their folders, call each `_all` column.

    Unless it is given names, the tool numbers the reports S1, S2 and so on. Those need not be the
    study's S1 and S2, for a shell lists `S10.txt` before `S2.txt`.
    """
    given = [name for name in grid.header if name.endswith("_all") and name != "tot_all"]
    files = {f"{cells[0][1:]}_all": cells[1] for cells in grid.title if cells[1:]}
    if all(re.fullmatch("S[0-9]+_all", name) and name in files for name in given):
        parts = (reversed(re.split(r"[/\\]", files[name])) for name in given)
        for names in zip(*parts, strict=False):
            if len({*names}) == len(given):
                yield dict(zip(given, names, strict=True))


def paths(grid: Grid, rows: Sequence[int]) -> Paths:
    """Return the clades above each row, and its own."""
    place = grid.header.index("name")
    every_code, every_name = grid.column(grid.header.index("lvl_type")), grid.column(place)
    codes, names = [every_code[row] for row in rows], [every_name[row] for row in rows]
    indents = [grid.indents[place][row] for row in rows]
    parts = [
        f"{rank_named(c, letters=True) or 'x'}__{n}" for c, n in zip(codes, names, strict=True)
    ]
    steps = [after - before for before, after in pairwise([-_STEP, *indents])]
    if not any(indents) or any(step > _STEP or step % _STEP for step in steps):
        return _of_edited(codes, parts, indents, grid.described)
    found: Paths = []
    for part, indent in zip(parts, indents, strict=True):
        found.append((*(found[-1][: indent // _STEP] if found else ()), part))
    return found


def _of_edited(
    codes: Sequence[str], parts: Sequence[str], indents: Sequence[int], described: str
) -> Paths:
    """Rows were taken out, or the indentation was lost. A parent must then have a higher rank."""
    found: Paths = []
    above: list[tuple[tuple[int, int], int, str]] = []
    highest, indented = None, any(indents)
    for code, part, indent in zip(codes, parts, indents, strict=True):
        if code == "U":
            found.append((part,))
            continue
        level = _level(code, above[-1][0] if above else (-1, -1))
        if level[0] < (highest := highest or level)[0]:
            raise DmanovaError(
                f"{described} is a Kraken report whose rows are out of order: "
                f"{quote(part.partition('__')[2])} comes after the lower ranks.",
                "Give it as combine_kreports.py wrote it.",
            )
        above = [each for each in above if each[0] < level and (each[1] < indent or not indented)]
        above.append((level, indent, part))
        found.append(tuple(each[2] for each in above))
    return found


def _level(code: str, last: tuple[int, int]) -> tuple[int, int]:
    """Return a rank's place, and the steps below it. Kraken 1 has a dash for every such step."""
    if not (found := re.fullmatch("([A-Z])([0-9]*)", code)):
        return last[0], last[1] + 1
    rank = rank_named(found[1], letters=True)
    return RANKS.index(rank) if rank else -1, int(found[2] or 0)
