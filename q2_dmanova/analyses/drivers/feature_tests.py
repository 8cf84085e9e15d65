"""Test the leading features, each on its own part of the distance, as the default would."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.features.excess import Excess
from q2_dmanova.core.features.parts import Parts
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Plan
from q2_dmanova.errors import DmanovaError
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.term_tests import TermTest, refined

_FEWEST, _MOST = 30, 200
_DECISIVE = math.log(1e-3)
_LARGEST_CHECKED = 500
"""A tail's check holds its kernel until all are known. Above this size they would pile up."""


def test_leading(
    parts: Parts, split: Mapping[Term, Excess], plan: Plan, settings: Settings
) -> dict[Term, dict[int, TermTest]]:
    """Return the tests of each term, by the feature's place."""
    count = int(np.clip(80_000 // parts.size, _FEWEST, _MOST))
    wanted: dict[int, list[Term]] = {}
    for term, excess in split.items():
        for feature in _leading(excess, count).tolist():
            wanted.setdefault(feature, []).append(term)
    tests: dict[tuple[Term, int], TermTest] = {}
    for feature, terms in progress(wanted.items(), len(wanted), "Features"):
        with suppress(DmanovaError):  # it does not vary
            fitted = MatrixFit(_kernel(parts, feature), plan, settings)
            found = fitted.test([term.name for term in terms], effects=False)
            for term in terms:
                (test,) = found[term.name]
                if parts.size > _LARGEST_CHECKED:
                    test = replace(test, p=replace(test.p, check=None))
                tests[term, feature] = TermTest([test], settings.method)
    by_term: dict[Term, dict[int, TermTest]] = {term: {} for term in split}
    # Only the smallest p-values can become discoveries, so their tails are checked first.
    importance = [1.0 if each.p.log < _DECISIVE else 0.01 for each in tests.values()]
    better = refined(list(tests.values()), importance, parts.size)
    for (term, feature), each in zip(tests, better, strict=True):
        by_term[term][feature] = each
    return by_term


def _leading(excess: Excess, count: int) -> Ints:
    """Take turns between the largest excesses and the clearest. Those that tie go together."""
    ranks = np.minimum(_ranks(excess.values), _ranks(excess.ratios))
    order = np.argsort(ranks, kind="stable")
    return order[ranks[order] < ranks[order[count]]] if len(order) > count else order


def _ranks(values: Floats) -> Ints:
    """Return how many values reach each, but for rounding."""
    return np.searchsorted(np.sort(-values), 1e-9 * np.abs(values) - values, side="right")


def _kernel(parts: Parts, feature: int) -> DistanceKernel:
    part = parts.part(feature)
    # A feature that splits the groups perfectly leaves no residual. Adding a constant to every
    # pair gives it one, and changes no permutation's rank.
    part += 1e-7 * part.mean()
    np.fill_diagonal(part, 0)
    return DistanceKernel(np.sqrt(part, out=part))
