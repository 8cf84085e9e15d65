"""All that is costly to learn of a kernel without a term, worked out once and shared."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from q2_dmanova.core.entries import entry_sums
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.saddlepoint import NullKernel
from q2_dmanova.core.spectra import Decomposition, Subspace


class Nulls:
    """For the terms of one fit, which share a subspace and a pass over the entries."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._subspace: Subspace | None = None
        self._decompositions: dict[Hypothesis, Decomposition] = {}
        self._kernels: dict[Hypothesis, NullKernel] = {}

    def decomposition(self, hypothesis: Hypothesis) -> Decomposition:
        """Return the spectrum and axes; roughly, unless a p-value has needed better."""
        if hypothesis not in self._decompositions:
            self._subspace = self._subspace or Subspace(self._fit, rough=True)
            self._decompositions[hypothesis] = self._subspace.decompose(hypothesis)
        return self._decompositions[hypothesis]

    def kernels(self, hypotheses: Sequence[Hypothesis]) -> list[NullKernel]:
        if not self._kernels:
            self._subspace, self._decompositions = Subspace(self._fit), {}
        if new := [each for each in hypotheses if each not in self._kernels]:
            matrices = [self._fit.null_kernel(each) for each in new]
            sums = entry_sums(self._fit, new)
            for hypothesis, w, entries in zip(new, matrices, sums, strict=True):
                spectrum = self.decomposition(hypothesis).spectrum(w.shift, entries.squares)
                self._kernels[hypothesis] = NullKernel(w, entries, spectrum)
        return [self._kernels[each] for each in hypotheses]


class SharedNull:
    """For terms that are each added, alone, to the same model of the same samples."""

    def __init__(self) -> None:
        self._fit: Fit | None = None
        self._nulls: Nulls | None = None
        self._nothing: Hypothesis | None = None

    @property
    def started(self) -> bool:
        return self._nulls is not None

    def of(self, fit: Fit) -> SharedNull:
        self._fit = fit
        return self

    def decomposition(self, hypothesis: Hypothesis) -> Decomposition:
        nulls, nothing = self._without(hypothesis)
        return nulls.decomposition(nothing)

    def kernels(self, hypotheses: Sequence[Hypothesis]) -> list[NullKernel]:
        (hypothesis,) = hypotheses
        nulls, nothing = self._without(hypothesis)
        return nulls.kernels([nothing])

    def _without(self, hypothesis: Hypothesis) -> tuple[Nulls, Hypothesis]:
        if self._nulls is None or self._nothing is None:
            assert self._fit is not None
            reduced = self._fit.without(hypothesis)
            no_directions = np.empty((reduced.model.free.shape[1], 0))
            self._nulls = Nulls(reduced)
            self._nothing = Hypothesis(no_directions, hypothesis.cells, nominal=False)
        return self._nulls, self._nothing
