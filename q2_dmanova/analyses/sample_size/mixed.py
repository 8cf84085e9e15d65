"""The power of a term under strata: of the test that `choose` will take at each size."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from q2_dmanova.analyses.sample_size.forecast import Curve, Exchangeable, Forecast
from q2_dmanova.core.arrays import Flags, Floats
from q2_dmanova.core.permuting.arrangements import log_count
from q2_dmanova.core.power.curve import power_at
from q2_dmanova.core.power.noise import Noise, unit_noise
from q2_dmanova.design.replication import FEWEST_UNITS, SMALLEST_GROUP
from q2_dmanova.steps.strata.choice import (
    FEWEST_BLOCKS,
    MANY_UNITS,
    POOLED_ABOVE,
    lies_between,
)
from q2_dmanova.steps.strata.model import TermModel, View


class _OfUnits:
    """A test whose replicates are one level's units, by flips or by their interaction."""

    def __init__(self, term: TermModel, view: View, count: int, df: float) -> None:
        """The pilot has `count` of them, and they leave `df` to test against."""
        weighed, self._count, self._spent = view.term, count, max(count - df, 1)
        noise = unit_noise(weighed.fit, weighed.hypothesis, view.replicates.units)
        self.guessed = noise is None
        """Whether they are too few to show the shape of their own variation."""
        if noise is None:
            trace = view.components.chance(weighed.weights)
            dimension = term.fits.dimension(view.fixed, view.replicates) * weighed.hypothesis.df
            noise = Noise(
                trace, trace**2 / dimension, trace**3 / dimension**1.75, max(count - 1, 1)
            )
        self._noise = noise
        # How much of an effect on the samples shows in the whitened sum of squares.
        self._seen = float(np.mean(1 / np.sum(weighed.scaling**2, axis=0)))
        self.fewest = (self._spent + 1) / count

    def power(self, copies: Floats, alpha: float, errors: float) -> Curve:
        """Return the power in so many copies of the pilot, against a sum of squares in one."""
        df = np.maximum(copies * self._count - self._spent, 1)
        power = power_at(self._noise.shifted(errors), np.ones(df.shape), df, alpha)
        growth = self._seen * (df + 1) / max(self._count - self._spent + 1, 1)
        return lambda effect: np.maximum(power(effect * growth), alpha)


class Mixed(Forecast):
    """`permuted` is the forecast for the term's own stage, made only if it is needed."""

    def __init__(
        self, term: TermModel, omega: float, total: float, permuted: Callable[[], Exchangeable]
    ) -> None:
        self._term, self._permuted = term, cache(permuted)
        self._units, self.omega = term.place.levels[0].count, min(omega, 0.999)
        self._rest = total * (1 - self.omega)
        self._of_units: dict[tuple[int, bool], _OfUnits] = {}
        self._uses_permuted = False
        self.power(np.arange(3.0, MANY_UNITS + 1), 0.05, True)  # meets every test that can be run
        fewest = [math.ceil(e.fewest * self._units - 1e-9) for e in self._of_units.values()]
        self.fewest = max(3, *fewest, self._permuted().fewest if self._uses_permuted else 0)
        self.unsure_of_drift = any(each.guessed for each in self._of_units.values())

    def power(self, sizes: Floats, alpha: float, own: bool, errors: float = 0.0) -> Curve:
        curve = self._at(0, sizes, alpha, own, errors)
        return lambda omega: curve(np.maximum(omega, 0) / (1 - omega) * self._rest)

    def _at(self, depth: int, sizes: Floats, alpha: float, own: bool, errors: float) -> Curve:
        """Return the power from one level down, against an effect's sum of squares in the pilot."""
        term, place, copies = self._term, self._term.place, sizes / self._units
        units = place.path[depth]
        if depth == place.depth:
            if place.stage.units is None or not (place.uneven or place.stage.costly):
                self._uses_permuted = True
                return self._permuted().against(sizes, alpha, own, errors)
            possible = copies * units.level.count >= 2 * SMALLEST_GROUP
            return _mixture(possible, self._level(depth, True).power(copies, alpha, errors))

        weighed = self._level(depth, True).power(copies, alpha, errors)
        between = lies_between(units, term, depth)
        count = copies * (units.level.count if between else units.telling) + 1e-9
        few = count < (FEWEST_UNITS if between else MANY_UNITS)
        if not term.within(depth).term.hypothesis.df:
            return _mixture(~few, weighed)
        if term.log_heterogeneity(depth) is None:
            few &= count < (FEWEST_BLOCKS if place.treatment else FEWEST_UNITS)
            # Two groups have as many arrangements that only mirror another.
            blocks = place.stage.design.model
            log_ways = copies * log_count(blocks.cells, blocks.blocks) - math.log(2)
            return _mixture(~few | (log_ways >= -math.log(alpha)), weighed)
        # The pilot's interaction says how often a study of this size will be pooled.
        tested = term.heterogeneity[depth]
        ratio, d = max(tested.f, 1), tested.dimension
        df = np.maximum((tested.interaction.df + 1) * copies - 1, 1) * d
        residual = np.maximum(tested.residual_df * copies, 1) * d
        pooled = special.fdtr(df, residual, special.fdtri(df, residual, 1 - POOLED_ABOVE) / ratio)
        finer = self._at(depth + 1, sizes, alpha, own, errors)
        apart = self._level(depth, False).power(copies, alpha, errors) if between else weighed
        return _mixture(few, _mixture(pooled, lambda effect: finer(effect / ratio), apart), weighed)

    def _level(self, depth: int, weighed: bool) -> _OfUnits:
        if (depth, weighed) not in self._of_units:
            term, units = self._term, self._term.place.path[depth]
            view = term.across(depth) if weighed else term.within(depth, slopes=True)
            count, df = units.level.count, float(view.components.df_of_coarsest)
            between = not units.telling or lies_between(units, term, depth)
            if not (weighed and between):
                count, left = units.telling, term.within(depth, slopes=True).components
                df = min(left.df_of_coarsest / view.term.hypothesis.df, count - 1)
            self._of_units[depth, weighed] = _OfUnits(term, view, count, df)
        return self._of_units[depth, weighed]


def _mixture(weight: Floats | Flags, one: Curve, other: Curve | None = None) -> Curve:
    """Return the power where `one` test is run with this chance, and else the other or none."""
    weight = np.asarray(weight, float)
    return lambda effect: weight * one(effect) + (1 - weight) * (other(effect) if other else 0.0)
