"""The textbook calculations, with whole matrices and nothing from the package."""

import numpy as np
import pandas as pd


def gower(distances):
    size = len(distances)
    centring = np.eye(size) - 1 / size
    return centring @ (-0.5 * np.asarray(distances, dtype=float) ** 2) @ centring


def columns(values):
    values = pd.Series(values)
    if values.dtype.kind in "fi":
        return values.to_numpy(dtype=float)[:, None]
    return pd.get_dummies(values).to_numpy(dtype=float)


def hat(size, *parts):
    """The projection on an intercept and the given columns."""
    design = np.column_stack([np.ones(size), *parts])
    return design @ np.linalg.pinv(design, rcond=1e-10)


def f_statistic(kernel, term, full):
    """F for the projection `term`, against what the projection `full` leaves."""
    left = np.eye(len(kernel)) - full
    return (np.vdot(term, kernel) / np.trace(term)) / (np.vdot(left, kernel) / np.trace(left))


def freedman_lane(kernel, term, full, orders):
    """The share of the permutations in `orders` whose F reaches the observed one."""
    rest = np.eye(len(kernel)) - full + term
    residual = rest @ kernel @ rest
    observed = f_statistic(kernel, term, full)
    values = [f_statistic(residual[np.ix_(order, order)], term, full) for order in orders]
    return np.mean(np.array(values) >= observed - 1e-9)


def one_term_statistics(kernel, design, draws, rng):
    """Many permutations of a design, and the explained sum of squares of each."""
    basis = np.linalg.qr(design - design.mean(axis=0))[0]
    orders = np.argsort(rng.random((draws, len(kernel))), axis=1).astype(np.int16)
    return orders, sum(
        ((column[orders] @ kernel) * column[orders]).sum(axis=1) for column in basis.T
    )


def power(distances, exponent):
    values, vectors = np.linalg.eigh(gower(distances))
    sizes = np.where(np.abs(values) < 1e-11 * np.abs(values).max(), 0, np.abs(values))
    return (vectors * sizes**exponent) @ vectors.T


def adjusted_f(kernel, term, *others):
    size = len(kernel)
    full = hat(size, term, *others)
    return f_statistic(kernel, full - hat(size, *others), full)
