"""FRM's generators (Liu et al., supplement sections 0.4 and 0.5)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from q2_dmanova.core.arrays import Floats
from q2_dmanova.errors import DmanovaError
from q2_dmanova.simulate.distances import bray_curtis
from q2_dmanova.simulate.simulated import Seed, Simulated, checked_counts, labelled, sample_ids

FRM_THETA = (-0.4595, 0.0, 0.0, 0.5, 0.5, 0.5)
"""The paper's coefficients, in the order that `frm` gives for `group + gender + age`."""

_REFERENCE_BATCHES, _BATCH = 400, 500


class Copula:
    """Counts with each feature's own distribution in a table, and their rank correlations.

    `counts` has a row for each sample. Ties, which are mostly zeros, are spread at random
    over the ranks that they share, by a fixed seed.
    """

    def __init__(self, counts: pd.DataFrame) -> None:
        values = checked_counts(counts)
        if len(values) < 3:
            raise DmanovaError("A copula needs a table of at least 3 samples.")
        self._features = counts.columns
        self._sorted = np.sort(values, axis=0).T.copy()
        ties = np.random.default_rng(0).random(values.shape)
        ranks = np.argsort(np.lexsort((ties, values), axis=0), axis=0)
        scores = ndtri((ranks + 0.5) / len(values))
        # With unit columns, scores' scores is the correlation matrix, so scores is its root.
        self._root = scores / np.linalg.norm(scores, axis=0)

    def draw(self, samples: int, seed: Seed = 0) -> pd.DataFrame:
        """Return a table of counts."""
        ids = sample_ids(samples)
        counts = self._counts(samples, np.random.default_rng(seed))
        return pd.DataFrame(counts.astype(np.int64), ids, self._features)

    def covariate_model(
        self, samples: int, seed: Seed = 0, theta: Sequence[float] = FRM_THETA
    ) -> Simulated:
        """Return distances whose mean is `exp(θ'u)`, with `group`, `gender` and `age`.

        Each is that mean times `exp(d) / E[exp(d)]`, where d is the Bray-Curtis distance of two
        drawn samples. The groups are of equal size, gender is "g2" with probability 0.45, and
        age is uniform from 0 to 1.
        """
        if len(theta) != len(FRM_THETA):
            raise DmanovaError(f"'theta' needs {len(FRM_THETA)} numbers, not {len(theta)}.")
        generator = np.random.default_rng(seed)
        noise = bray_curtis(self.draw(samples, generator))
        group, gender = np.arange(samples) % 2, (generator.random(samples) < 0.45).astype(int)
        age = generator.random(samples)
        predictor = theta[0] + theta[5] * np.abs(age - age[:, None])
        for codes, (within, between) in [(group, theta[1:3]), (gender, theta[3:5])]:
            predictor += np.array([0, between, within])[codes + codes[:, None]]
        distances = np.exp(predictor + noise.to_numpy()) / self._mean_factor
        np.fill_diagonal(distances, 0)
        names = {"group": np.array(["d1", "d2"])[group], "gender": np.array(["g1", "g2"])[gender]}
        return labelled(distances, noise.columns, names | {"age": age})

    @cached_property
    def _mean_factor(self) -> float:
        """Return `E[exp(d)]`, from 200,000 samples that are each paired with the next."""
        generator, means = np.random.default_rng(0), []
        for _ in range(_REFERENCE_BATCHES):
            counts = self._counts(_BATCH, generator)
            shares = counts / counts.sum(axis=1, keepdims=True)
            means.append(np.exp(np.abs(shares - np.roll(shares, 1, 0)).sum(axis=1) / 2).mean())
        return float(np.mean(means))

    def _counts(self, samples: int, generator: np.random.Generator) -> Floats:
        """Invert each feature's empirical CDF, smoothed by joining its steps with lines."""
        features, size = self._sorted.shape
        uniform = ndtr(generator.standard_normal((samples, size)) @ self._root)
        places = np.clip(uniform * size - 0.5, 0, size - 1 - 1e-9)
        below = places.astype(np.intp)
        low, high = (self._sorted.take(below + size * np.arange(features) + up) for up in (0, 1))
        counts: Floats = np.rint(low + (places - below) * (high - low))
        empty = ~counts.any(axis=1)
        if empty.any():
            counts[empty] = self._counts(int(empty.sum()), generator)
        return counts
