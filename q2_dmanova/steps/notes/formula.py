"""Notes on rows that answer another question than their names suggest."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from q2_dmanova.design.bases import adjusters
from q2_dmanova.design.columns import Variables, plain_groups
from q2_dmanova.design.formula import Term
from q2_dmanova.errors import listing, quote
from q2_dmanova.record import SIGNIFICANCE, Note
from q2_dmanova.steps.term_tests import TermTest


def joint_notes(
    tested: Sequence[Term], terms: Sequence[Term], variables: Variables
) -> Iterator[Note]:
    """Say where `a:b` is more than an interaction. In `a/b`, that is what was asked for."""
    for term in tested:
        if not (absent := term.absent_parts(terms)):
            continue
        alone = len(absent) == len(term.factors)
        what = "compares all combinations of its columns"
        if not (alone and plain_groups(term, variables)):
            what = "is more than an interaction"
        product = " * ".join(factor.name for factor in term.factors)
        yield Note(
            f"The row {quote(term.name)} {what}: it also holds what {listing(absent)} "
            f"{'do on their' if absent[1:] else 'does on its'} own. To test the interaction, write "
            f"{quote(product)}.",
            detail=not alone,
        )


def order_notes(
    terms: Sequence[Term], in_order: Mapping[str, TermTest], after: Mapping[str, TermTest]
) -> Iterator[Note]:
    """Warn of a term that is significant only because it stands before others."""
    level = math.log(SIGNIFICANCE) + 1e-12
    for term in terms:
        if term.name in after and in_order[term.name].p.log <= level < after[term.name].p.log:
            earlier = adjusters(term, terms, "terms")
            later = [each.name for each in adjusters(term, terms, "margin") if each not in earlier]
            yield Note(
                f"{quote(term.name)} is significant in the order given, but not once "
                f"{listing(later)} {'are' if later[1:] else 'is'} allowed for "
                f"(p = {math.exp(after[term.name].p.log):.2g}). A term that stands first is "
                "credited with some of what later ones explain, even by chance. Set 'by' to "
                "'margin', or put it last.",
                warning=True,
            )
