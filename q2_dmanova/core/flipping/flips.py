"""The chance that `s'Ls` reaches `1'L1`, for independent random signs s and L with no diagonal.

Few signs are listed. For more, the signs give way to normal variables x, and `s'Ls` to the
ratio `x'Lx / x'Dx`, whose tail is that of a mixture of chi-squares. Any diagonal D with a trace
of one would do for signs. The one here leans on the units with the largest entries, whose
normal variables would otherwise stray furthest from what a sign can do.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.distributions.tails import log_mixture_tail
from q2_dmanova.core.spectra.subspace import Spectrum
from q2_dmanova.threads import load, threaded_blas

MOST_LISTED = 20

_LEANING = 1 / 3
"""D follows this power of each row's sum of squares. At 0 the tail is too heavy, at 1 too light."""
_WHOLE_SPECTRUM = 1000
_LEADING = 48


def precision(count: int) -> np.dtype[Any]:
    """Return the type in which to hold L. Only its leading eigenvalues are read if it is large."""
    return np.dtype(np.float64 if count <= _WHOLE_SPECTRUM else np.float32)


def listed_forms(form: Floats) -> Floats:
    """Return `s' form s` for every pattern whose first sign is +. The first has no - at all."""
    cut = (len(form) + 1) // 2
    one, other = _patterns(cut)[::2], _patterns(len(form) - cut)
    values: Floats = (2 * one @ form[:cut, cut:]) @ other.T
    values += np.einsum("ij,ij->i", one @ form[:cut, :cut], one)[:, None]
    values += np.einsum("ij,ij->i", other @ form[cut:, cut:], other)
    return values.ravel()


def _patterns(count: int) -> Floats:
    return np.where(np.arange(2**count)[:, None] >> np.arange(count) & 1, -1.0, 1.0)


@dataclass(frozen=True)
class Ratio:
    """The event `x'(L - diag(shifts))x ≥ 0`, in which each chi-square has `df`."""

    shifts: Floats
    df: float

    @classmethod
    def matching(cls, row_squares: Floats, observed: float) -> Ratio:
        """Give the ratio the variance and skewness of the signs, `2 tr(L²)` and `8 tr(L³)`."""
        size, weights = len(row_squares), row_squares**_LEANING
        weights /= weights.sum()
        # Dividing by x'Dx shrinks both. With equal weights `shrinking` is 2 / size, and exact.
        shrinking = 8 * weights @ row_squares / row_squares.sum() - 6 * weights @ weights
        df = ((math.sqrt(size) + math.sqrt(size - 8)) ** 2 / 4 - 2) / size
        return cls(weights * observed / math.sqrt(df + max(shrinking, 0)), df)

    def log_tail(self, spectrum: Spectrum) -> float:
        """Return the log of the chance, given the spectrum of `L - diag(shifts)`."""
        return log_mixture_tail(spectrum.values, self.df * spectrum.counts)


def analytic_log_p(form: Floats, kept: float) -> float:
    """Return the log of the chance for more than `MOST_LISTED` signs. This overwrites L.

    They have to reach only the share `kept` of the observed sum.
    """
    squares = np.einsum("ij,ij->i", form, form).astype(float)
    ratio = Ratio.matching(squares, kept * float(form.sum(dtype=float)))
    np.fill_diagonal(form, -ratio.shifts)
    with threaded_blas(len(form)):
        if len(form) <= _WHOLE_SPECTRUM:
            values = np.asarray(np.linalg.eigvalsh(form), dtype=np.float64)
            return ratio.log_tail(Spectrum(values[::-1], np.ones(len(form))))
        probes = np.empty((len(form), _LEADING), form.dtype)
        probes[np.argsort(squares)] = np.random.default_rng(0).standard_normal(probes.shape)
        eigsh = load("scipy.sparse.linalg").eigsh
        values, vectors = eigsh(form, _LEADING, v0=probes[:, 0], tol=1e-4)
        probes -= vectors @ (vectors.T @ probes)
        mean = float(np.trace(form) - values.sum()) / (len(form) - _LEADING)
        once = form @ probes - mean * probes
        cubes = float(np.vdot(once, form @ once - mean * once)) / _LEADING
    shape = cubes / ((float(np.vdot(once, once)) / _LEADING) ** 1.5 or 1)
    known = values.astype(float)
    return ratio.log_tail(completed(known, ratio.shifts, float(squares.sum()), shape))


def completed(
    known: Floats, shifts: Floats, squares: float, shape: float, lean: float = 0.0
) -> Spectrum:
    """Return the spectrum of `L - diag(shifts)` from a part of it, and `tr(L²)`.

    Two values stand for the rest. About its mean, `Σc³ = shape · (Σc²)^1.5 - 3 lean · Σc²`.
    """
    count = len(shifts) - len(known)
    mean = -(shifts.sum() + known.sum()) / count
    variance = max((squares + shifts @ shifts - known @ known) / count - mean**2, 0.0)
    skewness = shape * math.sqrt(count) - 3 * lean / (math.sqrt(variance) or math.inf)
    high = (skewness + math.hypot(skewness, 2)) / 2
    values = np.append(known, mean + math.sqrt(variance) * np.array([high, -1 / high]))
    counts = np.append(np.ones(len(known)), count * np.array([1, high**2]) / (1 + high**2))
    order = np.argsort(-values)
    return Spectrum(values[order], counts[order])
