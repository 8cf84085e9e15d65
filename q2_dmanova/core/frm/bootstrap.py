"""Bootstrap Wald and score tests of the functional response model.

A resample is a vector of counts. In each, both statistics test what is true of the
resampled population: that the contrast equals its estimate in the real sample.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.frm.design import FrmDesign
from q2_dmanova.core.frm.sums import observed_sums
from q2_dmanova.core.frm.ugee import Equations, wald
from q2_dmanova.core.kernels.tiles import DistanceKernel, spans
from q2_dmanova.progress import progress
from q2_dmanova.threads import parallel_map

_MOST_TRIES = 200
_BATCH_ENTRIES = 2**16
_SHARED_PASS_ENTRIES = 2**21
_TOLERANCE = 0.02
"""A resample's fits stop at this share of the smallest standard error."""


def resamples(design: FrmDesign, order: Ints, seed: int) -> Iterator[Floats]:
    """Yield how often each sample's unit was drawn.

    Of the factors that were given to whole units, that with the smallest group keeps its groups'
    sizes. A draw is repeated if it leaves any group without two different units, and so without
    a distance. Draws follow the `order` of the IDs, so that of the input cannot matter.
    """
    generator, count = np.random.default_rng(seed), design.unit_count
    units = _by_first_member(design.units[order])
    # For each factor, a column for each unit and group that occur together.
    links = [np.unique([units, _by_first_member(f[order])], axis=1) for f in design.factors]
    given = (groups for _, groups in links if len(groups) == count)
    whole = np.zeros(count, dtype=np.intp)
    strata = min(given, key=lambda each: (np.bincount(each).min(), list(each)), default=whole)
    sizes = np.bincount(strata)
    members, starts = np.argsort(strata, kind="stable"), np.cumsum(sizes) - sizes
    while True:
        drawn, again = np.empty(count, dtype=np.intp), np.arange(count)
        for _ in range(_MOST_TRIES):
            own = strata[again]
            drawn[again] = members[starts[own] + generator.integers(sizes[own])]
            counts, lacking = np.bincount(drawn, minlength=count), np.zeros(len(sizes), bool)
            for unit, group in links:
                lacking[strata[unit[np.bincount(group, counts[unit] > 0)[group] < 2]]] = True
            again = np.flatnonzero(lacking[strata])
            if not len(again):
                break
        weights = np.empty(design.size)
        weights[order] = counts[units]
        yield weights


def bootstrap_statistics(
    kernel: DistanceKernel,
    design: FrmDesign,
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
