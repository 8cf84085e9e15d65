"""One term's power in a larger or smaller copy of the pilot."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit, gammaln

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.tiles import averaging
from q2_dmanova.core.permuting.arrangements import log_count
from q2_dmanova.core.power.curve import enough_agree, least_reaching, power_at
from q2_dmanova.core.power.noise import Noise, unit_noise, with_own_effect
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Plan
from q2_dmanova.design.strata import Level

MOST_UNITS = 10**6


class Forecast:
    """n counts the independent units, each sampled as in the pilot."""

    def __init__(
        self, term: Term, plan: Plan, units: Level, samples: Fit, staged: Fit, noise: Noise
    ) -> None:
        """`staged` is the fit at the term's own level, and `noise` that of its residuals."""
        stage, flips = plan.stage_of(term), plan.flips[term]
        self._units, self._model, self._flips = units.count, staged.model, flips
        self._hypothesis = hypothesis = stage.design.hypotheses[term]
        self._plain = replace(noise, copies=hypothesis.df)
        self._own = with_own_effect(self._plain, staged, hypothesis)
        self._robust = None if flips.units is None else unit_noise(staged, hypothesis, flips.units)

        # How much of an effect on the samples shows in the sum of squares at the term's level.
        basis = samples.model.free @ plan.plain.hypotheses[term].contrast
        seen = basis if stage.units is None else averaging(stage.units) @ basis
        overlap = (staged.model.free @ hypothesis.contrast).T @ seen
        total = (
            (samples.total.value + samples.residual.mean_square)
            * np.sum(overlap**2)
            / basis.shape[1]
        )
        beyond_chance = staged.explained(hypothesis).value - (self._robust or self._plain).mean
        self.omega = min(float(beyond_chance / total), 0.999)
        """The pilot's ω², less what the likeness of a unit's samples adds to it."""
        self._rest = float(total * (1 - self.omega))
        self.fewest = max(math.ceil((self._fixed + 1) / self._per_unit - 1e-9), 3)

    @property
    def unsure_of_drift(self) -> bool:
        return self._flips.units is not None and self._robust is None

    @property
    def _per_unit(self) -> float:
        """Return the degrees of freedom that each unit brings."""
        return (self._model.size - self._model.blocked * self._model.intercepts) / self._units

    @property
    def _fixed(self) -> int:
        return int(self._model.basis.shape[1])

    def power(
        self, sizes: Floats, alpha: float, own: bool, errors: float = 0.0
    ) -> Callable[[Floats], Floats]:
        """Return the power at these sizes, as a function of ω².

        With `own`, the effect lies in the pilot's direction. `errors` shifts the noise's estimate.
        """
        df, copies = self._per_unit * sizes - self._fixed, self._term_df(sizes)
        noise, robust = (self._own if own else self._plain).shifted(errors), self._robust
        # The arrangements that only repeat the term's own are as extreme, and use up some of alpha.
        repeats = np.exp(self._log_floor(sizes, self._hypothesis.cells))
        permuted = power_at(noise, copies, df, np.maximum(alpha - repeats, alpha / 10))
        possible = self._log_floor(sizes, self._model.cells) <= math.log(alpha)
        # The adjusters take up as many observations at any size.
        growth = (df + self._hypothesis.df) / (self._per_unit * self._units)
        if robust:
            count = sizes * (robust.df + 1) / self._units
            leads = count >= self._flips.fewest - 1e-9
            flipped = power_at(
                robust.shifted(errors), np.ones(df.shape), np.maximum(count - 2, 1), alpha
            )
            possible = np.where(leads, (1 - count) * math.log(2) <= math.log(alpha), possible)

        def of(omega: Floats) -> Floats:
            in_pilot = np.maximum(omega, 0) / (1 - omega) * self._rest
            offset = np.clip(noise.offset, -in_pilot / 2, in_pilot / 2)
            found = permuted(np.maximum(offset + (in_pilot - offset) * growth, 0))
            found = np.maximum(found, alpha)
            if robust:
                # Flips also spend a unit on the terms that it is adjusted for.
                effect = in_pilot * np.maximum(count - 1, 0) / robust.df
                bound = enough_agree(robust, count, effect, alpha)
                found = np.where(leads, np.minimum(flipped(effect), bound), found)
            return np.where(possible, found, 0.0)

        return of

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
