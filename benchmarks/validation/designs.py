"""False positives in designs that the papers leave out: many covariates, and repeated measures."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

import q2_dmanova
from benchmarks import pages
from benchmarks.validation import shortcuts
from benchmarks.validation.draws import Outcome, Runner, rejections
from q2_dmanova import simulate
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.parameters import Settings


def covariates(generator: np.random.Generator) -> Outcome:
    """Take 50 throat samples and 8 covariates, of which one follows both x and the first axis."""
    kept = generator.permutation(60)[:50]
    distances = shortcuts.throat("bray-curtis").iloc[kept, kept]
    kernel = DistanceKernel(distances.to_numpy())
    metadata = pd.DataFrame(generator.normal(size=(50, 9)), columns=[*"abcdefgh", "x"])
    metadata["a"] += np.linalg.eigh(kernel.centred())[1][:, -1] * math.sqrt(50)
    metadata["x"] += metadata["a"]
    design, x = shortcuts.design_of(metadata)
    tests = shortcuts.power_testers(distances, design, generator)
    kernels = {
        "dmanova": [shortcuts.tester(kernel, design, generator)],
        "sqrt-f": [tests[Settings.powers.index(0.5)]],
        "emanova": tests,
    }
    return {name: shortcuts.p_value(each, x, "auto") for name, each in kernels.items()}


def repeated_measures(generator: np.random.Generator) -> Outcome:
    """Take 30 subjects with 1 to 6 samples each, which scatter around the subject's community."""
    subjects = np.repeat(np.arange(30), generator.integers(1, 7, size=30))
    own = shortcuts.copula().draw(30, generator).to_numpy()[subjects]
    distances = simulate.bray_curtis(pd.DataFrame(own * generator.gamma(2, size=own.shape)))
    labels = {
        "across": generator.permutation(30)[subjects] % 2,
        "within": generator.permutation(len(own)) % 2,
    }
    inputs = distances, pd.DataFrame(labels | {"subject": subjects}), "across + within"
    ignored, allowed = (
        q2_dmanova.dmanova(*inputs, strata=strata, n_jobs=1).table["p-value"]
        for strata in ([], ["subject"])
    )
    return {"ignored": ignored["across"], "across": allowed["across"], "within": allowed["within"]}


def sections(runner: Runner) -> dict[str, str]:
    (many,) = runner.run(covariates, [()], 3000).values()
    (repeated,) = runner.run(repeated_measures, [()], 1000).values()
    for name, p_values in many.join(repeated[["across", "within"]]).items():
        runner.hold(str(name), p_values.dropna())
    kinds = ["per subject, no `strata`", "per subject, `strata`", "per sample, `strata`"]
    return {
        "covariates": pages.table([f"`{name}`" for name in many.columns], [rejections(many)]),
        "repeated measures": pages.table(
            [f"label {kind}" for kind in kinds], [rejections(repeated)]
        ),
    }
