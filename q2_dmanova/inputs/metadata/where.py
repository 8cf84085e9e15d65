"""Select samples by a condition in SQLite's syntax, on a table that is typed as QIIME types it.

A condition may come from a stranger. It can only read that table, and its work is bounded.
"""

from __future__ import annotations

import re
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
import psutil

from q2_dmanova.core.arrays import Flags
from q2_dmanova.errors import DmanovaError, listing, quote, unknown_column
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.inputs.numerals import PLAIN
from q2_dmanova.record import Note

MOST_CHARACTERS = 100_000
MOST_STEPS = 50_000_000
MOST_SECONDS = 10
MOST_BYTES = 2**27

_MOST_JOINS = 8
_STEPS_AT_ONCE = 1000
_FUNCTIONS = re.compile(
    "abs|avg|ceil|ceiling|coalesce|count|date|datetime|exp|floor|glob|ifnull|iif|instr|julianday"
    "|length|like|ln|log|log10|log2|lower|ltrim|max|min|mod|nullif|pow|power|round|rtrim|sign|sqrt"
    "|strftime|substr|substring|sum|time|total|trim|typeof|unicode|upper",
    re.I,
)
"""Those that reach nothing outside, and whose results cannot grow far past their arguments."""


def meeting(metadata: Metadata, condition: str) -> tuple[Flags, list[Note]]:
    """Return which rows of the metadata meet the condition."""
    if len(condition) > MOST_CHARACTERS or condition.count("||") > _MOST_JOINS:
        raise DmanovaError(
            f"'where' is past the limit of {MOST_CHARACTERS:,} characters or {_MOST_JOINS} of '||'."
        )
    columns = {name: _typed(metadata, name) for name in _mentioned(metadata, condition)}
    table = {metadata.id_header: list(metadata.frame.index)} | columns
    try:
        found = _select(table, condition)
    except (sqlite3.Error, sqlite3.Warning, ValueError, MemoryError) as error:
        raise _refusal(str(error), metadata) from None
    notes = [
        Note(
            f"{quote(name)} is text to 'where', as it is in QIIME, so '9' counts as above '10'. To "
            f"compare its numbers, write CAST([{name}] AS REAL).",
            warning=True,
        )
        for name, cells in columns.items()
        if _compared_as_text(name, cells, condition)
    ]
    return np.asarray(metadata.frame.index.isin(found)), notes


def holdings(metadata: Metadata, condition: str) -> str:
    """Say what the columns in a condition hold."""
    said = []
    for name in _mentioned(metadata, condition)[:5]:
        values = sorted({cell for cell in _typed(metadata, name) if cell is not None})
        if values and isinstance(values[0], float):
            said.append(f"{quote(name)} holds numbers from {values[0]:g} to {values[-1]:g}.")
        else:
            said.append(f"{quote(name)} holds {listing(values, 8) or 'nothing'}.")
    return " ".join(said) or "It names no column: put a name in square brackets, as in [body-site]."


def _mentioned(metadata: Metadata, condition: str) -> list[str]:
    text = condition.replace('""', '"').replace("``", "`")
    return [
        name
        for name in metadata.columns
        if name.lower() != metadata.id_header.lower()
        and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text, re.I)
    ]


def _typed(metadata: Metadata, name: str) -> list[Any]:
    """Return floats if QIIME would take the column as numeric, else text; None where missing."""
    column = metadata.frame[name]
    cells = [None if pd.isna(cell) or cell == "" else cell for cell in column.tolist()]
    numeric = column.dtype.kind in "fiu" or (
        name not in metadata.from_objects
        and metadata.declared.get(name) != "categorical"
        and all(cell is None or PLAIN.fullmatch(cell) for cell in cells)
    )
    return [None if cell is None else float(cell) if numeric else str(cell) for cell in cells]


def _compared_as_text(name: str, cells: list[Any], condition: str) -> bool:
    texts = {cell for cell in cells if isinstance(cell, str)}
    named = rf"[\[`\"]?{re.escape(name)}[]`\"]?"
    compared = rf"{named}\s*(<(?!>)|>|(not\s+)?between)|[<>]=?\s*{named}"
    numbers = sum(bool(PLAIN.fullmatch(text)) for text in texts)
    return 2 * numbers > len(texts) and bool(re.search(compared, condition, re.I))


def _select(table: dict[str, list[Any]], condition: str) -> set[object]:
    names = ['"' + name.replace('"', '""') + '"' for name in table]
    kinds = [
        "TEXT" if any(isinstance(c, str) for c in cells) else "REAL" for cells in table.values()
    ]
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("PRAGMA temp_store = MEMORY")
        database.execute(f"CREATE TABLE metadata ({', '.join(map('{} {}'.format, names, kinds))})")
        marks = ", ".join("?" * len(names))
        database.executemany(
            f"INSERT INTO metadata VALUES ({marks})", zip(*table.values(), strict=True)
        )
        if hasattr(database, "setlimit"):  # from Python 3.11
            database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 100_000)
        database.set_authorizer(_authorize)
        database.set_progress_handler(_watch(), _STEPS_AT_ONCE)
        query = f"SELECT {names[0]} FROM metadata WHERE {condition}\nGROUP BY {names[0]}"
        return {row[0] for row in database.execute(query)}


def _authorize(action: int, first: str | None, second: str | None, *_: object) -> int:
    allowed = (
        action == sqlite3.SQLITE_SELECT
        or (action == sqlite3.SQLITE_READ and first == "metadata")
        or (action == sqlite3.SQLITE_FUNCTION and _FUNCTIONS.fullmatch(str(second)))
    )
    return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY


def _watch() -> Callable[[], bool]:
    """Return what says that a query has done too much."""
    process, steps = psutil.Process(), iter(range(0, MOST_STEPS, _STEPS_AT_ONCE))
    deadline, most = time.monotonic() + MOST_SECONDS, process.memory_info().rss + MOST_BYTES
    return lambda: (
        next(steps, None) is None or time.monotonic() > deadline or process.memory_info().rss > most
    )


def _refusal(cause: str, metadata: Metadata) -> DmanovaError:
    if cause.startswith("no such column: "):
        error = unknown_column(cause.partition(": ")[2], metadata.columns)
        return DmanovaError(
            f"In 'where': {error}", "Put names in square brackets, and text in single quotes."
        )
    if cause == "interrupted":
        return DmanovaError("'where' takes more work than its limit allows.", "Simplify it.")
    return DmanovaError(
        f"'where' cannot be used: {quote(cause)}.",
        "It must be one condition that only reads the metadata, such as [body-site]='gut'.",
    )
