"""P-values for a term that varies within units too few for their flips alone to measure it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.distributions.tails import log_mixture_tail
from q2_dmanova.core.mixed.covariance import Effect
from q2_dmanova.core.mixed.weighed import WeighedTerm
from q2_dmanova.core.model import beyond
from q2_dmanova.core.p_value import PValue


def interaction_test(term: WeighedTerm, slopes: Effect, within: Floats) -> tuple[float, PValue]:
    """Return the term's mean square over that of its interaction with the units, and the p-value.

    F is referred to `(Σλχ²ₘ/m) / (Σλχ²_df/df)`, with λ the eigenvalues of `within`.
    """
    fit, m = term.fit, term.hypothesis.df
    used = slopes.matrix[:, np.unique(slopes.matrix.nonzero()[1])].toarray()
    basis = beyond(fit.model.free, fit.covariance.whiten(used))
    df, values = basis.shape[1], np.linalg.eigvalsh(within)
    error = max(float(np.vdot(basis, fit.kernel.multiply(basis))), 1e-12 * fit.total.value) / df
    f = fit.explained(term.hypothesis).mean_square / error
    values = values[values > 1e-10 * values[-1]]
    if f <= 0 or not len(values):
        return f, PValue(0.0, "interaction")
    weights, counts = np.append(values / m, -f * values / df), np.repeat([m, df], len(values))
    return f, PValue(log_mixture_tail(weights, counts), "interaction")


def between_steps(p: PValue, term: WeighedTerm, units: Ints) -> PValue:
    """Make the p-value of listed flips continuous, so that few units can use all of a level.

    Six units give 1/32 or 2/32, and nothing between or below. So the observed statistic is
    placed between its two neighbours. Where it leads them all, rotations take over from flips.
    """
    if p.shares is None:
        return p
    observed, patterns = p.shares[0], p.shares[1:]
    above, below = patterns[patterns > observed + 1e-10], patterns[patterns < observed - 1e-10]
    if not (len(below) and math.isfinite(below.max())):
        return p
    log_p = math.log(1 - len(below) / len(patterns))
    if patterns[0] < patterns.max() - 1e-10:
        way = (above.min() - observed) / (above.min() - below.max())
        log_p = math.log((1 - way) * len(above) / len(patterns) + way * math.exp(log_p))
    else:
        log_p = min(log_p, _rotated_log_p(term, units))
    return replace(p, log=log_p, log_smallest=-math.inf, shares=None)


def _rotated_log_p(term: WeighedTerm, units: Ints) -> float:
    """Return the chance that m random mixtures of the units' own effects explain as much."""
    fit, hypothesis = term.fit, term.hypothesis
    pieces = Effect(units, term.basis).matrix.toarray()
    basis = beyond(fit.model.free @ hypothesis.rest, pieces)
    values = np.linalg.eigvalsh(basis.T @ fit.kernel.multiply(basis))
    # Units that agree exactly would give a chance of zero, which rounding alone decides.
    observed = min(fit.explained(hypothesis).mean_square, values[-1] * (1 - 1e-9))
    return log_mixture_tail(values - observed, np.full(len(values), float(hypothesis.df)))
