"""D-MANOVA's study: false positives, and power in three scenes."""

from __future__ import annotations

from itertools import product

import numpy as np

from benchmarks import pages
from benchmarks.validation import shortcuts
from benchmarks.validation.draws import Outcome, Runner, rejections
from q2_dmanova import simulate
from q2_dmanova.core.kernels.tiles import DistanceKernel

METHODS = ("auto", "chi2", "mdmr", "permutation")
SIZES = (25, 50, 100)
DISTANCES = ("Bray-Curtis", "UniFrac")
EFFECTS = {1: 0.5, 2: 1.5, 3: 1.0}
"""By scene, at n = 50. They shrink as 1 / √n, which keeps the powers apart from 0 and 1."""


def trial(generator: np.random.Generator, size: int, scene: int, effect: float) -> Outcome:
    counts, metadata = shortcuts.communities().draw(size, scene, effect, generator)
    design, x = shortcuts.design_of(metadata)
    matrices = simulate.bray_curtis(counts), shortcuts.unifrac().unweighted(counts)
    found = {}
    for name, distances in zip(DISTANCES, matrices, strict=True):
        test = shortcuts.tester(DistanceKernel(distances.to_numpy()), design, generator)
        for method in METHODS:
            found[f"{name} {method}"] = shortcuts.p_value([test], x, method)
    return found


def sections(runner: Runner) -> dict[str, str]:
    methods = [f"`{method}`" for method in METHODS]
    nulls = runner.run(trial, [(size, 3, 0.0) for size in SIZES], 3000)
    false_positives = []
    for name, ((size, _, _), found) in product(DISTANCES, nulls.items()):
        pairs = zip(*(rejections(found.filter(like=name), at) for at in (0.05, 0.01)), strict=True)
        false_positives.append([name, size, *map(", ".join, pairs)])
    drawn = runner.run(trial, [(50, *each) for each in EFFECTS.items()], 300)
    powers = [
        [scene, name, effect, *rejections(found.filter(like=name))]
        for name, ((_, scene, effect), found) in product(DISTANCES, drawn.items())
    ]
    return {
        "dmanova nulls": pages.table(["distance", "n", *methods], false_positives),
        "dmanova power": pages.table(["scene", "distance", "a", *methods], powers),
    }
