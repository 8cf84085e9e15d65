"""What a test with strata took for its replicates, in words for a biologist."""

from __future__ import annotations

import math

from q2_dmanova.errors import join
from q2_dmanova.record import SIGNIFICANCE, Record, Replicates, TermSummary
from q2_dmanova.report.numbers import equation


def tested(result: Record) -> dict[str, str]:
    """Return the words for each cell of `tested-across` that a term of this result has."""
    return {each.cell: _briefly(each) for term in result.terms if (each := term.replicates)}


def _briefly(each: Replicates) -> str:
    return each.described(lambda units: units.counted, lambda units: units.each)


def allowed_for(each: Replicates) -> str:
    """Name the other ways in which the samples were taken to be alike, after a comma."""
    alike = [units.counted for units in each.crossed]
    alike += [f"nearness in {name}" for name in each.nearby]
    return f", allowing for {join(alike)}" * bool(alike)


def sentence(term: TermSummary) -> str:
    """Say which replicates were taken, after a space; or nothing, without strata."""
    if not (each := term.replicates):
        return ""
    blocks = f" within {each.blocks.counted}" if each.blocks else ""
    if blocks and each.route == "permuted":
        return f" It was tested by shuffling {each.units.counted}{blocks}."
    evidence = f", from {'the differences between them and ' * each.across}the changes within each"
    how = f"{each.units.counted}{blocks}{evidence * each.within}{allowed_for(each)}"
    return f" It was tested across {how}."


def too_small(term: TermSummary, log10_p: float) -> str:
    """Say that no p-value of these replicates could be significant, if so."""
    if not term.replicates or term.log10_smallest_p <= math.log10(SIGNIFICANCE) + 1e-12:
        return ""
    each = term.replicates
    units = (each.blocks if each.blocks and not each.units.column else each.units).counted
    least = equation("p", term.log10_smallest_p)
    if log10_p <= term.log10_smallest_p + 1e-9:
        return f"The design cannot show more: {least} is the smallest that {units} allow."
    return (
        f"The design cannot tell this from chance ({equation('p', log10_p)}): even the largest "
        f"effect would get {least} from {units}."
    )
