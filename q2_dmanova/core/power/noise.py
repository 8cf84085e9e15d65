"""What a pilot says of the variation that a term is tested against.

With Σ its covariance, a test's null depends on `tr Σ`, `tr Σ²` and `tr Σ³`. A small pilot's own
eigenvalues overstate the last two, so they are estimated without bias (Srivastava 2005).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.flipping.sandwich import row_squares
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting.nulls import Nulls

FEWEST_DF = 4

_HALF_TRUSTED = 3.0
"""An effect of this many standard errors has its own direction counted for half."""


@dataclass(frozen=True)
class Noise:
    """A term's sum of squares is `Σ λ χ²(copies)` under the null, with λ the eigenvalues of Σ."""

    trace: float
    squares: float
    cubes: float
    df: int
    """Those of this estimate."""
    copies: int = 1
    along: float | None = None
    """The variance along the effect, if known. Else the effect is spread as the variation is."""
    offset: float = 0.0
    """What unequal spread adds to the term's sum of squares, at any size."""

    @property
    def mean(self) -> float:
        return self.copies * self.trace

    def shifted(self, errors: float) -> Noise:
        """Return the noise with `tr Σ²` so many standard errors higher."""
        error = math.sqrt(4 / self.df**2 + 8 * self.cubes**2 / self.squares**3 / self.df)
        factor = min(math.exp(errors * error), max(self.trace**2 / self.squares, 1))
        return replace(self, squares=factor * self.squares, cubes=factor**1.5 * self.cubes)


def residual_noise(fit: Fit) -> Noise:
    """Return the noise of exchangeable observations."""
    nothing = Hypothesis(np.empty((fit.model.free.shape[1], 0)), fit.model.cells, nominal=False)
    (null,) = Nulls(fit).kernels([nothing])
    room = 1 - fit.model.leverage
    off_diagonal = null.entries.squares - float(null.entries.diagonal @ null.entries.diagonal)
    cubes = null.spectrum.power_sum(3)
    return _unbiased(fit.residual.mean_square, off_diagonal, cubes, room, fit.residual.df)


def with_own_effect(noise: Noise, fit: Fit, hypothesis: Hypothesis) -> Noise:
    """Add the pilot's own direction and unequal spread, as far as the pilot can tell them."""
    effect = fit.explained(hypothesis).value - noise.mean
    if effect <= 0:
        return noise
    coupling = fit.model.residuals(fit.free_image @ hypothesis.contrast)
    own = (float(np.vdot(coupling, coupling)) / noise.df - noise.copies * noise.squares) / effect
    own = min(max(own, 0), noise.cubes ** (1 / 3))
    weight = 1 / (1 + _HALF_TRUSTED**2 * 2 * noise.copies * noise.squares / effect**2)
    along = weight * own + (1 - weight) * noise.squares / noise.trace
    return replace(noise, along=along, offset=_offset(fit, hypothesis))


def _offset(fit: Fit, hypothesis: Hypothesis) -> float:
    """Return how much more the samples that weigh in the term vary, less one error's worth."""
    kept, squares = fit.own_variances
    weights = row_squares(fit.model.free @ hypothesis.contrast)[kept]
    weights -= weights.mean()
    offset, variance = float(weights @ squares), float(weights @ weights * squares.var())
    return offset * max(1 - variance / offset**2, 0) if offset else 0.0


def _unbiased(trace: float, off_diagonal: float, cubed: float, room: Floats, df: int) -> Noise:
    """Take `W = E - trace · R`. Its diagonal is left out of the squares: outliers inflate it."""
    pairs = (df - 1) * (df + 2) - 2 * (1 - 1 / df) * float(room @ room)
    squares = min(max(off_diagonal / pairs, 1e-6 * trace**2), trace**2)
    cubes = cubed * df / ((df - 1) * (df - 2) * (df + 2) * (df + 4))
    return Noise(trace, squares, min(max(cubes, squares**2 / trace), squares**1.5), df)
