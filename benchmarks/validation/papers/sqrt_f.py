"""Table 1 of the sqrt-F paper (Shi et al.), with the default beside it."""

from __future__ import annotations

from unittest.mock import patch

import numpy as np

from benchmarks import pages
from benchmarks.validation import shortcuts
from benchmarks.validation.draws import Outcome, Runner, rejections
from q2_dmanova import simulate
from q2_dmanova.core.kernels.tiles import DenseKernel
from q2_dmanova.core.spectra import subspace

SIGNALS = (0.0, 0.2, 0.4, 1.0)
PAPER = {
    ("ar1", 0.3): [(5.7, 5.4), (90.9, 88.6), (82.5, 74.1), (88.1, 80.3)],
    ("ar1", 0.8): [(5.1, 4.8), (50.7, 94.0), (39.5, 66.3), (46.9, 49.3)],
    ("equal", 0.3): [(5.1, 5.3), (78.7, 95.7), (66.9, 81.0), (71.0, 57.1)],
    ("equal", 0.8): [(5.1, 4.9), (30.6, 100), (24.9, 98.0), (30.5, 39.0)],
}
"""The percentages that its pseudo-F and its sqrt-F rejected."""


def p_values(study: simulate.Simulated, generator: np.random.Generator) -> Outcome:
    """Test all predictors at once. The kernels have rank 10, so no step need be O(n³)."""
    axes, lengths, _ = np.linalg.svd(study.values - study.values.mean(), full_matrices=False)
    pseudo, root = (DenseKernel((axes * w) @ axes.T, np.sort(w)) for w in (lengths**2, lengths))
    found = {}
    for name, kernel, method in [
        ("pseudo", pseudo, "mixture"),
        ("root", root, "mixture"),
        ("default", root, "auto"),
    ]:
        design, whole = shortcuts.design_of(study.metadata, intercept=method == "auto")
        with patch.object(subspace, "EXACT_UP_TO", 0):
            test = shortcuts.tester(kernel, design, generator, 2000)
            found[name] = shortcuts.p_value([test], whole, method)
    return found


def trial(generator: np.random.Generator, structure: str, rho: float, signals: float) -> Outcome:
    return p_values(simulate.linear_model(500, signals, structure, rho, generator), generator)


def sections(runner: Runner) -> dict[str, str]:
    settings = [(*errors, signals) for errors in PAPER for signals in SIGNALS]
    rows = []
    for (structure, rho, signals), found in runner.run(trial, settings, 400).items():
        paper, ours = PAPER[structure, rho][SIGNALS.index(signals)], rejections(found)
        rows.append([structure, rho, f"{signals:.0%}", paper[0], ours[0], paper[1], *ours[1:]])
    tests = ["pseudo-F, paper", "ours", "sqrt-F, paper", "ours", "sqrt-F, `auto`"]
    return {"sqrt-f": pages.table(["errors", "ρ", "signals", *tests], rows)}
