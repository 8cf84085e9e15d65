"""The functional response model as the paper writes it, with a row for each pair."""

from itertools import combinations

import numpy as np
from scipy import linalg, stats


class DenseModel:
    def __init__(self, distances, metadata, samples=None, units=None):
        """`samples` may repeat; two copies of one sample are no pair, nor are two of one unit."""
        samples = np.arange(len(distances)) if samples is None else samples
        apart = samples if units is None else units
        pairs = [(a, b) for a, b in combinations(range(len(samples)), 2) if apart[a] != apart[b]]
        self.units = np.arange(len(samples)) if units is None else units
        self.size, self.ends = len(samples), np.array(pairs).T
        one, other = samples[self.ends]
        self.d = np.asarray(distances)[one, other]
        columns = {("(Intercept)", "intercept"): np.ones(len(one))}
        for name in metadata:
            values = metadata[name].to_numpy()
            x, y = values[one], values[other]
            if values.dtype.kind in "fi":
                columns[name, f"difference in {name}"] = np.abs(x - y)
                continue
            levels = sorted(set(values))
            for a in levels[1:]:
                columns[name, f"within {a}"] = (x == a) & (y == a)
            for a, b in combinations(levels, 2):
                columns[name, f"between {a} and {b}"] = (x == a) & (y == b) | (x == b) & (y == a)
        self.names, self.u = list(columns), np.column_stack(list(columns.values())).astype(float)
        self.theta = self.fit(self.u, 0)
        bread, _, meat = self.parts(self.u, np.exp(self.u @ self.theta))
        self.covariance = np.linalg.inv(bread) @ meat @ np.linalg.inv(bread) / self.size

    def fit(self, u, offset):
        theta = np.linalg.lstsq(u, np.log(self.d + 1e-3 * self.d.mean()) - offset, rcond=None)[0]
        for _ in range(40):
            h = np.exp(offset + u @ theta)
            theta = theta + np.linalg.solve(u.T @ (h[:, None] * u), u.T @ (self.d - h))
        return theta

    def parts(self, u, h):
        """B, the mean score, and Σ_U."""
        n, terms = self.size, u * (self.d - h)[:, None]
        v = np.zeros((n, u.shape[1]))
        for end in self.ends:
            np.add.at(v, self.units[end], terms / (n - 1))
        return u.T @ (h[:, None] * u) / (n * (n - 1) / 2), v.mean(axis=0), 4 * v.T @ v / n

    def wald(self, contrast, null=0):
        excess = contrast @ self.theta - null
        return excess @ np.linalg.solve(contrast @ self.covariance @ contrast.T, excess)

    def score(self, contrast, null=0):
        """Theorem 2, in coordinates where the contrast is the last block of coefficients."""
        nuisance, tested = self.u @ linalg.null_space(contrast), self.u @ np.linalg.pinv(contrast)
        offset, k = tested @ (null + np.zeros(len(contrast))), nuisance.shape[1]
        h = np.exp(offset + nuisance @ self.fit(nuisance, offset))
        bread, score, meat = self.parts(np.hstack([nuisance, tested]), h)
        g = np.hstack([-bread[k:, :k] @ np.linalg.inv(bread[:k, :k]), np.eye(len(contrast))])
        return self.size * score[k:] @ np.linalg.solve(g @ meat @ g.T, score[k:])

    def p_values(self, contrast):
        return stats.chi2.sf([self.wald(contrast), self.score(contrast)], len(contrast))

    def hypothesis(self, term, name):
        def rows(start):
            chosen = [t == term and c.startswith(start) for t, c in self.names]
            return np.eye(len(self.names))[chosen]

        within, between = rows("within"), rows("between")
        if name == "between against within":
            return (between.mean(axis=0) - within.sum(axis=0) / (len(within) + 1))[None]
        if name == "between-group":
            return np.diff(between, axis=0)
        return within if name == "within-group" else rows("")
