"""Choose and run the method that turns each term's statistic into a p-value."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.entries import entry_sums
from q2_dmanova.core.kernels.spectra import Decomposition
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting import arrangements
from q2_dmanova.core.permuting import shares as permutations
from q2_dmanova.core.permuting.moments import FEWEST_SAMPLES
from q2_dmanova.core.permuting.more_draws import Redraw
from q2_dmanova.core.permuting.nulls import Nulls, SharedNull
from q2_dmanova.core.permuting.splitting import DEEPEST
from q2_dmanova.core.permuting.tail_check import SMALLEST_CHECKED, WORTH_CHECKING, TailCheck
from q2_dmanova.core.permuting.walks import walk_for
from q2_dmanova.core.pvalues.p_value import PValue, sampled
from q2_dmanova.core.pvalues.published import chi2
from q2_dmanova.core.pvalues.published import mixture as published
from q2_dmanova.core.pvalues.robust import RobustTest, robust_tests
from q2_dmanova.core.pvalues.saddlepoint import saddlepoint_log_p
from q2_dmanova.progress import progress

MOST_ENUMERATED = 13_000
"""`auto` lists every arrangement up to this many, which takes in 8 samples against 8."""

FEWEST_ANALYTIC_DF = 15
"""Below this ν, `auto` samples permutations."""

_MOST_LISTED_INSTEAD = 200_000


class Tester:
    """Tests of hypotheses on one fit, which share their passes over the kernel."""

    def __init__(self, fit: Fit, draws: int, seed: int, shared: SharedNull | None = None) -> None:
        self.fit = fit
        self._draws = draws
        self._seed = seed
        self._nulls = Nulls(fit) if shared is None else shared.of(fit)

    def p_values(self, hypotheses: Sequence[Hypothesis], method: str) -> list[PValue]:
        """Return each hypothesis's p-value by the named method."""
        chosen = [self._resolve(each, method) for each in hypotheses]
        found: dict[int, PValue] = {}
        for name in dict.fromkeys(chosen):
            places = [place for place, each in enumerate(chosen) if each == name]
            values = getattr(self, f"_{name}")([hypotheses[place] for place in places])
            found.update(zip(places, values, strict=True))
        return [
            self._refinable(each, found[place], method) for place, each in enumerate(hypotheses)
        ]

    def robust(
        self, units: Mapping[Hypothesis, Ints | None], low_power: bool = False
    ) -> dict[Hypothesis, RobustTest]:
        """Return the robust tests that can be had. Run first, they share the others' pass."""
        return robust_tests(self.fit, self._nulls, units, low_power)

    def _refinable(self, hypothesis: Hypothesis, p: PValue, method: str) -> PValue:
        """Give a p-value of `auto` its way to become more precise. `multilevel` takes it now."""
        if method == "auto" and p.method == "permutation":
            size, rank = self.fit.model.free.shape
            work = size * (25 + rank * (8 + (size + 4 * rank) / 20)) + 300 + 20 * rank**2
            redraw = Redraw(cache(partial(self._redrawn, hypothesis)), work)
            return replace(self._floored(p), redraw=redraw)
        wanted = {"auto": p.log + p.doubt > SMALLEST_CHECKED, "multilevel": p.log > DEEPEST}
        if p.doubt < WORTH_CHECKING or not wanted.get(method):
            return p
        if (walk := walk_for(self.fit, hypothesis)) is None:
            return p
        check = TailCheck(p, walk, self._seed)
        return replace(p, check=check) if method == "auto" else check.thorough()

    def _redrawn(self, hypothesis: Hypothesis, draws: int) -> PValue:
        if self._log_arrangements <= math.log(min(draws, _MOST_LISTED_INSTEAD)):
            return self._exact([hypothesis])[0]
        return self._floored(Tester(self.fit, draws, self._seed)._permutation([hypothesis])[0])

    def _floored(self, p: PValue) -> PValue:
        floor = -self._log_arrangements
        return replace(p, log=max(p.log, floor), log_smallest=max(p.log_smallest, floor))

    def decomposition(self, hypothesis: Hypothesis) -> Decomposition:
        """Return the spectrum and axes of the kernel without the rest of the model."""
        return self._nulls.decomposition(hypothesis)

    @cached_property
    def _log_arrangements(self) -> float:
        return arrangements.log_count(self.fit.model.cells, self.fit.model.blocks)

    def _resolve(self, hypothesis: Hypothesis, method: str) -> str:
        if method == "saddlepoint" and self.fit.model.size < FEWEST_SAMPLES:
            return "exact"
        if method not in ("auto", "multilevel"):
            return method
        if self._log_arrangements <= math.log(MOST_ENUMERATED + 0.5):
            return "exact"
        few = method == "auto" and self.fit.unexplained(hypothesis).df < FEWEST_ANALYTIC_DF
        return "permutation" if few else "saddlepoint"

    def _saddlepoint(self, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
        found = []
        for hypothesis, null in zip(hypotheses, self._nulls.kernels(hypotheses), strict=True):
            log_p, doubt = saddlepoint_log_p(self.fit, hypothesis, null)
            smallest = arrangements.log_smallest_p(hypothesis, self.fit.model.blocks)
            if log_p < smallest:  # raising it to the floor takes up that much of its error
                log_p, doubt = smallest, max(log_p + doubt - smallest, min(doubt, math.log(10)))
            found.append(PValue(log_p, "saddlepoint", smallest, doubt=doubt))
        return found

    def _mdmr(self, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
        return [PValue(published.mdmr_log_p(self.fit, each), "mdmr") for each in hypotheses]

    def _box(self, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
        return [PValue(published.box_log_p(self.fit, each), "box") for each in hypotheses]

    def _gamma(self, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
        return [PValue(published.gamma_log_p(self.fit, each), "gamma") for each in hypotheses]

    def _mixture(self, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
        count = partial(published.mixture_exceedances, self.fit, draws=self._draws, seed=self._seed)
        return [sampled("mixture", count(each), self._draws) for each in hypotheses]

    def _pearson3(self, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
        fit = self.fit
        whole = Hypothesis(np.eye(fit.model.free.shape[1]), fit.model.cells, False)
        (sums,), _ = entry_sums(fit, [whole], {})
        found = []
        for hypothesis in hypotheses:
            log_p = published.pearson3_log_p(fit, hypothesis, sums)
            if log_p == -math.inf:  # beyond the end of a curve with negative skewness
                log_p = arrangements.log_smallest_p(hypothesis, fit.model.blocks)
            found.append(PValue(log_p, "pearson3"))
        return found

    def _chi2(self, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
        dimension = chi2.effective_dimension(self.fit)
        return [PValue(chi2.chi2_log_p(self.fit, each, dimension), "chi2") for each in hypotheses]

    def _permutation(self, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
        fit = self.fit
        batch = permutations.batch_size(fit.model)
        drawn = arrangements.random_arrangements(fit.model, self._draws, self._seed, batch)
        batches = progress(drawn, len(drawn), "Permuting")
        found = []
        for hypothesis, shares in zip(
            hypotheses, permutations.permuted_shares(fit, hypotheses, batches), strict=True
        ):
            observed = permutations.observed_share(fit, hypothesis)
            exceedances = int(permutations.reaches(shares, observed).sum())
            p = sampled("permutation", exceedances, self._draws)
            found.append(replace(p, shares=np.append(observed, shares)))
        return found

    def _exact(self, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
        fit, model = self.fit, self.fit.model
        if model.intercepts == 1 and round(math.exp(self._log_arrangements)) == model.size:
            # Only one sample against all others has n arrangements. They need no products.
            table = [permutations.lone_sample_shares(fit)] * len(hypotheses)
        else:
            listed = arrangements.every_arrangement(model, permutations.batch_size(model))
            table = list(permutations.permuted_shares(fit, hypotheses, listed))
        found = []
        for hypothesis, shares in zip(hypotheses, table, strict=True):
            observed = permutations.observed_share(fit, hypothesis)
            reached = max(permutations.reaches(shares, observed).sum(), 1)
            best = permutations.reaches(shares, float(shares.max())).sum()
            total = len(shares)
            p = PValue(math.log(reached / total), "exact", math.log(best / total), total)
            found.append(replace(p, shares=np.append(observed, shares)))
        return found
