"""The studies' shared inputs, and the tests without the tables and figures around them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from q2_dmanova import demo, simulate
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.powers import Eigensystem
from q2_dmanova.core.kernels.tiles import DistanceKernel, Kernel
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting.tail_check import check_tails
from q2_dmanova.core.pvalues.combination import combine
from q2_dmanova.core.pvalues.more_draws import draw_more
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.core.pvalues.tester import Tester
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
    system = Eigensystem(DistanceKernel(distances.to_numpy()), Settings.powers)
    return [tester(system.power(power), design, generator) for power in Settings.powers]


def p_value(tests: Sequence[Tester], hypothesis: Hypothesis, method: str) -> float:
    """Return what an action gives for this term alone, on the kernels of these tests."""
    components = [METHODS[method].p_values(test, [hypothesis])[0] for test in tests]
    (components,) = check_tails(draw_more([components]), [1], tests[0].fit.model.size)
    return math.exp(combine(components).log)
