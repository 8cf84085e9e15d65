"""The size of the next study, in sentences for a biologist and for a grant."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from q2_dmanova import __version__
from q2_dmanova.record import Record, TermSummary
from q2_dmanova.report.numbers import interval, percent
from q2_dmanova.report.words.terms import Sentence, distances, some_names


def noun(term: TermSummary) -> str:
    """Name what n counts."""
    return term.replicates.units.plural if term.replicates else "samples"


def needs(result: Record) -> Iterator[tuple[TermSummary, Any]]:
    for term in result.terms:
        for row in result.tables["needed"].loc[[term.name]].to_dict("records"):
            yield term, row


def _bounded(row: Any) -> bool:
    return not math.isnan(row["n"]) and not math.isnan(row["n-high"])


def _goal(result: Record) -> str:
    return f"{100 * result.settings.target_power:g}% power"


def _reached(result: Record, row: Any) -> str:
    """Among few units, one more can carry the power far past the target."""
    if row["power"] < result.settings.target_power + 0.03:
        return _goal(result)
    return "over 99% power" if row["power"] > 0.99 else f"{row['power']:.0%} power"


def headline(result: Record) -> str:
    """Give the size for the term and effect whose answer is clearest."""
    if bounded := [(term, row) for term, row in needs(result) if _bounded(row)]:
        term, row = min(bounded, key=lambda each: each[1]["n-high"])
        given = f" if it explains {percent(row['omega-squared'])}"
        doubt = f" The need could be from {row['n-low']:,.0f} to {row['n-high']:,.0f}."
        size, reached = f"{row['n']:,.0f} {noun(term)}", _reached(result, row)
        said = f"{size} give {reached} for {term.name}{given * bool(result.settings.effect_sizes)}"
        if reached == _goal(result):
            said = f"About {said}"
        else:
            said += f", and fewer fall short of {_goal(result).removesuffix(' power')}"
        return f"{said}.{doubt * (row['n-low'] < row['n-high'])}"
    if result.settings.effect_sizes:
        return f"No study of a feasible size has {_goal(result)} for so small an effect."
    return "This pilot cannot bound the size of the next study."


def sentences(result: Record) -> list[Sentence]:
    return [
        Sentence(term.name, _sentence(term, row, result), _bounded(row))
        for term, row in needs(result)
    ]


def _sentence(term: TermSummary, row: Any, result: Record) -> str:
    effect, size = percent(row["omega-squared"]), f"{row['n']:,.0f} {noun(term)}"
    between = f"{row['n-low']:,.0f} to {row['n-high']:,.0f}"
    if result.settings.effect_sizes:
        if math.isnan(row["n"]):
            return f"cannot reach {_goal(result)} at any feasible size if it explains {effect}."
        doubt = f" ({between}, for the doubt about the variation)" * _bounded(row)
        return f"needs {size} to reach {_goal(result)} if it explains {effect}{doubt}."
    ends = f" (95% interval {interval(row)})" if interval(row) else ""
    if math.isnan(row["n"]):
        seen = f"explains no more than chance in the pilot{ends}, so the pilot sets no size."
        least = f" Even its largest plausible effect needs {row['n-low']:,.0f} {noun(term)}."
        return seen + least * (not math.isnan(row["n-low"]))
    seen = f"explains {effect} beyond chance in the pilot{ends}. "
    seen += f"That effect needs {size} to reach {_goal(result)}"
    if _bounded(row):
        return (
            f"{seen}; within that interval, from {between}."
            if row["n-low"] < row["n-high"]
            else f"{seen}."
        )
    return f"{seen}, but the true effect may be none, so the pilot sets no upper bound."


def grant_paragraph(result: Record, cite: Any) -> str:
    """`cite` gives a reference's short form by its key."""
    settings, first = result.settings, result.terms[0]
    sampled = f" from {first.replicates.units.counted}" if first.replicates else ""
    kept = f" that met the condition {settings.where.strip()}" if settings.where else ""
    said = [
        f"Power was computed with q2-dmanova {__version__} for distance-based multivariate "
        f"analysis of variance ({cite['mcardle2001fitting']}; {cite['chen2022dmanova']}) at α = "
        f"{settings.alpha:g}, from {distances(result.distance)} in a pilot of "
        f"{result.samples:,} samples{sampled}{kept}, with unbiased "
        f"estimates of its variation ({cite['srivastava2005some']}).",
        *(recipe.text(cite.__getitem__) for recipe in result.recipes),
        "The calculation assumes the pilot's proportions of groups"
        + (", and its number of samples in each unit." if sampled else "."),
    ]
    for term, row in needs(result):
        allowing = f", allowing for {some_names(term.adjusted_for)}" * bool(term.adjusted_for)
        if not math.isnan(row["n"]):
            source = "an effect of" if settings.effect_sizes else "the pilot's effect of"
            ends = f"95% interval {row['n-low']:,.0f} to {row['n-high']:,.0f}"
            said.append(
                f"For {source} {term.name} (ω² = {row['omega-squared']:.2g}{allowing}), "
                f"{row['n']:,.0f} {noun(term)} give {_reached(result, row)} "
                f"({ends if _bounded(row) else 'the pilot sets no upper bound'})."
            )
    return " ".join(said)
