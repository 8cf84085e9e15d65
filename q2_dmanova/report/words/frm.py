"""The answer of the functional response model, in sentences for a biologist."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from q2_dmanova.errors import join
from q2_dmanova.record import Record
from q2_dmanova.report.numbers import equation, percent
from q2_dmanova.report.words import replicates
from q2_dmanova.report.words.terms import Sentence, evidence, significant, too_few

HYPOTHESES = {
    "within-group": "spread",
    "between-group": "unequal gaps",
    "between against within": "separation",
    "whole term": "as a whole",
}
"""What the page calls the hypotheses of results.tsv."""

_MOST_NAMES = 4


def lead(result: Record) -> str:
    """Return the test by which the report judges: one that does not reject too often."""
    return "bootstrap-score" if result.settings.bootstraps else "score"


def clear_comparisons(result: Record, term: str) -> list[str]:
    """Name the kinds of ratio whose own test finds something."""
    rows = result.table.loc[[term]]
    found = set(rows["hypothesis"][rows[f"log10-q-{lead(result)}"].map(significant)])
    tests = {
        "spread": {"within-group"},
        "separation": {"between-group", "between against within"},
        "difference": {"whole term"},
    }
    return [kind for kind, own in tests.items() if own & found]


def headline(result: Record) -> str:
    """Name the terms that are significant as a whole, or else in their spread or separation."""
    table = result.table
    found = table[table[f"log10-q-{lead(result)}"].map(significant)]
    names = list(found.index.unique())
    summaries = {term.name: term for term in result.terms}
    limited = [
        str(name)
        for name, least in table.groupby(level=0, sort=False)[f"log10-p-{lead(result)}"]
        .min()
        .items()
        if replicates.too_small(summaries[str(name)], least)
        and least <= summaries[str(name)].log10_smallest_p + 1e-9
    ]
    if limited and not names:
        return too_few(limited)
    if not names:
        subject = "No term shows a" if len(result.terms) > 1 else f"{table.index[0]} shows no"
        return f"{subject} clear effect on how far apart samples are."
    subject = join(names) if len(names) <= _MOST_NAMES else f"{len(names)} terms"
    return f"How far apart samples are depends on {subject}."


def sentences(result: Record) -> list[Sentence]:
    """Return one for each hypothesis."""
    said, summaries = [], {term.name: term for term in result.terms}
    for term, row in zip(result.table.index, result.table.to_dict("records"), strict=True):
        log10_p, log10_q = (row[f"log10-{letter}-{lead(result)}"] for letter in "pq")
        claim = _claim(str(term), row, result.tables["comparisons"].loc[[term]], result)
        limit = not math.isnan(log10_p) and replicates.too_small(summaries[term], log10_p)
        verdict = limit or _verdict(log10_p, log10_q, result)
        said.append(Sentence(term, f"{claim} {verdict}", significant(log10_q)))
    return said


def _claim(term: str, row: Any, comparisons: pd.DataFrame, result: Record) -> str:
    records: list[Any] = comparisons.to_dict("records")
    kinds = {each["comparison"]: each for each in records}
    if each := kinds.get("difference"):
        change = _change(each, "further apart", "closer")
        return (
            f"(as a whole): two samples that differ in it by {each['difference']:g} are {change} "
            f"than two that are equal{_interval(each, 'further apart', 'closer')}."
        )
    if row["hypothesis"] == "within-group":
        spreads = [each for each in records if each["comparison"] == "spread"]
        each = max(spreads, key=lambda each: abs(math.log(each["ratio"])))
        opening = "(spread): " + ("of the groups that differ most, " if spreads[1:] else "")
        return (
            f"{opening}{each['group-1']} is {_change(each, 'more', 'less')} spread out than "
            f"{each['group-2']}{_interval(each, 'more', 'less')}."
        )
    means = result.tables["means"].loc[[term]]
    if row["hypothesis"] == "between-group":
        between: list[Any] = means[means["group-1"] != means["group-2"]].to_dict("records")
        near, *_, far = (
            f"{each['mean']:.3g} ({each['group-1']} to {each['group-2']})"
            for each in sorted(between, key=lambda each: each["mean"])
        )
        return f"(unequal gaps): the mean distance between groups runs from {near} to {far}."
    if row["hypothesis"] == "between against within":
        each = kinds["mean separation"]
        return (
            f"(separation): samples from different groups are "
            f"{_change(each, 'further apart', 'closer')} than samples from the same group"
            f"{_interval(each, 'further apart', 'closer')}."
        )
    return (
        f"(as a whole): the mean distances within and between its groups run from "
        f"{means['mean'].min():.3g} to {means['mean'].max():.3g}."
    )


def _change(row: Any, up: str, down: str, column: str = "ratio") -> str:
    return f"{percent(abs(row[column] - 1))} {up if row[column] >= 1 else down}"


def _interval(row: Any, up: str, down: str) -> str:
    low, high = (_change(row, up, down, column) for column in ("ratio-low", "ratio-high"))
    return f"; the 95% interval is from {low} to {high}"


def _verdict(log10_p: float, log10_q: float, result: Record) -> str:
    if math.isnan(log10_p):
        return "There are too few samples to test this."
    p = equation("p", log10_p)
    draws = result.terms[0].draws
    if draws and log10_p <= -math.log10(draws + 1) + 1e-9:
        p += f", the least that {draws:,} bootstrap samples can give"
    p += f"; {equation('q', log10_q)}"
    if strength := evidence(log10_q):
        return f"The evidence that this is more than chance is {strength} ({p})."
    if significant(log10_p):
        return f"With this many tests, chance alone could give that much ({p})."
    return f"Chance alone could give that much ({p})."
