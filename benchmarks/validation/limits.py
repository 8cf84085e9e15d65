"""Where the default is weakest: very small groups."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import q2_dmanova
from benchmarks import pages
from benchmarks.validation import shortcuts
from benchmarks.validation.draws import Outcome, Runner
from benchmarks.validation.tails import ratio_range
from q2_dmanova import simulate
from q2_dmanova.core.distributions.generalized_gamma import log_generalized_gamma_tail
from q2_dmanova.core.distributions.tails import log_pearson3_tail
from q2_dmanova.core.kernels.tiles import DistanceKernel

MATRICES = ("bray-curtis", "unweighted-unifrac", "generalized-unifrac")
CANDIDATES = ("Pearson III", "four moments", "`saddlepoint`", "`auto`")


@cache
def _matrix(name: str, size: int) -> pd.DataFrame:
    if size == 60:
        return shortcuts.throat(name)
    counts = shortcuts.copula().draw(size)
    return (simulate.bray_curtis if name == MATRICES[0] else shortcuts.unifrac().unweighted)(counts)


def small_group(
    generator: np.random.Generator, name: str, size: int, members: int, subsets: int
) -> Outcome:
    """Find groups whose true p-values are 1e-4 and 1e-5 among random ones, and test them."""
    distances = _matrix(name, size)
    g = DistanceKernel(distances.to_numpy()).centred()
    drawn = np.empty((subsets, members), dtype=np.int32)
    for place in range(members):  # Floyd's way to draw without repeats
        last = size - members + place
        pick = generator.integers(last + 1, size=subsets, dtype=np.int32)
        drawn[:, place] = np.where((drawn[:, :place] == pick[:, None]).any(axis=1), last, pick)
    statistics = g.diagonal()[drawn].sum(axis=1)
    for place in range(1, members):
        statistics += 2 * g.take(drawn[:, place, None] * size + drawn[:, :place]).sum(axis=1)
    z = stats.zscore(statistics)
    skewness, kurtosis = float(stats.skew(z)), float(stats.kurtosis(z))
    found: dict[str, float] = {}
    for level in (1e-4, 1e-5):
        chosen = np.argpartition(-z, rank := round(level * subsets))[rank]
        true = np.mean(z >= z[chosen] - 1e-9)
        metadata = pd.DataFrame({"g": np.isin(np.arange(size), drawn[chosen])}, distances.index)
        values = [
            math.exp(log_pearson3_tail(z[chosen], skewness)),
            math.exp(log_generalized_gamma_tail(z[chosen], skewness, kurtosis)),
            *(
                q2_dmanova.dmanova(distances, metadata, "g", method=m, n_jobs=1).table["p-value"][
                    "g"
                ]
                for m in ("saddlepoint", "auto")
            ),
        ]
        found |= {f"{c} {level}": p / true for c, p in zip(CANDIDATES, values, strict=True)}
    return found


def sections(runner: Runner) -> dict[str, str]:
    groups = [(60, members) for members in (3, 5, 8, 12)] + [(2000, 3), (2000, 8)]
    settings = [
        (name, *each, 4_000_000)
        for each in groups
        for name in MATRICES[: 3 if each[0] == 60 else 2]
    ]
    found = replace(runner, share=1).run(small_group, settings, 1)
    small = []
    for each in groups:
        ratios = pd.concat(ratios for setting, ratios in found.items() if setting[1:3] == each)
        ranges = (pd.Series(ratios.filter(like=c).to_numpy().ravel()) for c in CANDIDATES)
        small.append([*each, *map(ratio_range, ranges)])
    return {"small groups": pages.table(["n", "group", *CANDIDATES], small)}
