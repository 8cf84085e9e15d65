"""The error that users see, and help in wording it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

FOR_A_TABLE = (
    "'beta-diversity' and 'drivers' take a feature table, and 'distances' makes a matrix of one."
)
IF_A_TABLE = f"If it holds counts, it needs another action: {FOR_A_TABLE}"

_LONGEST_QUOTE = 80


class DmanovaError(ValueError):
    """The input cannot be analysed. The message names the cause and what to do."""

    def __init__(self, problem: str, advice: str = "") -> None:
        super().__init__(f"{problem} {advice}".strip())
        self.problem = problem
        """The message without any advice that was given apart from it."""


def quote(text: object) -> str:
    """Quote a user's text on one line, shortened if it is very long."""
    shown = str(text)
    if len(shown) > _LONGEST_QUOTE:
        shown = shown[: _LONGEST_QUOTE - 3] + "..."
    return "'" + "".join(c if c.isprintable() else repr(c)[1:-1] for c in shown) + "'"


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items as a phrase: 'a', 'b' and 3 more."""
    everything = list(items)
    shown = [quote(item) for item in everything[:most]]
    if len(everything) > most:
        shown.append(f"{len(everything) - most:,} more")
    return join(shown)


def join(phrases: Iterable[str]) -> str:
    """Join phrases with commas and a last "and"."""
    parts = list(phrases)
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Return "1 sample" or "1,200 samples"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def unknown_column(name: str, columns: Iterable[str]) -> DmanovaError:
    """Return the error for a column that the metadata lacks, with the nearest name."""
    names = list(columns)
    folded = {column.casefold(): column for column in names}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        hint = f"Did you mean {quote(folded[nearest[0]])}?"
    else:
        hint = f"Its columns are {listing(names, 12)}."
    return DmanovaError(f"The metadata has no column {quote(name)}. {hint}")
