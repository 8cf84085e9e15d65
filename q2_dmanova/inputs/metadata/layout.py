"""Find the header, the IDs and QIIME's directives among the rows of a metadata file."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass
from statistics import median_high

import pandas as pd

from q2_dmanova.errors import DmanovaError, counted, quote
from q2_dmanova.inputs.ids import is_id_header, tidy
from q2_dmanova.inputs.metadata.id_column import column_with_ids, rows_to_keep
from q2_dmanova.inputs.numerals import PLAIN
from q2_dmanova.inputs.sheets.text import Rows
from q2_dmanova.record import Note

_DIRECTIVES = {
    "#q2:types": ("numeric", "categorical"),
    "#q2:missing": ("blank", "no-missing", "INSDC:missing"),
}
_INSDC_TERMS = ["not applicable", "missing", "not collected", "not provided", "restricted access"]
_MOST_TITLE_ROWS = 50


@dataclass(frozen=True)
class Sheet:
    frame: pd.DataFrame
    """The cells as text, indexed by ID."""
    declared: dict[str, str]
    notes: list[Note]


def sheet_of(raw: Rows, described: str, wanted: Set[str], padded: bool = False) -> Sheet:
    """Return the table, by the column that has the `wanted` IDs.

    In a workbook, rows are `padded`: their lengths mean nothing.
    """
    rows = [(line, cells) for line, row in raw if _matters(cells := list(map(tidy, row)))]
    for line, cells in rows:
        if cells[0].startswith("#q2:"):
            cells[0] = _directive_name(cells[0], line, described)
    start = _header_place(rows)
    if len(rows) - start < 2 or rows[start][1][0] in _DIRECTIVES:
        raise DmanovaError(f"{described} needs a header row, then a row for each sample.")
    (header_line, header), body, notes = rows[start], rows[start + 1 :], []
    if start:
        notes.append(Note(f"{described} was read from line {header_line}, below its title."))
    if padded:
        header = header + [""] * (max(len(cells) for _, cells in body) - len(header))
    elif _lacks_corner(header, body):
        header = ["", *header]
    for line, cells in body:
        if any(cells[len(header) :]):
            raise DmanovaError(
                f"{described} has {len(cells)} cells on line {line}, but {len(header)} in its "
                "header.",
                "Name every column, and put any value that holds the separator in double quotes.",
            )
    records = [cells[: len(header)] + [""] * (len(header) - len(cells)) for _, cells in body]
    frame = pd.DataFrame(records, [line for line, _ in body], dtype=object)
    first, named = _columns(header, frame, described, notes)
    directives = frame[first].isin(_DIRECTIVES)
    ids = frame[first]
    frame = frame[named].set_axis([header[place] for place in named], axis=1)
    if name := column_with_ids(ids, frame, wanted, described, notes):
        ids, former = frame.pop(name).where(~directives, ids), ids.where(~directives, "")
        if header[first]:
            frame.insert(0, header[first], former, allow_duplicates=True)
        kept = directives | pd.Series(rows_to_keep(ids, wanted), ids.index)
        frame, ids = frame[kept], ids[kept]
    if _is_units(ids, frame):
        notes.append(Note(f"{described} has units on line {ids.index[0]}, which were skipped."))
        frame, ids = frame.iloc[1:], ids.iloc[1:]
    if (ids == "").any():
        raise DmanovaError(
            f"{described} has no sample ID on line {ids.index[ids == ''][0]}.",
            "Fill it in, or remove the row.",
        )
    frame = frame.set_axis(list(ids), axis=0).rename_axis(name or header[first])
    declared, missing = (_directive(frame, name, described) for name in _DIRECTIVES)
    for name in [name for name, scheme in missing.items() if scheme == "insdc:missing"]:
        frame[name] = frame[name].mask(frame[name].isin(_INSDC_TERMS), "")
    frame = frame[~frame.index.isin(_DIRECTIVES)]
    for name in [name for name, scheme in missing.items() if scheme == "no-missing"]:
        if len(gaps := frame.index[(frame[[name]] == "").any(axis=1)]):
            raise DmanovaError(
                f"{described} says that {quote(name)} has no missing values, in its #q2:missing "
                f"row, but it is empty in sample {quote(gaps[0])}."
            )
    return Sheet(frame, declared, notes)


def _directive_name(cell: str, line: int, described: str) -> str:
    """As in QIIME, words may follow a directive, and one that is not known is an error."""
    if (name := cell.split(" ")[0]) not in _DIRECTIVES:
        raise DmanovaError(
            f"{described} has the unknown directive {quote(cell)} on line {line}.",
            f"QIIME has {' and '.join(_DIRECTIVES)}.",
        )
    return name


def _is_units(ids: pd.Series[str], frame: pd.DataFrame) -> bool:
    """Say whether the first row has no ID and no number."""
    return len(ids) > 1 and not ids.iloc[0] and not any(map(PLAIN.fullmatch, frame.iloc[0]))


def _matters(cells: list[str]) -> bool:
    """Say whether a row is neither blank nor a comment."""
    first = next(filter(None, cells), None)
    comment = bool(first) and cells[0].startswith("#")
    return first is not None and (not comment or is_id_header(first) or first.startswith("#q2:"))


def _header_place(rows: Rows) -> int:
    """Return the row that starts with an ID header, or else the first that is nearly full."""
    leading = [list(filter(None, cells)) for _, cells in rows[:_MOST_TITLE_ROWS]]
    for place, filled in enumerate(leading):
        if len(filled) > 1 and is_id_header(filled[0]):
            return place
    usual = median_high([sum(map(bool, cells)) for _, cells in rows] or [0])
    for place, filled in enumerate(leading):
        cornerless = not rows[place][1][0]
        if len(filled) >= max(usual - 1, 2 - cornerless):
            return place
    return 0


def _lacks_corner(header: list[str], body: Rows) -> bool:
    """Say whether the header is one cell short, as R writes it above its row names."""
    longer = all(len(cells) == len(header) + 1 for _, cells in body)
    return longer and not is_id_header(header[0]) and any(cells[-1] for _, cells in body)


def _columns(
    header: list[str], frame: pd.DataFrame, described: str, notes: list[Note]
) -> tuple[int, list[int]]:
    """Return the place of the IDs, and those of the other columns that have a name."""
    first, *others = [at for at, name in enumerate(header) if name or (frame[at] != "").any()]
    if not (is_id_header(header[first]) or frame[first].isin(_DIRECTIVES).any()):
        numbered = list(frame[first]) in [[str(n + at) for at in range(len(frame))] for n in (0, 1)]
        # A later column that is called just "ID" more often names subjects.
        subjects = "id" if frame[first].is_unique and not (numbered and not header[first]) else None
        later = [at for at in others if is_id_header(header[at]) and header[at].lower() != subjects]
        if later and frame[later[0]].is_unique:
            kept = [first] if header[first] else []
            first, others = later[0], [at for at in kept + others if at != later[0]]
    named = [place for place in others if header[place]]
    if not named:
        raise DmanovaError(
            f"{described} has only one column.",
            "Separate its columns with tabs, commas or semicolons.",
        )
    if unnamed := len(others) - len(named):
        notes.append(Note(f"{described} has {counted(unnamed, 'column')} with no name, left out."))
    return first, named


def _directive(frame: pd.DataFrame, name: str, described: str) -> dict[str, str]:
    """Return what one of QIIME's directive rows says of each column, in lower case."""
    said: dict[str, str] = {}
    if len(rows := frame[frame.index == name].drop_duplicates()) > 1:
        raise DmanovaError(f"{described} has more than one {name} row.", "Keep only one.")
    for cells in rows.to_numpy():
        for column, cell in zip(frame.columns, cells, strict=True):
            if cell and cell.lower() not in map(str.lower, _DIRECTIVES[name]):
                raise DmanovaError(
                    f"{described} gives {quote(column)} the type {quote(cell)} in its {name} row.",
                    f"The choices are {', '.join(_DIRECTIVES[name])}.",
                )
            said |= {column: cell.lower()} if cell else {}
    return said
