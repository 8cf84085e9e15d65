"""The textbook calculations, with whole matrices and nothing from the package."""

import itertools

import numpy as np
import pandas as pd


def gower(distances):
    halves = -0.5 * np.asarray(distances, dtype=float) ** 2
    by_column = halves - halves.mean(axis=0)
    return by_column - by_column.mean(axis=1, keepdims=True)


def columns(values):
    values = pd.Series(values)
    if values.dtype.kind in "fi":
        return values.to_numpy(dtype=float)[:, None]
    codes, levels = pd.factorize(values, sort=True)
    return (codes[:, None] == np.arange(len(levels))).astype(float)


def projection(*parts):
    design = np.column_stack(parts)
    return design @ np.linalg.pinv(design, rcond=1e-10)


def hat(size, *parts):
    """The projection on an intercept and the given columns."""
    return projection(np.ones(size), *parts)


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


def one_term_statistics(kernel, values, draws, rng):
    """Many permutations of a variable, and the explained sum of squares of each."""
    centred = values - values.mean()
    orders = rng.permuted(np.tile(np.arange(len(values)), (draws, 1)), axis=1)
    permuted = (centred / np.linalg.norm(centred))[orders]
    return orders.astype(np.int16), np.einsum("ij,ij->i", permuted @ kernel, permuted)


def power(distances, exponent):
    values, vectors = np.linalg.eigh(gower(distances))
    sizes = np.where(np.abs(values) < 1e-11 * np.abs(values).max(), 0, np.abs(values))
    return (vectors * sizes**exponent) @ vectors.T


def adjusted_f(kernel, term, *others):
    size = len(kernel)
    full = hat(size, term, *others)
    return f_statistic(kernel, full - hat(size, *others), full)


def robust_forms(kernel, term, others, units=None, lift=False):
    """The robust F's numerator and denominator, as quadratic forms in the units' signs."""
    size = len(kernel)
    units = np.arange(size) if units is None else units
    return sandwich_forms(kernel, hat(size, term, *others), hat(size, *others), units, lift)


def sandwich(full, own, units):
    """B, for the form `own` in the model with the projection `full`."""
    left, d = np.eye(len(full)) - full, np.zeros(full.shape)
    for unit in np.unique(units):
        block = np.ix_(units == unit, units == unit)
        values, vectors = np.linalg.eigh(left[block])
        root = (vectors * np.where(values > 1e-9, values, np.inf) ** -0.5) @ vectors.T
        d[block] = root @ own[block] @ root
    return left @ d @ left


def sandwich_forms(kernel, full, rest, units, lift=False):
    identity, units = np.eye(len(kernel)), np.unique(units, return_inverse=True)[1]
    w = (identity - rest) @ kernel @ (identity - rest)
    if lift:
        w += rest * np.vdot(identity - full, kernel) / np.trace(identity - full)
    adding, own = np.eye(units.max() + 1)[units], full - rest
    return adding.T @ (own * w) @ adding, adding.T @ (sandwich(full, own, units) * w) @ adding


def flipped(numerator, denominator, draws=0, kept=1):
    """The robust F, and the share of all patterns of signs, or of random ones, that reach it."""
    f, count = numerator.sum() / denominator.sum(), len(numerator)
    if draws:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (draws, count))
    else:
        signs = np.array(list(itertools.product([-1.0, 1.0], repeat=count)))
    form = numerator - f * denominator
    values = ((signs @ form) * signs).sum(axis=1) + (1 - kept) * max(-np.trace(form), 0)
    return f, np.mean(values >= -1e-9 * numerator.sum())
