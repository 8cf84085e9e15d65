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
    column = units.column.lower()
    last = re.split(r"[^a-z]+", _ENDING.sub("", column))[-1]
    noun = "subject" if last == "study" and last != column else last
    if noun not in _PLURALS or ":" in column:
        return f"{counted(units.count, 'unit')} of {units.column}"
    return counted(units.count, noun, _PLURALS[noun]) + f" ({units.column})" * (noun != column)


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
