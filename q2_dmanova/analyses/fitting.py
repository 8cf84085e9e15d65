"""Fit a kernel, and refuse one that leaves nothing to test against."""

from __future__ import annotations

import math
from collections.abc import Mapping

from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels import Kernel
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.pvalues import PValue, Tester
from q2_dmanova.design.bases import Design
from q2_dmanova.errors import DmanovaError, listing
from q2_dmanova.parameters import Settings


def fit_design(kernel: Kernel, design: Design) -> Fit:
    """Return the fit, if it has a residual for F to divide by."""
    fit = Fit(kernel, design.model)
    if fit.total.value <= 0:
        raise DmanovaError("All distances between the samples that can be used are zero.")
    if fit.residual.value <= 1e-12 * fit.total.value:
        terms = listing(term.name for term in design.hypotheses)
        cause = (
            "samples with the same values are identical. Are some of them copies?"
            if fit.residual.value > -1e-9 * fit.total.value
            else "the residual is negative, as distances that are not Euclidean can make it. "
            "Use fewer terms, or the square roots of the distances."
        )
        raise DmanovaError(f"With {terms}, no variation is left to test against: {cause}")
    return fit


def p_values(
    tester: Tester, hypotheses: Mapping[str, Hypothesis], settings: Settings
) -> dict[str, PValue]:
    """Test each named hypothesis, once even if it goes by two names."""
    distinct = list({id(each): each for each in hypotheses.values()}.values())
    found = dict(zip(map(id, distinct), tester.p_values(distinct, settings.method), strict=True))
    if any(math.isnan(p.log) for p in found.values()):
        raise DmanovaError(
            f"The method '{settings.method}' cannot test {listing(hypotheses)}: too little is left "
            "of the distances to estimate its parameters. Use the method 'auto'."
        )
    return {name: found[id(each)] for name, each in hypotheses.items()}
