"""E-MANOVA: false positives beside a covariate, and power beside each single distance."""

from __future__ import annotations

from itertools import product

import numpy as np

from benchmarks import pages
from benchmarks.validation import shortcuts
from benchmarks.validation.draws import Outcome, Runner, rejections
from benchmarks.validation.papers.dmanova import EFFECTS
from q2_dmanova import simulate
from q2_dmanova.parameters import Settings

SIZE = 50
PAPER = {0.0: "5.2 to 6.2", 0.5: "5.7 to 6.2"}
"""For a binary term, over its four scenarios (Table 1 of its supplement)."""


def trial(
    generator: np.random.Generator, binary: bool, correlation: float, scene: int, effect: float
) -> Outcome:
    counts, metadata = shortcuts.communities().draw(
        SIZE, scene, effect, generator, correlation=correlation, binary=binary
    )
    design, x = shortcuts.design_of(metadata)
    matrices = {
        "Bray-Curtis": simulate.bray_curtis(counts),
        "unweighted UniFrac": shortcuts.unifrac().unweighted(counts),
        "generalized UniFrac": shortcuts.unifrac().generalized(counts),
    }
    tests = {
        name: shortcuts.power_testers(each, design, generator) for name, each in matrices.items()
    }
    every = [test for each in tests.values() for test in each]
    found = {method: shortcuts.p_value(every, x, method) for method in ("auto", "pearson3")}
    plain = Settings.powers.index(1)
    return found | {name: shortcuts.p_value([t[plain]], x, "auto") for name, t in tests.items()}


def sections(runner: Runner) -> dict[str, str]:
    nulls = runner.run(trial, list(product([True, False], PAPER, [1], [0.0])), 800)
    false_positives = [
        [
            "binary" if binary else "continuous",
            "correlated" if correlation else "independent",
            *rejections(found[["auto", "pearson3"]]),
            PAPER[correlation] if binary else "",
        ]
        for (binary, correlation, _, _), found in nulls.items()
    ]
    powers = runner.run(trial, [(False, 0.5, *each) for each in EFFECTS.items()], 250)
    rows = [[*setting[2:], *rejections(found)] for setting, found in powers.items()]
    methods = ["`auto`", "`pearson3`"]
    singles = list(next(iter(powers.values())).columns[2:])
    return {
        "emanova nulls": pages.table(["term", "covariate", *methods, "paper"], false_positives),
        "emanova power": pages.table(["scene", "a", *methods, *singles], rows),
    }
