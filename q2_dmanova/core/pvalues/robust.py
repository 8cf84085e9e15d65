"""The robust test, which assumes only that units are independent.

Its null flips the sign of each unit's residuals under the rest of the model, and takes the
robust F again (a restricted wild bootstrap). With L the sums of `(Hx - F·B) ∘ W` over each
pair of units, `p = P(s'Ls ≥ 0)` for random signs s.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.flipping import flips
from q2_dmanova.core.flipping.sandwich import Sandwich, row_squares
from q2_dmanova.core.flipping.sketch import flip_weights, sketched_log_p
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import NO_P_VALUE, PValue
from q2_dmanova.core.permuting.nulls import NullKernel
from q2_dmanova.core.permuting.shares import share
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.core.spectra.entries import WeightedSums, Weights
from q2_dmanova.core.spectra.krylov import EXACT_UP_TO
from q2_dmanova.threads import map_small, parallel_map

_MOST_KEPT = 14
"""Up to this many units, the statistic of every pattern is kept for combining kernels."""
_SKETCHED_TOGETHER = 5000
"""With more samples, terms take turns, since each holds 2 kB for every sample."""


@dataclass(frozen=True)
class RobustTest:
    f: float
    p: PValue


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    """Leave untested the terms that `robust_tests` could not take: no other test stands in."""
    return [NO_P_VALUE] * len(hypotheses)


def robust_tests(
    tester: Tester, units: Mapping[Hypothesis, Ints | None], low_power: bool, ignored: float = 0.0
) -> dict[Hypothesis, RobustTest]:
    """Test each hypothesis by flipping its units, unless its F would have nothing to divide by.

    A `low_power` of G is nearly a multiple of the identity. Removing the rest of the model from
    that would make the flips too wide, so the multiple is put back. The flips then allow for the
    share that the rest of the model takes from them, unless it is small enough to be `ignored`.
    Run first, these share the other methods' pass.
    """
    fit, nulls = tester.fit, tester.nulls
    lift = fit.residual.mean_square if low_power else 0.0
    whole, sketched = [], {}

    for hypothesis, labels in units.items():
        sandwich = Sandwich(fit, hypothesis, labels)
        if labels is not None or fit.model.residual_df <= EXACT_UP_TO:
            whole.append(sandwich)
            continue
        if (f := sandwich.f) is not None:
            a = row_squares(sandwich.term) - f * sandwich.diagonal()
            # L's entries sum to zero, so those off the diagonal sum to minus its trace.
            observed = -float(a @ (fit.residualised(hypothesis.rest, lift).diagonal() + lift))
            observed *= _kept(sandwich, low_power, ignored)
            sketched[hypothesis] = f, observed, flip_weights(sandwich, f)
    tests = map_small(lambda each: _whole(each, low_power, ignored), whole, fit.model.size)
    found = {each.hypothesis: test for each, test in zip(whole, tests, strict=True) if test}
    if sketched:
        passed = nulls.weighted({hypothesis: each[2] for hypothesis, each in sketched.items()})
        jobs = [(*own, *more) for own, more in zip(sketched.values(), passed, strict=True)]
        most = None if fit.model.size <= _SKETCHED_TOGETHER else 1
        tests = parallel_map(lambda job: _sketched(*job), jobs, most)
        found.update(zip(sketched, tests, strict=True))
    return found


def _sketched(
    f: float, observed: float, weights: Weights, null: NullKernel, sums: WeightedSums
) -> RobustTest:
    log_p = sketched_log_p(observed, weights, sums, null) if sums.squares > 0 else 0.0
    return RobustTest(f, _bounded(log_p, len(weights.vectors)))


def _kept(sandwich: Sandwich, low_power: bool, ignored: float) -> float:
    share = sandwich.kept_by_flips() if low_power else 1.0
    share /= 1 - 1 / max(int(sandwich.live.sum()), 2)
    return share if share < 1 - ignored else 1.0


def flip_test(sandwich: Sandwich, low_power: bool) -> RobustTest | None:
    """Test one hypothesis whose sandwich is in hand."""
    if sandwich.units is not None:
        return _whole(sandwich, low_power, 0.0)
    tests = robust_tests(Tester(sandwich.fit, 0, 0), {sandwich.hypothesis: None}, low_power)
    return tests.get(sandwich.hypothesis)


def _whole(sandwich: Sandwich, low_power: bool, ignored: float) -> RobustTest | None:
    """Run the test with L in hand."""
    fit, count = sandwich.fit, int(sandwich.live.sum())
    if (f := sandwich.f) is None:
        return None
    lift, kept = low_power * fit.residual.mean_square, _kept(sandwich, low_power, ignored)
    explained, expected = fit.explained(sandwich.hypothesis).value, float(sandwich.parts.sum())
    shares = None
    if count <= _MOST_KEPT:
        term, b = sandwich.unit_form(1, 0, lift), sandwich.unit_form(0, 1, lift)
        numerators, denominators = flips.listed_forms(term), flips.listed_forms(b)
        shares = share(
            numerators - numerators[0] + explained, denominators - denominators[0] + expected
        )
        observed = float(share(expected + kept * (explained - expected), expected))
        shares, form = (
            np.append(shares[0] if kept == 1 else observed, shares),
            (term - f * b) / expected,
        )
    else:
        # Over its expected size, L suits single precision in any unit of distance.
        form = sandwich.unit_form(1 / expected, -f / expected, lift, flips.precision(count))
    np.fill_diagonal(form, 0)
    rounding = 1e-10 * (2 * abs(f) + 1)
    if count > flips.MOST_LISTED:
        varies = max(form.max(), -form.min()) * count > rounding
        return RobustTest(f, _bounded(flips.analytic_log_p(form, kept) if varies else 0.0, count))
    values = flips.listed_forms(form)
    log_p = math.log(np.mean(values >= min(values[0], kept * values[0]) - rounding))
    return RobustTest(f, PValue(log_p, "robust", -math.log(len(values)), len(values), None, shares))


def _bounded(log_p: float, units: int) -> PValue:
    smallest = (1 - units) * math.log(2)
    return PValue(max(log_p, smallest), "robust", smallest)
