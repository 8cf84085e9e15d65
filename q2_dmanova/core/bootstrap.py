"""Bootstrap Wald and score tests of the functional response model.

A resample is a vector of counts. In each, both statistics test what is true of the
resampled population: that the contrast equals its estimate in the real sample.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels import DistanceKernel, spans
from q2_dmanova.core.pair_design import PairDesign
from q2_dmanova.core.pair_sums import observed_sums
from q2_dmanova.core.ugee import Equations, wald
from q2_dmanova.progress import progress
from q2_dmanova.threads import parallel_map

_MOST_TRIES = 200
_BATCH_ENTRIES = 2**16
_SHARED_PASS_ENTRIES = 2**21
_TOLERANCE = 0.02
"""A resample's fits stop at this share of the smallest standard error."""


def resamples(design: PairDesign, order: Ints, seed: int) -> Iterator[Floats]:
    """Yield counts of samples, drawn within the groups of the factor with the smallest one.

    A draw is repeated if it leaves a group without two different samples, and so without
    a distance. Draws follow the `order` of the IDs, so that of the input cannot matter.
    """
    generator = np.random.default_rng(seed)
    factors = [_by_first_member(each[order]) for each in design.factors]
    whole = np.zeros(design.size, dtype=np.intp)
    strata = min(factors, key=lambda each: (np.bincount(each).min(), list(each)), default=whole)
    sizes = np.bincount(strata)
    members, starts = np.argsort(strata, kind="stable"), np.cumsum(sizes) - sizes
    while True:
        drawn, again = np.empty(design.size, dtype=np.intp), np.arange(design.size)
        for _ in range(_MOST_TRIES):
            groups = strata[again]
            drawn[again] = members[starts[groups] + generator.integers(sizes[groups])]
            counts = np.bincount(drawn, minlength=design.size)
            lacking = [np.bincount(each, counts > 0)[each] < 2 for each in factors]
            again = np.flatnonzero(np.isin(strata, strata[np.any(lacking, axis=0)]))
            if not len(again):
                break
        weights = np.empty(design.size)
        weights[order] = counts
        yield weights


def bootstrap_statistics(
    kernel: DistanceKernel,
    design: PairDesign,
    estimate: tuple[Floats, Floats],
    contrasts: Sequence[Floats],
    draws: Iterator[Floats],
    count: int,
) -> Floats:
    """Return the Wald and the score statistics, by contrast and draw, given θ and its variance.

    A draw that could not be fitted has NaN. Where only its variance vanished, infinity.
    """
    theta, covariance = estimate
    tolerance = max(_TOLERANCE * float(np.sqrt(covariance.diagonal().min())), 1e-10)

    def test(batch: tuple[Floats, Floats]) -> Floats:
        equations = Equations(design, *batch, tolerance)
        full = equations.solve(np.tile(theta, (len(batch[1]), 1)))
        variance = equations.covariance(full)
        with np.errstate(all="ignore"):
            found = np.array(
                [
                    [wald(full.theta, variance, each, each @ theta) for each in contrasts],
                    [equations.score(full, each, each @ theta) for each in contrasts],
                ]
            )
        return np.where(np.isnan(found) & ~np.isnan(variance[:, 0, 0]), np.inf, found)

    widest = max(design.size, design.width) * max(design.cell_count, design.width // 4)
    step = max(min(_BATCH_ENTRIES // widest, count // 8), 1)
    shared = (
        max(_SHARED_PASS_ENTRIES // (design.size * design.indicators.shape[1] * step), 1) * step
    )

    def batches() -> Iterator[tuple[Floats, Floats]]:
        for part in spans(count, step=shared):
            weights = np.array([next(draws) for _ in range(part.start, part.stop)])
            observed = observed_sums(kernel, design, weights)
            yield from ((observed[each], weights[each]) for each in spans(len(weights), step=step))

    results = progress(parallel_map(test, batches()), -(-count // step), "Bootstrapping")
    return np.concatenate(list(results), axis=2)


def _by_first_member(codes: Ints) -> Ints:
    """Renumber groups in order of appearance, so that their names cannot matter."""
    return np.argsort(np.argsort(np.unique(codes, return_index=True)[1]))[codes]
