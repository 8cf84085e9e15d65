"""The report's answer, in sentences for a biologist."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from q2_dmanova.errors import join
from q2_dmanova.report.numbers import p_text, percent
from q2_dmanova.result import Result, TermSummary

SIGNIFICANCE = 0.05

_EVIDENCE = [(0.001, "very strong"), (0.01, "strong"), (SIGNIFICANCE, "moderate")]
_MOST_NAMES = 4


@dataclass(frozen=True)
class Sentence:
    term: str
    rest: str
    significant: bool


def significant(log10_p: float) -> bool:
    return log10_p <= math.log10(SIGNIFICANCE) + 1e-12


def some_names(names: tuple[str, ...] | list[str]) -> str:
    """Join names, or count them if there are many."""
    return join(names) if len(names) <= _MOST_NAMES else f"{len(names)} other terms"


def headline(result: Result) -> str:
    """Give the whole answer in one line."""
    rows = result.table.loc[[term.name for term in result.terms]].dropna(subset=["p-value"])
    found = rows[rows["log10-p-value"].map(significant)].sort_values("r-squared", ascending=False)
    names = list(found.index)
    if not names:
        subject = "No term is" if len(rows) > 1 else f"{rows.index[0]} is not"
        return f"{subject} clearly associated with the differences between samples."
    subject = join(names) if len(names) <= _MOST_NAMES else f"{len(names)} of {len(rows)} terms"
    verb = "is" if len(names) == 1 else "are"
    return f"{subject} {verb} associated with the differences between samples."


def sentence(term: TermSummary, row: Any) -> Sentence:
    """Say how much one term explains, and how sure that is."""
    log10_p = row["log10-p-value"]
    if math.isnan(log10_p):
        reason = row["note"].removeprefix("This term ")
        return Sentence(term.name, f"could not be tested, because it {reason}", False)
    share = percent(row["r-squared"]).replace("<", "less than ") if row["r-squared"] > 0 else "none"
    allowing = f", allowing for {some_names(term.adjusted_for)}" if term.adjusted_for else ""
    p = f"p\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{p_text(log10_p, typeset=True)}"
    strength = next(
        (word for limit, word in _EVIDENCE if log10_p <= math.log10(limit) + 1e-12), None
    )
    if strength:
        verdict = f"The evidence that this is more than chance is {strength} ({p})."
    elif not significant(term.log10_smallest_p):
        verdict = f"The test is too small to tell this from chance ({p}); see the notes."
    else:
        verdict = f"Chance alone could give that much ({p})."
    text = f"explains {share} of the variation between samples{allowing}. {verdict}"
    return Sentence(term.name, text, strength is not None)
