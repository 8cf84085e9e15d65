"""The power of a term under strata, from the model of the pilot."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from q2_dmanova.analyses.sample_size.forecast import Curve, Exchangeable, Forecast
from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.power.curve import power_at
from q2_dmanova.core.power.noise import FEWEST_DF, Noise
from q2_dmanova.steps.strata.choice import exchangeable
from q2_dmanova.steps.strata.effects import Effect
from q2_dmanova.steps.strata.model import TermModel


class Mixed(Forecast):
    """`permuted` is the forecast for the term's own stage, made only if it is needed.

    Where few units would be permuted, that serves for more too: flipping them has the same power.
    """

    def __init__(
        self, term: TermModel, effect: Effect, permuted: Callable[[], Exchangeable]
    ) -> None:
        ratio, self._units = term.ratio, term.place.coarsest.count
        self._permuted = permuted() if exchangeable(term.term, term.place) else None
        self._fewest_permuted = self._units - term.place.stage.spare
        self.omega, self._rest = effect.cells()["omega-squared"], effect.rest
        self._df, chance = ratio.residual_df / ratio.df, effect.chance
        own_df = round(
            term.place.coarsest.share_between(term.samples.free) * term.samples.free.shape[1]
        )
        self._spent = min(max(self._units - self._df, 1), 1 + own_df)
        """The df that the model takes from a study of any size."""
        powers = chance**2 / ratio.df, chance**3 / ratio.df**1.75
        self._noise = Noise(chance, *powers, max(round(self._df), 1))
        self.fewest = (
            self._permuted.fewest if self._permuted else max(math.ceil(self._spent) + 1, 3)
        )
        units, mixed = term.place.coarsest, term.mixed
        self.kept = tuple(each.name for each in term.place.levels if each.crosses(units))
        own = zip(term.mixture.sources, mixed.expected * mixed.fit.variances, strict=True)
        self._steady = (
            sum(part for e, part in own if e.level and not units.contains(e.level)) / mixed.error
        )
        """The share of the term's error that more units do not lower."""
        self.unsure_of_drift = not self._permuted and self._units <= FEWEST_DF

    def power(self, sizes: Floats, alpha: float, own: bool, errors: float = 0.0) -> Curve:
        permuted = self._permuted and self._permuted.against(sizes, alpha, own, errors)
        too_few = sizes < self._fewest_permuted
        if permuted and not too_few.any():
            return lambda omega: permuted(self._effect(omega))
        mixed = self._against(sizes / self._units, alpha, errors)
        return lambda omega: np.where(
            too_few, mixed(self._effect(omega)), (permuted or mixed)(self._effect(omega))
        )

    def _effect(self, omega: Floats) -> Floats:
        return np.asarray(np.maximum(omega, 0) / (1 - omega) * self._rest)

    def _against(self, copies: Floats, alpha: float, errors: float) -> Curve:
        """Return the power in so many copies of the pilot, against a sum of squares in one."""
        copies = 1 / (self._steady + (1 - self._steady) / copies)
        df = np.maximum(copies * (self._df + self._spent) - self._spent, 1)
        power = power_at(self._noise.shifted(errors), np.ones(df.shape), df, alpha)
        return lambda effect: np.maximum(power(effect * (df + 1) / (self._df + 1)), alpha)
