"""The mixed model with whole matrices, and nothing from the package."""

import numpy as np
from scipy import stats

from tests import dense


def indicators(labels):
    codes = np.unique(labels, return_inverse=True)[1]
    return np.eye(codes.max() + 1)[codes]


def slopes(term, units):
    """Each unit's own copy of the term's columns, centred in it and then made orthonormal."""
    z = indicators(units)
    left, lengths, _ = np.linalg.svd(term - dense.projection(z) @ term, full_matrices=False)
    return np.hstack([z[:, [g]] * left[:, lengths > 1e-8] for g in range(z.shape[1])])


class Mixed:
    """`random` has each Z, coarsest first. The `fixed` units are among the adjusters."""

    def __init__(self, kernel, term, others, random, fixed=()):
        self.kernel, self.term, size = kernel, term, len(kernel)
        self.rest = np.column_stack([np.ones(size), *others, *fixed])
        kinds = [np.eye(size), *(z @ z.T for z in random)]
        lefts = [
            np.eye(size) - dense.projection(self.rest, term, *random[:count])
            for count in range(len(random) + 1)
        ]
        expected = [[np.vdot(left, kind) for kind in kinds] for left in lefts]
        variances = np.linalg.solve(expected, [np.vdot(left, kernel) for left in lefts])
        self.unbiased = np.tensordot(variances, kinds, 1)
        values, vectors = np.linalg.eigh(np.tensordot(variances.clip(0) / variances[0], kinds, 1))
        self.t = t = vectors / np.sqrt(values) @ vectors.T
        self.whitened, self.full = t @ kernel @ t, dense.projection(t @ self.rest, t @ term)
        self.own = self.full - dense.projection(t @ self.rest)

    def f(self):
        return np.vdot(self.own, self.whitened) / np.vdot(self.own, self.t @ self.unbiased @ self.t)

    def forms(self, units):
        return dense.sandwich_forms(self.whitened, self.full, self.full - self.own, units)

    def effect_form(self, units, others):
        """A, with `tr(AK)` the fitted effect's sum of squares; and the sandwich's part of it."""
        size = len(self.kernel)
        plain = dense.hat(size, self.term, *others) - dense.hat(size, *others)
        weights = np.linalg.pinv(self.own @ self.t @ plain, rcond=1e-9).T
        fitted = weights @ weights.T
        b = dense.sandwich(self.full, fitted, units)
        return self.t @ fitted @ self.t, self.t @ b @ self.t * np.trace(fitted) / np.trace(b)


def heterogeneity(kernel, term, others, units):
    """F and p of the term's interaction with the units, against the residual."""
    size, z = len(kernel), indicators(units)
    without = dense.hat(size, z, term, *others)
    full = dense.hat(size, z, term, *others, slopes(term, units))
    left = np.eye(size) - full
    residual, df, m = left @ kernel @ left, np.trace(left), np.trace(full - without)
    t, s = np.trace(residual), np.vdot(residual, residual)
    d = max(((df + 1) * t**2 - 2 * s) / (df * s - t**2), 1)
    f = dense.f_statistic(kernel, full - without, full)
    return f, stats.f.sf(f, m * d, df * d)
