"""All that is costly to learn of a kernel without a term, worked out once and shared."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.residuals import Residualised
from q2_dmanova.core.spectra.entries import EntrySums, WeightedSums, Weights, entry_sums
from q2_dmanova.core.spectra.krylov import EXACT_UP_TO
from q2_dmanova.core.spectra.subspace import Decomposition, Spectrum, Subspace


@dataclass(frozen=True)
class NullKernel:
    """W, with all that is costly to learn of it. It depends on Qz alone, not on the term."""

    matrix: Residualised
    entries: EntrySums
    spectrum: Spectrum
    axes: Floats
    """The leading eigenvectors, as far as they are known."""
    axis_values: Floats
    """Their eigenvalues, before the shift."""


class Nulls:
    """For the terms of one fit, which share a subspace and a pass over the entries."""

    def __init__(self, fit: Fit, depth: float = math.inf) -> None:
        self._fit, self._depth = fit, depth
        self._subspace: Subspace | None = None
        self._decompositions: dict[Hypothesis, Decomposition] = {}
        self._kernels: dict[Hypothesis, NullKernel] = {}

    def decomposition(self, hypothesis: Hypothesis) -> Decomposition:
        """Return the spectrum and axes; roughly, unless a p-value has needed better."""
        return self._decomposed([hypothesis])[0]

    def _decomposed(self, hypotheses: Sequence[Hypothesis]) -> list[Decomposition]:
        if new := [each for each in hypotheses if each not in self._decompositions]:
            self._subspace = self._subspace or Subspace(self._fit, rough=True)
            self._decompositions.update(zip(new, self._subspace.decompose(new), strict=True))
        return [self._decompositions[each] for each in hypotheses]

    def kernels(self, hypotheses: Sequence[Hypothesis]) -> list[NullKernel]:
        self._learn(hypotheses, {})
        return [self._kernels[each] for each in hypotheses]

    def weighted(
        self, weights: Mapping[Hypothesis, Weights]
    ) -> list[tuple[NullKernel, WeightedSums]]:
        """Return each term's kernel, and its sums under these weights, from the same pass."""
        sums = self._learn(list(weights), weights)
        return [(self._kernels[each], sums[each]) for each in weights]

    def _learn(
        self, hypotheses: Sequence[Hypothesis], weights: Mapping[Hypothesis, Weights]
    ) -> dict[Hypothesis, WeightedSums]:
        if not self._kernels:
            self._subspace, self._decompositions = Subspace(self._fit, depth=self._depth), {}
        new = [each for each in hypotheses if each not in self._kernels]
        if not new and not weights:
            return {}
        sums, weighted = entry_sums(self._fit, new, weights)
        for hypothesis, entries, found in zip(new, sums, self._decomposed(new), strict=True):
            w = self._fit.null_kernel(hypothesis)
            spectrum = found.spectrum(w.shift, entries.squares)
            values = found.estimate.values[: found.axes.shape[1]]
            self._kernels[hypothesis] = NullKernel(w, entries, spectrum, found.axes, values)
        return weighted


class SharedNull:
    """For terms that are each added, alone, to the same model of the same samples."""

    def __init__(self, alone: bool = False) -> None:
        """A term that is `alone` needs the null only as far out as its own statistic lies."""
        self._alone = alone
        self._fit: Fit | None = None
        self._nulls: Nulls | None = None
        self._nothing: Hypothesis | None = None
        self._everything: Hypothesis | None = None

    @property
    def started(self) -> bool:
        return self._nulls is not None

    def of(self, fit: Fit) -> SharedNull:
        self._fit = fit
        return self

    def decomposition(self, hypothesis: Hypothesis) -> Decomposition:
        nulls, nothing = self._without(hypothesis)
        return nulls.decomposition(nothing)

    def plain(self, hypothesis: Hypothesis) -> Decomposition:
        """Return that of the kernel itself, with the covariates left in."""
        nulls, _ = self._without(hypothesis)
        assert self._everything is not None
        return nulls.decomposition(self._everything)

    def kernels(self, hypotheses: Sequence[Hypothesis]) -> list[NullKernel]:
        (hypothesis,) = hypotheses
        nulls, nothing = self._without(hypothesis)
        return nulls.kernels([nothing])

    def weighted(
        self, weights: Mapping[Hypothesis, Weights]
    ) -> list[tuple[NullKernel, WeightedSums]]:
        ((hypothesis, own),) = weights.items()
        nulls, nothing = self._without(hypothesis)
        return nulls.weighted({nothing: own})

    def _without(self, hypothesis: Hypothesis) -> tuple[Nulls, Hypothesis]:
        if self._nulls is None or self._nothing is None:
            assert self._fit is not None
            reduced = self._fit.without(hypothesis)
            no_directions = np.empty((reduced.model.free.shape[1], 0))
            self._nulls = Nulls(reduced, _depth(self._fit, hypothesis) if self._alone else math.inf)
            self._nothing = Hypothesis(no_directions, hypothesis.cells, nominal=False)
            self._everything = self._nothing
            if covariates := len(no_directions):
                self._everything = Hypothesis(np.eye(covariates), hypothesis.cells, nominal=False)
        return self._nulls, self._nothing


def _depth(fit: Fit, hypothesis: Hypothesis) -> float:
    """Return about how many standard deviations a term's sum of squares lies above chance."""
    residual = fit.residual
    if residual.df <= EXACT_UP_TO:
        return math.inf
    variance = fit.residual_squares() / residual.df - residual.mean_square**2
    excess = fit.explained(hypothesis).value - hypothesis.df * residual.mean_square
    return excess / math.sqrt(2 * hypothesis.df * variance) if variance > 0 else math.inf
