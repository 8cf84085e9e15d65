"""Fit the functional response model and test it, or say which term prevents that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.distributions.tails import log_chi2_tail
from q2_dmanova.core.frm import ugee
from q2_dmanova.core.frm.bootstrap import bootstrap_statistics, resamples
from q2_dmanova.core.frm.design import FrmDesign
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.design.frm_terms import FrmTerm
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress

TESTS = ("wald", "score", "bootstrap-wald", "bootstrap-score")


@dataclass(frozen=True)
class FrmTests:
    log_ps: Floats
    """A row for each contrast and a column for each of `TESTS`; NaN where there is no test."""
    draws: int
    """How many resamples could be fitted."""


class FrmFit:
    def __init__(self, kernel: DistanceKernel, design: FrmDesign, terms: Sequence[FrmTerm]) -> None:
        self.design, self.terms, self._kernel = design, terms, kernel
        self._equations = ugee.Equations.of_sample(kernel, design)
        self._check_aliasing()
        self._check_zeros()
        start = np.zeros((1, design.width))
        start[0, 0] = math.log(self._equations.totals[0, 0] / design.pair_count)
        self._full = self._equations.solve(start)
        self.theta: Floats = self._full.theta[0]
        self.covariance: Floats = self._equations.covariance(self._full)[0]
        self._check_solution()

    def interval(self, contrast: Floats) -> tuple[float, float]:
        """Return a contrast's estimate and its standard error."""
        variance = float(contrast @ self.covariance @ contrast)
        return float(contrast @ self.theta), math.sqrt(max(variance, 0))

    def adjusted_baseline(self, term: FrmTerm) -> tuple[float, Floats]:
        """Return the log of the mean distance within the term's first group, and its gradient.

        The other terms are averaged over all the study's pairs.
        """
        others = 1 - term.rows.sum(axis=0)
        totals = self._equations.information((self.theta * others)[None])[0, 0]
        return math.log(totals[0] / self.design.pair_count), others * totals / totals[0]

    def test(self, contrasts: Sequence[Floats], order: Ints, settings: Settings) -> FrmTests:
        """Test that each contrast is zero; once, if it is given twice."""
        distinct = {each.tobytes(): each for each in contrasts}
        tested = list(distinct.values())
        statistics = np.array(
            [self._statistics(each) for each in progress(tested, len(tested), "Testing")]
        )
        log_ps = np.full((len(tested), len(TESTS)), np.nan)
        for place, test in np.argwhere(~np.isnan(statistics)):
            log_ps[place, test] = log_chi2_tail(statistics[place, test], len(tested[place]))
        draws = 0
        if settings.bootstraps:
            resampled = self._resampled(tested, order, settings)
            draws = resampled.shape[2]
            reached = (resampled >= statistics.T[:, :, None]).sum(axis=2).T
            log_ps[:, 2:] = np.where(
                np.isnan(statistics), np.nan, np.log((1 + reached) / (1 + draws))
            )
        places = {key: place for place, key in enumerate(distinct)}
        return FrmTests(log_ps[[places[each.tobytes()] for each in contrasts]], draws)

    def _statistics(self, contrast: Floats) -> tuple[float, float]:
        null = np.zeros(len(contrast))
        wald = float(ugee.wald(self.theta[None], self.covariance[None], contrast, null)[0])
        if math.isnan(wald):
            return wald, wald
        with np.errstate(all="ignore"):
            return wald, float(self._equations.score(self._full, contrast, null)[0])

    def _resampled(self, contrasts: list[Floats], order: Ints, settings: Settings) -> Floats:
        draws = resamples(self.design, order, settings.random_seed)
        estimate = self.theta, self.covariance
        found = bootstrap_statistics(
            self._kernel, self.design, estimate, contrasts, draws, settings.bootstraps
        )
        fitted = ~np.isnan(found[0, 0])
        if fitted.mean() < 0.5:
            raise DmanovaError(
                f"The model of {listing(term.name for term in self.terms)} could not be fitted to "
                "most of the bootstrap samples, because it rests on a few samples.",
                "Use fewer terms or larger groups, or set 'bootstraps' to 0.",
            )
        return found[:, :, fitted]

    def _check_aliasing(self) -> None:
        information = self._equations.information(np.zeros((1, self.design.width)))[0]
        scale = np.sqrt(information.diagonal())
        correlations = information / np.outer(scale, scale)

        def aliased(terms: Sequence[FrmTerm]) -> bool:
            rows = np.vstack([np.eye(1, self.design.width), *(term.rows for term in terms)])
            return bool(np.linalg.eigvalsh(rows @ correlations @ rows.T)[0] < 1e-11)

        for place, term in enumerate(self.terms if aliased(self.terms) else ()):
            earlier = list(self.terms[:place])
            if aliased([*earlier, term]):
                causes = [each for each in earlier if aliased([each, term])] or earlier
                raise DmanovaError(
                    f"{quote(term.name)} is aliased with {listing(each.name for each in causes)}: "
                    "the model cannot tell their effects apart.",
                    "Remove one of them.",
                )

    def _check_zeros(self) -> None:
        totals = self._equations.totals[0]
        if totals[0] <= 0:
            raise DmanovaError("All distances between the samples that can be used are zero.")
        for term in self.terms:
            if isinstance(term.variable, Categorical):
                own = term.rows @ totals
                sums = dict(zip(term.pair_effects(), [totals[0] - own.sum(), *own], strict=True))
                pair = min(sums, key=sums.__getitem__)
                if sums[pair] <= 1e-13 * totals[0]:
                    raise DmanovaError(
                        f"In {quote(term.name)}, all distances {quote(term.pair_name(*pair))} are "
                        "zero, so they have no ratio to the others.",
                        "Are those samples copies of one another?",
                    )

    def _check_solution(self) -> None:
        # A fit that runs away ends as NaN, or comes to rest when rounding hides its zeros.
        if np.isnan(self.covariance).any() or np.linalg.cond(self._full.inverse[0]) > 1e13:
            moving = max(self.terms, key=lambda term: np.abs(term.rows @ self.theta).max())
            raise DmanovaError(
                f"The fit does not converge: the effect of {quote(moving.name)} grows without "
                "bound. Distances that are zero for some of its values can cause that.",
                "Remove that term, or any samples that are copies.",
            )
        for term in self.terms:
            if (term.rows @ self.covariance.diagonal()).min() < 1e-20:
                raise DmanovaError(
                    f"{quote(term.name)} cannot be tested: every sample fits the model equally "
                    "well, so no variation is left to test against."
                )
