"""The variance of each random effect, by moments (Henderson's third method).

The effects are made fixed one after another, coarsest first. What is then left of the kernel has
the expectation `σ²·df + Σ σₗ²·‖R Zₗ‖²`, over the effects that are not yet fixed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.fit import SumOfSquares
from q2_dmanova.core.mixed.covariance import FIXED, Effect
from q2_dmanova.core.mixed.weighed import Weighed

_LEAST_RESIDUAL = 1e-6
"""Of the total mean square, so that samples that are copies get a large τ and not an infinite."""


class Components:
    """`fit_with` gives the model's fit with some effects fixed."""

    def __init__(
        self,
        fit_with: Callable[[tuple[Effect, ...]], Weighed],
        fixed: tuple[Effect, ...],
        random: Sequence[Effect],
    ) -> None:
        fits = [fit_with((*fixed, *random[:count])) for count in range(len(random) + 1)]
        left = [each.residual for each in fits]
        self.strata = {
            effect: SumOfSquares(before.value - after.value, before.df - after.df)
            for effect, before, after in zip(random, left, left[1:], strict=False)
        }
        """What each effect adds to the model and to the coarser ones."""
        self.residual = left[-1]
        # An effect that leaves nothing cannot be told from the samples' own variation.
        last = max((at for at, each in enumerate(left) if each.df > 0), default=0)
        self._fixed, self._own = fixed, left[last].value / max(left[last].df, 1)
        self._least = _LEAST_RESIDUAL * fits[0].total.mean_square
        self._variances = dict.fromkeys(random, 0.0)
        """They can be negative, which keeps `chance` unbiased."""
        self.expected: dict[Effect, float] = {}
        """What each one's sum of squares would be if it had no variance."""
        for at in reversed(range(last)):
            effect, finer = random[at], random[at + 1 : last]
            self.expected[effect] = self._own * self.strata[effect].df + sum(
                self._variances[each] * (_reach(fits[at], each) - _reach(fits[at + 1], each))
                for each in finer
            )
            if self.strata[effect].df:
                excess = self.strata[effect].value - self.expected[effect]
                self._variances[effect] = excess / _reach(fits[at], effect)

    @property
    def df_of_coarsest(self) -> int:
        return next(iter(self.strata.values()), self.residual).df

    @property
    def ratios(self) -> dict[Effect, float]:
        """Return each effect's τ."""
        own = max(self._own, self._least)
        random = {effect: max(each, 0) / own for effect, each in self._variances.items()}
        return dict.fromkeys(self._fixed, FIXED) | random

    def chance(self, weights: Floats) -> float:
        """Return the sum of squares that chance gives these contrasts: `σ²·tr(C'VC)`."""
        parts = [self._own * float(np.vdot(weights, weights))]
        parts += [each * _squares(z.sums @ weights) for z, each in self._variances.items()]
        least = self._least * float(np.vdot(weights, weights))
        return sum(parts) if sum(parts) > least else max(sum(p for p in parts if p > 0), least)


def _reach(fit: Weighed, effect: Effect) -> float:
    """Return `‖RZ‖²`, with R the residual projection of a fit whose effects are all fixed."""
    taken = [(effect.sums @ step.axes.matrix).data for step in fit.covariance.steps]
    taken.append(effect.sums @ fit.model.free)
    return _squares(effect.columns) - sum(map(_squares, taken))


def _squares(values: Floats) -> float:
    return float(np.vdot(values, values))
