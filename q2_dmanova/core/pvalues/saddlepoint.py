"""The default p-value: a saddlepoint matched to the moments of the permutation null.

`docs/methods.md` gives the steps. In short, the statistic is compared with
`Y(k) = Σ cᵢ χ²ₖ / Σ χ²ₖ`, where c is the spectrum of W and k is chosen so that Y has
the skewness of the permutation distribution.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.distributions.tails import log_mixture_tail, log_pearson3_tail
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.permuting import arrangements, moments
from q2_dmanova.core.permuting.block_moments import block_moments
from q2_dmanova.core.permuting.nulls import NullKernel
from q2_dmanova.core.pvalues import exact
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.core.spectra.entries import projection_power_sum
from q2_dmanova.core.spectra.subspace import Spectrum

_DF_RANGE = 8
_BEND = 0.5
_BENDING_ERROR, _MOST_BENDING_ERROR = 2.0, math.log(1e3)
_DOMINANT = 0.7
_SAFE_DIGITS = 2.0


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    if tester.fit.model.size < moments.FEWEST_SAMPLES:
        return exact.p_values(tester, hypotheses)
    found = []
    for hypothesis, null in zip(hypotheses, tester.nulls.kernels(hypotheses), strict=True):
        log_p, doubt = saddlepoint_log_p(tester.fit, hypothesis, null)
        smallest = arrangements.log_smallest_p(hypothesis, tester.fit.model.blocks)
        if log_p < smallest:  # raising it to the floor takes up that much of its error
            log_p, doubt = smallest, max(log_p + doubt - smallest, min(doubt, math.log(10)))
        found.append(PValue(log_p, "saddlepoint", smallest, doubt=doubt))
    return found


def saddlepoint_log_p(fit: Fit, hypothesis: Hypothesis, null: NullKernel) -> tuple[float, float]:
    """Return the log of the Freedman-Lane p-value, and how far that may be off."""
    model, m = fit.model, hypothesis.df
    unexplained = fit.unexplained(hypothesis)
    term = model.free @ hypothesis.contrast
    design = moments.projection_invariants(term)
    mean, variance = 0.0, moments.variance(design.entries, null.entries)
    negligible = (1e-10 * unexplained.mean_square) ** 2
    if variance <= negligible:
        return 0.0, 0.0  # every arrangement gives the same statistic
    kernel = moments.Invariants(null.entries, null.spectrum.power_sum(3))
    skewness = moments.third_moment(design, kernel) / variance**1.5
    if model.blocked:
        mean, variance = block_moments(null.matrix, term, model.blocks)
        if variance <= negligible:
            return 0.0, 0.0
    deviation = math.sqrt(variance) * moments.widening(fit, hypothesis)
    z = (fit.explained(hypothesis).value - m * unexplained.mean_square - mean) / deviation
    largest = (m * null.spectrum.values[0] - mean) / deviation
    log_p, bent = matched_log_tail(z, largest, skewness, null.spectrum, m)
    dominance = float(null.spectrum.values[0] ** 2 / null.spectrum.power_sum(2))
    doubt = _likely_error(log_p, term, model.blocked, dominance)
    return log_p, max(doubt, min(_BENDING_ERROR * bent, _MOST_BENDING_ERROR))


def _likely_error(log_p: float, term: Floats, blocked: bool, dominance: float) -> float:
    """Return about the most that `log_p` was off on real distances, for a term of this shape.

    Three moments fix the tail down to a depth that grows with the size of the smallest group.
    For a number, one over its squared skewness or its excess kurtosis, times n, takes that place.
    `dominance` is the leading axis's share of the squared eigenvalues. Where that is most of
    them, the tail takes its shape from the samples' places on the one axis, and departs sooner.
    """
    size, m = term.shape
    kurtosis = float(np.sum(np.einsum("ij,ij->i", term, term) ** 2)) - m * (m + 2) / size
    lumpiness = max(projection_power_sum(term, 3), kurtosis) + 1.5 / size
    # Within blocks the skewness is only approximate.
    safe = _SAFE_DIGITS + (0 if blocked else 0.06 / lumpiness)
    digits = -log_p / math.log(10)
    one_axis = min(5 * lumpiness, 1) * (digits - 1.5) if dominance > _DOMINANT else 0.0
    return max(0.7 * (digits - safe), one_axis, 0.25 if digits > 1 and lumpiness > 0.2 else 0.0)


def matched_log_tail(
    z: float, largest: float, skewness: float, spectrum: Spectrum, df: int
) -> tuple[float, float]:
    """Return `log P(Z ≥ z)` for a standardised statistic that cannot exceed `largest`.

    Also return how far z had to be moved to stay within the fitted distribution.
    """
    nu = float(spectrum.counts.sum())
    k = _matching_df(skewness, spectrum)
    if not df / _DF_RANGE <= k <= df * _DF_RANGE:
        within = _within_support(z, largest, -2 / skewness if skewness < 0 else math.inf)
        return log_pearson3_tail(within, skewness), z - within
    deviation = math.sqrt(2 * spectrum.power_sum(2) / (nu * (nu * k + 2)))
    within = _within_support(z, largest, spectrum.values[0] / deviation)
    return log_mixture_tail(spectrum.values - deviation * within, k * spectrum.counts), z - within


def _matching_df(skewness: float, spectrum: Spectrum) -> float:
    """Return the k at which Y(k) has this skewness, or NaN if there is none.

    With `u² = νk + 2`, Y's skewness is `√(8ν) Σc³ / (Σc²)^1.5 · u / (u² + 2)`.
    """
    nu = float(spectrum.counts.sum())
    scale = math.sqrt(8 * nu) * spectrum.power_sum(3) / spectrum.power_sum(2) ** 1.5
    ratio = skewness / scale if scale else 0.0
    if not 0 < ratio < 8**-0.5:
        return math.nan
    u = (1 + math.sqrt(1 - 8 * ratio**2)) / (2 * ratio)
    return (u * u - 2) / nu


def _within_support(z: float, largest: float, end: float) -> float:
    """Keep z below the `end` of the fitted distribution, where the statistic can pass it.

    A strong effect would otherwise get p = 0. The last stretch of the fitted support is
    spread over all the values that the statistic can still take.
    """
    bend = _BEND * end
    if largest <= end or z <= bend:
        return z
    return bend + (end - bend) * (z - bend) / (largest - bend)
