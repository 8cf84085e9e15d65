"""The report's answer, in sentences for a biologist."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from q2_dmanova.errors import join
from q2_dmanova.record import SIGNIFICANCE, Record, TermSummary
from q2_dmanova.report.numbers import equation, interval, percent
from q2_dmanova.report.words import replicates, small, spread

_EVIDENCE = [(0.001, "very strong"), (0.01, "strong"), (SIGNIFICANCE, "moderate")]
_MOST_NAMES = 4
_ALLOWED_FOR = {"spread": "unequal spread", "drift": "each unit's own drift"}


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


def distances(name: str) -> str:
    """Write "the Bray-Curtis distances", or "the distances" if they have no name."""
    named = re.search(r"(distance|dissimilarit(y|ie))s?$", name, re.I)
    return f"the {name}" if named else " ".join(["the", *name.split(), "distances"])


def ranked(result: Record, rows: pd.DataFrame) -> pd.DataFrame:
    """Sort by R². A screen's columns differ in their df, so it goes by ω², and without copies."""
    if result.action == "screen":
        return by_omega(rows[rows["copy-of"] == ""])
    return rows.sort_values("r-squared", ascending=False, kind="stable")


def by_omega(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort a screen's rows, with each copy after its original."""
    own = rows["omega-squared"]
    keys = pd.DataFrame({"size": -own.round(9), "copy": rows["copy-of"] != ""})
    return rows.loc[keys.sort_values(["size", "copy"], kind="stable").index]


def measure(result: Record) -> str:
    """Return the letter of the value by which the main table is judged."""
    return "q" if result.action == "screen" else "p"


def tested_rows(result: Record) -> pd.DataFrame:
    return result.table.loc[[term.name for term in result.terms]].dropna(subset=["p-value"])


def unconfirmed(result: Record) -> set[str]:
    """Name the significant terms that the robust test does not bear out."""
    table, judge = result.tables.get("terms", result.table), f"log10-{measure(result)}-value"
    return {
        term.name
        for term in result.terms
        if term.allowing_for
        and significant(table[judge][term.name])
        and not significant(table["log10-robust-p-value"][term.name])
    }


def claimed(result: Record) -> list[str]:
    """Name the terms for which the report claims a shift, the largest first."""
    rows, doubted = tested_rows(result), unconfirmed(result)
    rows = ranked(result, rows)
    judged = rows[f"log10-{measure(result)}-value"]
    return [name for name in rows.index if significant(judged[name]) and name not in doubted]


def beyond_design(result: Record) -> list[str]:
    """Name the terms whose evidence is as strong as their replicates allow, and not significant."""
    table = result.tables.get("terms", result.table)
    return [
        term.name
        for term in result.terms
        if term.replicates
        and not significant(term.log10_smallest_p)
        and table["log10-p-value"][term.name] <= term.log10_smallest_p + 1e-9
    ]


def too_few(names: list[str]) -> str:
    named = join(names) if len(names) <= _MOST_NAMES else f"{len(names)} of its terms"
    return f"The design has too few replicates to test {named}."


def headline(result: Record, share_of: Callable[[str], str] | None = None) -> str:
    """Give the whole answer in a line. The largest effect is in it, even if it cannot be tested."""
    rows, names = ranked(result, tested_rows(result)), claimed(result)
    noun = "column" if result.action == "screen" else "term"
    if rows.empty:
        return f"No {noun} has a robust test."
    largest, opening = next(term for term in result.terms if term.name == rows.index[0]), ""
    if largest.name not in names and _held_back(result, largest):
        share = share_of(largest.name) if share_of else percent(rows["r-squared"].iloc[0])
        few = (
            largest.replicates.units.counted
            if largest.replicates
            else f"{rows['n'].iloc[0]} samples"
        )
        opening = f"{largest.name} explains {f'most ({share})' if len(rows) > 1 else share}, but "
        opening += f"{few} are too few to be sure of it."
    if opening and not names:
        return opening
    if not names and (limited := beyond_design(result)):
        return too_few(limited)
    if not names:
        subject = f"No {noun} is" if len(rows) > 1 else f"{rows.index[0]} is not"
        return f"{subject} clearly associated with the differences between samples."
    subject = join(names) if len(names) <= _MOST_NAMES else f"{len(names)} of {len(rows)} {noun}s"
    verb = "is" if len(names) == 1 else "are"
    if opening:
        clear = "has a smaller, clear effect" if verb == "is" else "have smaller, clear effects"
        return f"{opening} {subject} {clear}."
    return f"{subject} {verb} associated with the differences between samples."


def _held_back(result: Record, term: TermSummary) -> bool:
    """Say whether only the number of its replicates keeps a term's p-value from being small."""
    row: Any = result.table.loc[term.name]
    if significant(row["log10-p-value"]):
        return False
    parametric = term.small and significant(row.get("log10-parametric-p-value", math.nan))
    return bool(parametric or row["log10-p-value"] <= term.log10_smallest_p + 1e-9)


def sentences(result: Record) -> list[Sentence]:
    """Return one for each term; in a screen, for the few that explain most beyond chance."""
    terms, table = result.terms, result.table
    if result.action == "screen":
        found = [
            name for name, q in ranked(result, table)["log10-q-value"].items() if significant(q)
        ]
        terms = [term for name in found[:3] for term in terms if term.name == name]
    return [sentence(term, result) for term in terms]


def evidence(log10_p: float) -> str | None:
    """Return a word for the strength of the evidence, if it is significant."""
    return next((word for limit, word in _EVIDENCE if log10_p <= math.log10(limit) + 1e-12), None)


def sentence(term: TermSummary, result: Record, shares: str = "") -> Sentence:
    """Say how much one term explains, and how sure that is. `shares` are those of all metrics."""
    row: Any = result.table.loc[term.name]
    log10_p = row[f"log10-{measure(result)}-value"]
    if math.isnan(log10_p):
        if term.units:
            return Sentence(term.name, "has no robust test; see the warning above.", False)
        return Sentence(term.name, f"could not be tested, because it {term.untested}", False)
    share = percent(row["r-squared"]).replace("<", "less than ") if row["r-squared"] > 0 else "none"
    allowing = f", allowing for {some_names(term.adjusted_for)}" if term.adjusted_for else ""
    p = equation(measure(result), log10_p)
    where = f" on {row['best-matrix']}" if "best-matrix" in row else ""
    if shares:
        share, where = shares, " (depending on the metric)" * (" to " in shares)
    strength = evidence(log10_p)
    holds = significant(row["log10-robust-p-value"])
    robust = equation("robust p", row["log10-robust-p-value"])
    allowed = _ALLOWED_FOR.get(term.allowing_for)
    if strength and allowed and not holds:
        strength = None
        verdict = (
            f"That is no clear shift: the usual test finds it ({p}), but once {allowed} is allowed "
            f"for, chance alone could give that much ({robust})."
        )
    elif strength:
        verdict = f"The evidence that this is more than chance is {strength} ({p})."
        verdict += f" The shift holds when {allowed} is allowed for ({robust})." if allowed else ""
    elif allowed and holds and measure(result) == "p":
        verdict = (
            f"The usual test cannot tell that from chance ({p}), though the one that allows for "
            f"{allowed} can ({robust})."
        )
    elif not significant(term.log10_smallest_p):
        verdict = replicates.too_small(term, row["log10-p-value"])
        verdict = verdict or f"The test is too small to tell this from chance ({p})."
    else:
        verdict = f"Chance alone could give that much ({p})."
    text = f"explains {share} of the variation between samples{where}{allowing}"
    text += f"{_beyond(row, term)}. {verdict}"
    if term.name in small.terms(result):
        text += f" A parametric test gives {equation('p', row['log10-parametric-p-value'])}"
        text += (
            ", and the interval rests on the same assumptions."
            if term.replicates and "omega-squared" in row
            else "."
        )
    text += replicates.sentence(term) + spread.sentence(result, term.name, strength is not None)
    return Sentence(term.name, text, strength is not None)


def _beyond(row: Any, term: TermSummary) -> str:
    if "omega-squared-low" not in row or not interval(row):
        return ""
    share = percent(row["omega-squared"]) if row["omega-squared"] > 0 else "none"
    opening = (
        "the mixed model puts its share beyond chance at" if term.replicates else "beyond chance,"
    )
    return f"; {opening} {share} (95% interval {interval(row)})"
