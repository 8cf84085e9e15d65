"""One answer for each term over all the metrics, and what it means where they disagree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from q2_dmanova.errors import join
from q2_dmanova.record import Record, Spread
from q2_dmanova.record.counts import OF_PRESENCE, needs_tree
from q2_dmanova.report.numbers import equation, percent
from q2_dmanova.report.words import drivers, small, spread, terms
from q2_dmanova.report.words.terms import Sentence

_MOST_NAMED = 3
_OF_RARE_FEATURES = (*OF_PRESENCE, "aitchison")


def combined(result: Record) -> Record:
    assert result.combined is not None
    return result.combined


def headline(result: Record) -> str:
    return terms.headline(combined(result), partial(_shares, result))


def clearest(result: Record, term: str) -> Record:
    """Return what was found on the metric with the term's strongest evidence."""
    return result.parts[result.tables["combined"]["best-matrix"][term]]


def spreads(result: Record) -> Iterator[tuple[Record, Spread]]:
    """Yield each term's spread on its clearest metric, which was not chosen for its spread."""
    for term in (term for term in result.terms if not term.untested):
        part = clearest(result, term.name)
        yield from ((part, each) for each in part.spreads if each.term == term.name)


def sentences(result: Record) -> list[Sentence]:
    said, leading = [], drivers.leading(result) if "drivers" in result.tables else {}
    for term in result.terms:
        each = terms.sentence(term, combined(result), _shares(result, term.name))
        more = [_disagreement(result, term.name) * each.significant, _parametric(result, term.name)]
        if each.significant and (rows := leading.get(term.name)) is not None:
            top = rows.head(_MOST_NAMED).to_dict("records")
            named = join(f"{row['name']} ({row['direction']})" for row in top)
            more.append(f"The largest shares of its effect are those of {named}.")
        if not term.untested:
            part = clearest(result, term.name)
            more.append(spread.sentence(part, term.name, where=f"On {part.distance}").strip())
        said.append(replace(each, rest=" ".join(filter(None, [each.rest, *more]))))
    return said


def _shares(result: Record, term: str) -> str:
    """Give the range over the metrics, so that nobody picks the largest."""
    shares = result.table.loc[[term], "r-squared"].clip(lower=0)
    return " to ".join(dict.fromkeys([percent(shares.min()), percent(shares.max())]))


def _parametric(result: Record, term: str) -> str:
    """The combined test has no parametric form, so give those of the metrics."""
    if len(result.parts) < 2 or term not in small.terms(result):
        return ""
    own = result.table.loc[[term], "log10-parametric-p-value"]
    ends = dict.fromkeys(equation("p", each) for each in (own.min(), own.max()))
    span = "from " * (len(ends) > 1) + " to ".join(ends)
    return f"On the single metrics, a parametric test gives {span}."


def _disagreement(result: Record, term: str) -> str:
    if len(result.parts) < 2:
        return ""
    found = [name for name, part in result.parts.items() if term in terms.claimed(part)]
    others = [name for name in result.parts if name not in found]
    if not others:
        return "Every metric finds it."
    if not found:
        return "No metric finds it alone, but their evidence adds up."
    named = join(result.parts[name].distance for name in found)
    only = f"Only {named} {'find' if found[1:] else 'finds'} it"
    if {*found} <= {*_OF_RARE_FEATURES} and not {*others} <= {*_OF_RARE_FEATURES}:
        if found == ["aitchison"]:
            return f"{only}. That points to rarer features, which it weighs as much as common ones."
        return (
            f"{only}. That points to a change in which features are present, mostly rare ones, "
            "more than in the shares of the common ones."
        )
    if not {*found} & {*OF_PRESENCE} and {*others} & {*OF_PRESENCE}:
        return (
            f"{only}. That points to a change in the shares of the common features, more than in "
            "which are present."
        )
    if not any(map(needs_tree, found)) and all(map(needs_tree, others)):
        return f"{only}. That points to close relatives that replace each other."
    if all(map(needs_tree, found)) and not any(map(needs_tree, others)):
        return f"{only}. That points to whole clades, with different members in each sample."
    return f"It is clear on all but {join(result.parts[name].distance for name in others)}."


def depth_sentence(result: Record) -> str:
    assert result.depths is not None
    reads, recipe = result.depths.reads[result.depths.kept], result.recipes[0]
    text = (
        f"The {len(reads):,} samples have from {reads.min():,.0f} to {reads.max():,.0f} reads, "
        f"with a median of {np.median(reads):,.0f}."
    )
    if reads.min() == reads.max():
        text = f"The {len(reads):,} samples have {reads[0]:,.0f} reads each."
    if recipe.scaling != "rarefy":
        return f"{text} They were not rarefied."
    return f"{text} Each was rarefied to {recipe.depth:,}, so that depth cannot pass for an effect."


def cell(result: Record, metric: str, term: str) -> tuple[str, str, bool]:
    """Return a term's R² and p-value on one metric, and whether a shift is claimed."""
    part = result.parts[metric]
    log10_p = part.table["log10-p-value"][term]
    p = equation("p", log10_p) if log10_p == log10_p else ""
    return percent(part.table["r-squared"][term]), p, term in terms.claimed(part)
