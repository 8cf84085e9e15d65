"""One term's power in a larger or smaller copy of the pilot."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit, gammaln

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.core.permuting.arrangements import log_count
from q2_dmanova.core.power.curve import least_reaching, power_at
from q2_dmanova.core.power.noise import Noise, with_own_effect
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Plan

MOST_UNITS = 10**6

Curve = Callable[[Floats], Floats]


class Forecast(ABC):
    """n counts the independent units, each sampled as in the pilot."""

    omega: float
    """The pilot's own."""
    fewest: int
    unsure_of_drift = False
    kept: tuple[str, ...] = ()
    """The labels that cross the units, and do not grow with them."""

    @abstractmethod
    def power(self, sizes: Floats, alpha: float, own: bool, errors: float = 0.0) -> Curve:
        """Return the power at these sizes, as a function of ω².

        With `own`, the effect lies in the pilot's direction. `errors` shifts the noise's estimate.
        """

    def needed(
        self, omegas: Floats, alpha: float, target: float, own: bool, errors: float = 0.0
    ) -> Floats:
        """Return the least n that reaches the target for each ω², or NaN if none does."""
        return least_reaching(
            lambda sizes: self.power(sizes, alpha, own, errors)(omegas[:, None]) >= target,
            len(omegas),
            self.fewest,
            MOST_UNITS,
        )

    def detectable(self, sizes: Floats, alpha: float, target: float, own: bool) -> Floats:
        """Return the least ω² that each size finds with the target's power, or NaN."""
        power = self.power(sizes, alpha, own)
        low, high = np.full(len(sizes), -20.0), np.full(len(sizes), 7.0)  # as log odds
        for _ in range(24):
            reached = power(expit(middle := (low + high) / 2)) >= target
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(high < 7, expit(high), np.nan)


class Exchangeable(Forecast):
    """A permutation test, of samples or of centroids."""

    def __init__(
        self, term: Term, plan: Plan, units: int, samples: Fit, staged: Fit, noise: Noise
    ) -> None:
        """`staged` is the fit at the term's own level, and `noise` that of its residuals."""
        stage, self._units, self._model = plan.placements[term].stage, units, staged.model
        self._hypothesis = hypothesis = stage.design.hypotheses[term]
        # No p-value of centroids is below what the term's own groups allow.
        self._arranged = staged.model.cells if stage.units is None else hypothesis.cells
        self._plain = replace(noise, copies=hypothesis.df)
        self._own = with_own_effect(self._plain, staged, hypothesis)

        # How much of an effect on the samples shows in the sum of squares at the term's level.
        basis = samples.model.free @ plan.plain.hypotheses[term].contrast
        seen = basis if stage.units is None else averaging(stage.units) @ basis
        overlap = (staged.model.free @ hypothesis.contrast).T @ seen
        self._seen = float(np.sum(overlap**2)) / basis.shape[1]
        total = samples.total.value + samples.residual.mean_square
        beyond_chance = staged.explained(hypothesis).value - self._plain.mean
        self.omega = min(beyond_chance / (total * self._seen), 0.999)
        self._rest = total * (1 - self.omega)
        self.fewest = max(math.ceil((self._fixed + 1) / self._per_unit - 1e-9), 3)

    @property
    def _per_unit(self) -> float:
        """Return the degrees of freedom that each unit brings."""
        return (self._model.size - self._model.blocked * self._model.intercepts) / self._units

    @property
    def _fixed(self) -> int:
        return int(self._model.basis.shape[1])

    def power(self, sizes: Floats, alpha: float, own: bool, errors: float = 0.0) -> Curve:
        curve = self.against(sizes, alpha, own, errors)
        return lambda omega: curve(np.maximum(omega, 0) / (1 - omega) * self._rest)

    def against(self, sizes: Floats, alpha: float, own: bool, errors: float) -> Curve:
        """Return the power as a function of the effect's sum of squares in the pilot."""
        df, copies = np.maximum(self._per_unit * sizes - self._fixed, 1), self._term_df(sizes)
        noise = (self._own if own else self._plain).shifted(errors)
        # The arrangements that only repeat the term's own are as extreme, and use up some of alpha.
        repeats = np.exp(self._log_floor(sizes, self._hypothesis.cells))
        permuted = power_at(noise, copies, df, np.maximum(alpha - repeats, alpha / 10))
        possible = self._log_floor(sizes, self._arranged) <= math.log(alpha)
        # The adjusters take up as many observations at any size.
        growth = (df + self._hypothesis.df) / (self._per_unit * self._units)

        def of(effect: Floats) -> Floats:
            in_pilot = effect * self._seen
            offset = np.clip(noise.offset, -in_pilot / 2, in_pilot / 2)
            found = permuted(np.maximum(offset + (in_pilot - offset) * growth, 0))
            return np.where(possible, np.maximum(found, alpha), 0.0)

        return of

    def _term_df(self, sizes: Floats) -> Floats:
        """Return the term's df, less those of rare groups that a small study would lack."""
        hypothesis, counts = self._hypothesis, np.bincount(self._hypothesis.cells)
        if not hypothesis.nominal or self._model.blocked:
            return np.full(sizes.shape, float(hypothesis.df))
        shares, times = np.unique(counts / counts.sum(), return_counts=True)
        absent = (1 - shares) ** (sizes * self._per_unit)[..., None] @ times
        return np.asarray(np.maximum(hypothesis.df - absent, 1))

    def _log_floor(self, sizes: Floats, cells: Ints) -> Floats:
        """Return the log of the share of all arrangements that repeat any one of these cells'."""
        model, hypothesis, copies = self._model, self._hypothesis, sizes / self._units
        if model.blocked:
            return -copies * log_count(cells, model.blocks)
        alike = np.unique(np.bincount(cells), return_counts=True)
        alone = hypothesis.nominal and cells.max() == hypothesis.cells.max()
        ties = gammaln(alike[1] + 1).sum() if alone else 0
        within = gammaln(np.maximum(copies[..., None] * alike[0], 1) + 1) @ alike[1]
        return np.asarray(ties + within - gammaln(copies * model.size + 1))
