"""FRM: bias and coverage, the false positives of its four tests, and power beside `dmanova`."""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd

from benchmarks import pages
from benchmarks.validation import shortcuts
from benchmarks.validation.draws import Outcome, Runner, rate, rejections
from q2_dmanova import simulate
from q2_dmanova.analyses.frm.fit import TESTS, FrmFit
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.design.formula import parse_formula
from q2_dmanova.design.frm_terms import APART, WHOLE, WITHIN, frm_terms
from q2_dmanova.inputs.metadata.columns import read_variable
from q2_dmanova.inputs.metadata.source import load_metadata
from q2_dmanova.parameters import Settings

BOOTSTRAPS = 99
COEFFICIENTS = (
    "intercept",
    "within d2",
    "between d1 and d2",
    "within g2",
    "between g1 and g2",
    "age",
)


def fitted(distances: pd.DataFrame, metadata: pd.DataFrame) -> FrmFit:
    sheet, rows = load_metadata(metadata), np.arange(len(metadata))
    formula = parse_formula("+".join(sheet.columns), sheet.columns)
    variables = {factor: read_variable(sheet, rows, factor, ())[0] for factor in formula.factors}
    return FrmFit(DistanceKernel(distances.to_numpy()), *frm_terms(formula, variables))


def p_values(distances: pd.DataFrame, groups: int, generator: np.random.Generator) -> Outcome:
    """Test each hypothesis of groups that take turns among the samples."""
    order = np.arange(len(distances))
    fit = fitted(distances, pd.DataFrame({"g": pd.Categorical(order % groups)}))
    names, contrasts = zip(*fit.terms[0].hypotheses(), strict=True)
    settings = Settings(bootstraps=BOOTSTRAPS, random_seed=int(generator.integers(2**31)))
    found = np.exp(fit.test(contrasts, order, settings).log_ps)
    return dict(zip(map(": ".join, product(names, TESTS)), found.flat, strict=True))


def estimates(generator: np.random.Generator, size: int) -> Outcome:
    fit = fitted(*shortcuts.copula().covariate_model(size, generator))
    units = np.append(np.ones(5), fit.design.ranges)
    errors, spreads = (
        fit.theta / units - simulate.FRM_THETA,
        fit.covariance.diagonal() ** 0.5 / units,
    )
    return dict(zip(COEFFICIENTS, errors, strict=True)) | {
        f"{name} se": spread for name, spread in zip(COEFFICIENTS, spreads, strict=True)
    }


def null(generator: np.random.Generator, groups: int, size: int) -> Outcome:
    return p_values(
        simulate.bray_curtis(shortcuts.copula().draw(size, generator)), groups, generator
    )


def power(generator: np.random.Generator, change: str, size: int) -> Outcome:
    """Multiply scene 1's features in one group, or give that group a lower concentration."""
    communities, second = shortcuts.communities(), np.arange(size) % 2 == 1
    alpha = communities.concentrations
    shares = generator.dirichlet(alpha.to_numpy(), size)
    if change == "spread":
        shares[second] = generator.dirichlet(0.8 * alpha.to_numpy(), second.sum())
    else:
        shares[np.ix_(second, alpha.index.isin(communities.affected(1)))] *= 1.8
    counts = generator.multinomial(10_000, shares / shares.sum(axis=1, keepdims=True))
    distances = simulate.bray_curtis(pd.DataFrame(counts))
    design, x = shortcuts.design_of(pd.DataFrame({"x": second}))
    test = shortcuts.tester(DistanceKernel(distances.to_numpy()), design, generator)
    found = p_values(distances, 2, generator)
    return {"dmanova": shortcuts.p_value([test], x, "auto")} | {
        name: found[f"{name}: bootstrap-score"] for name in (WITHIN, APART, WHOLE)
    }


def sections(runner: Runner) -> dict[str, str]:
    (found,) = runner.run(estimates, [(300,)], 1000).values()
    accuracy = [
        [
            name,
            true,
            f"{found[name].mean():+.4f} ± {1.96 * found[name].std() / len(found) ** 0.5:.4f}",
            f"{found[name].std():.4f}",
            f"{found[name + ' se'].mean():.4f}",
            rate(found[name].abs() <= 1.96 * found[name + " se"]),
        ]
        for name, true in zip(COEFFICIENTS, simulate.FRM_THETA, strict=True)
    ]
    false_positives = []
    for groups in (2, 3):
        nulls = list(runner.run(null, [(groups, size) for size in (30, 100, 300)], 800).values())
        for name in dict.fromkeys(column.partition(":")[0] for column in nulls[0].columns):
            by_size = zip(*(rejections(e.filter(like=f"{name}:")) for e in nulls), strict=True)
            false_positives.append([groups, name, *map(", ".join, by_size)])
    powers = runner.run(power, [("location", 100), ("spread", 100)], 250)
    rows = [[change, *rejections(found)] for (change, _), found in powers.items()]
    measures = ["true", "bias", "spread of estimates", "mean standard error", "coverage"]
    return {
        "frm estimates": pages.table(["coefficient", *measures], accuracy),
        "frm nulls": pages.table(["groups", "hypothesis", *TESTS], false_positives),
        "frm power": pages.table(["change in", "`dmanova`", WITHIN, APART, WHOLE], rows),
    }
