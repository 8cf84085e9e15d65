"""The studies' shared inputs, and the tests without the tables and figures around them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from q2_dmanova import demo, simulate
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels import DistanceKernel, Kernel
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.powers import Eigensystem
from q2_dmanova.core.pvalues import Tester
from q2_dmanova.design.bases import Design, build_design
from q2_dmanova.design.formula import Formula, named_terms
from q2_dmanova.design.tokens import Factor
from q2_dmanova.design.variables import Numeric
from q2_dmanova.parameters import Settings


@cache
def communities() -> simulate.DirichletMultinomial:
    return simulate.DirichletMultinomial(demo.counts(), demo.TREE)


@cache
def copula() -> simulate.Copula:
    return simulate.Copula(demo.counts())


@cache
def unifrac() -> simulate.UniFrac:
    return simulate.UniFrac(demo.TREE, demo.counts().columns)


@cache
def throat(matrix: str) -> pd.DataFrame:
    return pd.read_csv(demo.METADATA.with_name(f"{matrix}.tsv"), sep="\t", index_col=0)


def design_of(numbers: pd.DataFrame, intercept: bool = True) -> tuple[Design, Hypothesis]:
    """Return the model of these numeric columns, and the hypothesis of the one named `x`."""
    variables = {
        Factor(name): Numeric(name, numbers[name].to_numpy(float)) for name in numbers.columns
    }
    formula = Formula(named_terms([(factor,) for factor in variables]), intercept)
    design = build_design(formula, variables, "margin", np.arange(len(numbers)))
    named = {term.name: each for term, each in design.hypotheses.items()}
    return design, named.get("x", design.whole)


def tester(
    kernel: Kernel, design: Design, generator: np.random.Generator, draws: int = 999
) -> Tester:
    return Tester(Fit(kernel, design.model), draws, int(generator.integers(2**31)))


def power_testers(
    distances: pd.DataFrame, design: Design, generator: np.random.Generator
) -> list[Tester]:
    system = Eigensystem(DistanceKernel(distances.to_numpy()))
    return [tester(system.power(power), design, generator) for power in Settings.powers]


def p_value(
    test: Tester, hypothesis: Hypothesis, method: str, levels: Sequence[float] = (0.05,)
) -> PValue:
    """Return the p-value. `auto` skips its check where that would have to move it threefold."""
    if method != "auto":
        return test.p_values([hypothesis], method)[0]
    (p,) = test.p_values([hypothesis], "saddlepoint")
    near = any(abs(p.log - math.log(level)) < math.log(3) for level in levels)
    return test.checked(hypothesis, p) if near else p
