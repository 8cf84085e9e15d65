"""Select samples by a condition in SQLite's syntax, on a table that is typed as QIIME types it.

A condition may come from a stranger. It can only read that table, and its work is bounded.
"""

from __future__ import annotations

import json
import re
import subprocess
import sys
from typing import Any

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Flags
from q2_dmanova.errors import DmanovaError, listing, quote, unknown_column
from q2_dmanova.inputs.metadata import query
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.inputs.numerals import PLAIN
from q2_dmanova.record import Note

MOST_CHARACTERS = 100_000
MOST_STEPS = 50_000_000
MOST_SECONDS = 10
MOST_BYTES = 2**27


def meeting(metadata: Metadata, condition: str) -> tuple[Flags, list[Note]]:
    """Return which rows of the metadata meet the condition."""
    if len(condition) > MOST_CHARACTERS:
        raise DmanovaError(f"'where' is past the limit of {MOST_CHARACTERS:,} characters.")
    columns = {name: _typed(metadata, name) for name in mentioned(metadata, condition)}
    table = {metadata.id_header: list(metadata.frame.index)} | columns
    answer = _answer(table, condition)
    if "error" in answer:
        raise _refusal(answer["error"], answer.get("functions", []), metadata)
    notes = [
        Note(
            f"{quote(name)} is text to 'where', as it is in QIIME, so '9' counts as above '10'. To "
            f"compare its numbers, write CAST([{name}] AS REAL).",
            warning=True,
        )
        for name, cells in columns.items()
        if _compared_as_text(name, cells, condition)
    ]
    return np.asarray(metadata.frame.index.isin(answer["ids"])), notes


def holdings(metadata: Metadata, condition: str) -> str:
    """Say what the columns in a condition hold."""
    said = []
    for name in mentioned(metadata, condition)[:5]:
        values = sorted({cell for cell in _typed(metadata, name) if cell is not None})
        if values and isinstance(values[0], float):
            said.append(f"{quote(name)} holds numbers from {values[0]:g} to {values[-1]:g}.")
        else:
            said.append(f"{quote(name)} holds {listing(values, 8) or 'nothing'}.")
    return " ".join(said) or "It names no column: put a name in square brackets, as in [body-site]."


def mentioned(metadata: Metadata, condition: str) -> list[str]:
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


def _answer(table: dict[str, list[Any]], condition: str) -> dict[str, Any]:
    limits = {"steps": MOST_STEPS, "seconds": MOST_SECONDS, "bytes": MOST_BYTES}
    request = json.dumps({"table": table, "condition": condition, **limits}).encode()
    try:
        done = subprocess.run(
            [sys.executable, "-I", "-S", query.__file__],
            input=request,
            capture_output=True,
            timeout=MOST_SECONDS,
            check=True,
        )
    except subprocess.TimeoutExpired:
        return {"error": "interrupted"}
    except (OSError, subprocess.CalledProcessError) as error:
        raise DmanovaError(f"'where' needs Python's SQLite, which did not run: {error}") from None
    return dict(json.loads(done.stdout))


def _refusal(cause: str, functions: list[str], metadata: Metadata) -> DmanovaError:
    if functions:
        return DmanovaError(
            f"'where' is not authorized to use the function {quote(functions[0])}.",
            "It has SQLite's functions of text, numbers and dates.",
        )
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
