"""Find the column that holds a matrix's sample IDs, where the usual one does not."""

from __future__ import annotations

from collections.abc import Set
from typing import Any

import pandas as pd

from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.inputs.ids import id_texts
from q2_dmanova.record import Note


def column_with_ids(
    usual: Any, others: pd.DataFrame, wanted: Set[str], described: str, notes: list[Note]
) -> str | None:
    """Return the one other column that has most of the IDs, if the usual one has not."""

    def holds(cells: Any) -> bool:
        return 2 * len(wanted & set(id_texts(cells))) > len(wanted)

    if not wanted or holds(usual):
        return None
    found = {str(name): id_texts(cells) for name, cells in others.items() if holds(cells)}
    # A column that has an ID twice names something else, such as subjects.
    found = {
        name: cells
        for name, cells in found.items()
        if sum(each in wanted for each in cells) == len(wanted & set(cells))
    }
    if len({tuple(cells) for cells in found.values()}) > 1:
        raise DmanovaError(
            f"{described} has the samples' IDs in more than one column, {listing(found)}, "
            "and not in its first.",
            "Move the right one to the front.",
        )
    if not found or list(others.columns).count(name := next(iter(found))) > 1:
        return None
    # Any count of the rows would match IDs that are whole numbers.
    doubtful = all(each.isdigit() for each in wanted)
    text = f"{described} has the samples' IDs in its column {quote(name)}, which was used."
    notes.append(Note(text + " They are plain numbers, so check that." * doubtful, doubtful))
    return name


def rows_to_keep(ids: Any, wanted: Set[str]) -> list[bool]:
    """Leave out the other samples' rows, in which such a column may be blank or repeat."""
    return [each in wanted for each in id_texts(ids)]
