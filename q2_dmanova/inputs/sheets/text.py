"""Split a metadata file into rows of cells, whichever program saved it."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.ids import is_id_header

Rows = list[tuple[int, list[str]]]
"""Each row's number in the file, and its cells."""

_LINE = re.compile(r"[^\r\n]+")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.I)
_LINES_SAMPLED = 200


def text_rows(text: str, described: str) -> tuple[Rows, str]:
    """Return the rows, and the separator that was found."""
    if declared := _DECLARED_SEPARATOR.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    rows: Rows = []
    try:
        _read(text, separator, rows, strict=True)
    except (csv.Error, ValueError) as error:
        line = rows[-1][0] + 1 if rows else 1
        # Text after a closing quote is harmless. A quote that runs on would swallow rows.
        with suppress(csv.Error, ValueError):
            _read(text, separator, rows := [], strict=False)
            if not any("\n" in cell or "\r" in cell for _, cells in rows for cell in cells):
                return rows, separator
        raise DmanovaError(
            f"{described} cannot be read as a table from line {line} ({error}).",
            "Look for a stray double quote.",
        ) from None
    return rows, separator


def _read(text: str, separator: str, rows: Rows, strict: bool) -> None:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    for cells in reader:
        rows.append((reader.line_num, cells))


def _separator(text: str) -> str:
    """Take tabs if an ID header or most lines have them; else what splits lines most evenly."""
    for found in islice(_LINE.finditer(text), _LINES_SAMPLED):
        first, tab, rest = found[0].partition("\t")
        if tab and rest.strip() and is_id_header(first.strip()):
            return tab
    matches = (found[0] for found in _LINE.finditer(text))
    lines = list(islice((m for m in matches if m.strip() and m[0] != "#"), _LINES_SAMPLED))
    if 2 * sum("\t" in line.strip() for line in lines) >= len(lines):
        return "\t"
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def evenness(separator: str) -> tuple[int, int]:
        counts = Counter(line.count(separator) for line in unquoted if separator in line)
        return counts.total(), max(counts.values(), default=0)

    best = max(";,|", key=evenness)
    # R separates by spaces, but then it quotes.
    by_spaces = 2 * evenness(best)[0] < len(lines) and all(line[0] == '"' for line in lines)
    return " " if by_spaces else best
