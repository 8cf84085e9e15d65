"""What a test with strata took for its replicates, in words for a biologist."""

from __future__ import annotations

import math
import re

from q2_dmanova.errors import counted
from q2_dmanova.record import SIGNIFICANCE, Replicates, TermSummary, Units
from q2_dmanova.report.numbers import equation

_REGULAR = (
    "subject patient participant individual animal infant volunteer donor host twin pair couple "
    "household litter cage tank pen plot farm herd site location centre center block run plate "
    "lane project specimen unit"
)
_PLURALS = {noun: f"{noun}s" for noun in _REGULAR.split()} | {
    "person": "people",
    "mouse": "mice",
    "child": "children",
    "family": "families",
    "colony": "colonies",
    "batch": "batches",
}
_ENDING = re.compile(r"[^a-z]?(id|no|number)$")

WORDINGS = {
    "weighed": "a mixed model with a random mean for each unit, whose variance was estimated by "
    "moments",
    "slopes": "a mixed model with a fixed mean and a random effect of the term for each unit",
    "interaction": "a mixed model with a fixed mean and a random effect of the term for each unit",
}
"""By route, for a methods paragraph."""


def named(units: Units) -> str:
    """Write 6 of `cage_id` as "6 cages (cage_id)"."""
    if not units.column:
        return counted(units.count, "sample")
    noun = _noun(units.column)
    if noun == "unit" != units.column.lower():
        return f"{counted(units.count, 'unit')} of {units.column}"
    return counted(units.count, noun, _PLURALS[noun]) + _column(units.column)


def plural(column: str) -> str:
    """Write `cage_id` as "cages (cage_id)"."""
    return named(Units(column, 2)).partition(" ")[2]


def tested(across: str) -> str:
    """Put a cell of `tested-across` into words."""
    found = re.fullmatch(
        r"(across(?: and within)?) (\d+) (.+?)(?: within (.+))?|within (.+)", across
    )
    if not found or found[3] == "samples":
        return across
    outer = found[4] or found[5]
    within = f"within each {_noun(outer)}{_column(outer)}" if outer else ""
    return (
        f"{found[1]} {named(Units(found[3], int(found[2])))} {within}".strip()
        if found[1]
        else within
    )


def _noun(column: str) -> str:
    last = re.split(r"[^a-z]+", _ENDING.sub("", column.lower()))[-1]
    noun = "subject" if last == "study" and last != column.lower() else last
    return noun if noun in _PLURALS and ":" not in column else "unit"


def _column(column: str) -> str:
    return f" ({column})" * (_noun(column) != column.lower())


def sentence(term: TermSummary) -> str:
    """Say which test was taken and why, after a space; or nothing, without strata."""
    if not (each := term.replicates):
        return ""
    units, blocks = named(each.units), named(each.blocks) if each.blocks else ""
    decided = not math.isnan(each.log10_heterogeneity)
    p = equation("p", each.log10_heterogeneity) if decided else ""
    if each.route in ("slopes", "interaction"):
        differs = (
            "differs" if each.log10_heterogeneity <= math.log10(SIGNIFICANCE) else "may differ"
        )
        return f" It was tested across {units}, since its effect {differs} among them ({p})."
    if decided:
        return f" It was tested across {units}, since its effect is alike in the {blocks} ({p})."
    if blocks and each.route != "weighed":
        return f" It was tested by shuffling {units} within {blocks}."
    return f" It was tested across {units}{f' within {blocks}' * bool(blocks)}{_evidence(each)}."


def _evidence(each: Replicates) -> str:
    if not each.within:
        return ""
    return f", from {'the differences between them and ' * each.across}the changes within each"


def too_small(term: TermSummary, log10_p: float) -> str:
    """Say that no p-value of these replicates could be significant, if so."""
    if not term.replicates or term.log10_smallest_p <= math.log10(SIGNIFICANCE) + 1e-12:
        return ""
    each = term.replicates
    units = named(each.blocks if each.blocks and not each.units.column else each.units)
    least = equation("p", term.log10_smallest_p)
    if log10_p <= term.log10_smallest_p + 1e-9:
        return f"The design cannot show more: {least} is the smallest that {units} allow."
    return (
        f"The design cannot tell this from chance ({equation('p', log10_p)}): even the largest "
        f"effect would get {least} from {units}."
    )
