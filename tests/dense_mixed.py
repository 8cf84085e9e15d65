"""The mixed model with whole matrices and a general optimiser, and nothing from the package."""

import numpy as np
from scipy import linalg, optimize

from tests import dense


def indicators(labels):
    codes = np.unique(labels, return_inverse=True)[1]
    return np.eye(codes.max() + 1)[codes]


def means(labels):
    return indicators(labels) @ indicators(labels).T


def slopes(term, units):
    """Each unit's own effect of the term: centred in it, and over all if that differs."""
    inside = term - dense.projection(indicators(units)) @ term
    inverse = np.linalg.pinv(inside.T @ inside, 1e-10)
    both = [means(units) * (x @ inverse @ x.T) for x in (inside, term - term.mean(axis=0))]
    return [each * len(each) / np.trace(each) for each in both[: 2 - np.allclose(*both)]]


def bells(points):
    points = np.asarray(points, dtype=float).reshape(len(points), -1)
    gaps = np.linalg.norm(points[:, None] - points, axis=2)
    distinct = np.unique(points, axis=0, return_index=True)[1]
    reach = np.median(np.sort(gaps[np.ix_(distinct, distinct)], axis=1)[:, 1])
    return [
        np.exp(-((gaps / each) ** 2)) for each in reach * 2.0 ** np.arange(20) if each <= gaps.max()
    ]


def huynh_feldt(matrix, rank):
    t, s = np.trace(matrix), np.vdot(matrix, matrix.T)
    return ((rank + 1) * t**2 - 2 * s) / (rank + 2), (rank * s - t**2) / (rank + 2)


class Mixed:
    """`kinds` has each Vₗ but the identity."""

    def __init__(self, kernel, term, others, kinds, free=None):
        self.kernel, self.term, size = kernel, term, len(kernel)
        self.rest = np.column_stack([np.ones(size), *others])
        # The samples keep a ten-thousandth of each other variance.
        self.kinds = np.array([np.eye(size), *(each + 1e-4 * np.eye(size) for each in kinds)])
        self.free = self._maximised() if free is None else free
        self.theta = np.append(self.free[0] + 1e-4 * self.free[1:].sum(), self.free[1:])
        values, vectors = np.linalg.eigh(np.tensordot(self.free, self.kinds, 1))
        self.t = t = vectors / np.sqrt(values) @ vectors.T
        self.whitened, self.full = t @ kernel @ t, dense.projection(t @ self.rest, t @ term)
        self.own = self.full - dense.projection(t @ self.rest)
        self.df = round(np.trace(self.own))
        self.f = np.vdot(self.own, self.whitened) / self.df
        self.error = self.error_of(self.own / self.df)
        self.residual_df = 1 / np.vdot(self.error, self.error)

    def _maximised(self):
        q = linalg.null_space(np.column_stack([self.rest, self.term]).T, 1e-10)
        kinds, left = q.T @ self.kinds @ q, q.T @ self.kernel @ q
        unit = np.trace(left) / len(left)

        def deviance(theta):
            v = np.tensordot(theta, kinds, 1) + 1e-12 * np.eye(len(left))
            inverse = np.linalg.inv(v)
            slope = np.tensordot(kinds, inverse - inverse @ left @ inverse / unit)
            return np.linalg.slogdet(v)[1] + np.vdot(inverse, left) / unit, slope

        start, options = np.full(len(kinds), 1 / len(kinds)), {"ftol": 1e-16, "maxiter": 2000}
        bounds = [(0, None)] * len(kinds)
        found = optimize.minimize(
            deviance, start, method="SLSQP", jac=True, bounds=bounds, options=options
        ).x
        return unit * found * (found > 1e-7)

    def error_of(self, form):
        """The form on the whitened residuals whose expectation is this one's with no effect."""
        left = np.eye(len(form)) - self.full
        kinds = self.t @ self.kinds[self.free > 0] @ self.t
        parts = (left @ kinds @ left).reshape(len(kinds), -1)
        weights = np.linalg.pinv(parts @ parts.T, 1e-11) @ np.tensordot(kinds, form)
        return (weights @ parts).reshape(form.shape)

    def f_after_a_step(self):
        """Where the variances were given, one step of REML finds the error."""
        left, kinds = np.eye(len(self.t)) - self.full, self.t @ self.kinds @ self.t
        parts = (left @ kinds @ left).reshape(len(kinds), -1)
        theta = optimize.nnls(parts.T, (left @ self.whitened @ left).ravel())[0]
        return self.f * self.df / (theta @ np.tensordot(kinds, self.own))

    def dimension(self):
        """d at the term's own level."""
        df, error, own = self.residual_df, self.error @ self.whitened, self.own @ self.whitened
        sums = 2 / df * np.array([np.trace(error) * np.trace(own), np.vdot(error, own.T)])
        sums += huynh_feldt(error, df)
        sums += huynh_feldt(own / df, self.df)
        known = (self.theta[0] * np.vdot(self.own, self.t @ self.t) / self.df) ** 2
        pairs = (df + self.df) * (df + self.df - 1) / 2
        return max(sums[0] / sums[1] / (1 + 2 * (1 - known) / max(pairs, 1)), 1)

    def forms(self, units):
        return dense.sandwich_forms(self.whitened, self.full, self.full - self.own, units)

    def estimate(self):
        """The whitened weights that give the fitted effect on the samples, and their projection."""
        plain = dense.projection(self.rest, self.term) - dense.projection(self.rest)
        return np.linalg.pinv(self.own @ self.t @ plain, rcond=1e-9).T

    def omega_squared(self, f):
        effect = self.estimate().T @ self.t
        fitted, left = np.trace(effect @ self.kernel @ effect.T), np.eye(len(effect)) - effect
        total = np.trace(left @ self.kernel @ left.T) + fitted + fitted / f / self.df
        return fitted * (1 - 1 / f) / total
