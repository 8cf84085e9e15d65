"""D-MANOVA's communities (Chen and Zhang 2022, Supplementary Note 3)."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import digamma

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.errors import DmanovaError
from q2_dmanova.simulate.medoids import partition
from q2_dmanova.simulate.simulated import Seed, Simulated, branches, checked_counts, labelled

_CLUSTERS = 20
_CLUSTER_SHARES = {1: 0.119, 2: 0.026}
_CLUSTER_SIZES = {1: 38 / 856, 2: 42 / 856}
_RANDOM_SHARE = 39 / 856
_MOST_STEPS = 5000


class DirichletMultinomial:
    """Communities like those of a count table, in which x and a confounder z move some features.

    `counts` has a row for each sample. `tree` is a Newick file or a `skbio.TreeNode`; only
    scenes 1 and 2 need it. `concentrations` holds the maximum-likelihood Dirichlet parameters.
    """

    def __init__(self, counts: pd.DataFrame, tree: Any = None) -> None:
        values = checked_counts(counts)
        seen = np.flatnonzero(values.any(axis=0))
        self.concentrations = pd.Series(_fit(values[:, seen]), counts.columns[seen].astype(str))
        self._tree = tree

    def affected(self, scene: int) -> list[str]:
        """Return the features that x and z affect.

        Scene 1 is an abundant cluster of the tree and scene 2 a rare one: of 20, those nearest
        to the paper's in size and abundance. Scene 3 is a fixed random 4.6% of the features.
        """
        return list(self.concentrations.index[self._affected(scene)])

    def draw(
        self,
        samples: int,
        scene: int = 3,
        effect: float = 0.0,
        seed: Seed = 0,
        *,
        correlation: float = 0.5,
        confounding: float = 0.5,
        binary: bool = False,
        depth: int = 10_000,
    ) -> Simulated:
        """Return counts, and the metadata `x` and `z`: standard normal, with this correlation.

        The affected features change by the fold `exp(effect·x + confounding·z)`, so an effect
        of 0 is the null. With `binary`, x is 1 where it would be positive, and else 0.
        """
        if not -1 < correlation < 1:
            raise DmanovaError(f"'correlation' must lie between -1 and 1, not {correlation}.")
        generator = np.random.default_rng(seed)
        z, noise = generator.standard_normal((2, samples))
        x = correlation * z + math.sqrt(1 - correlation**2) * noise
        x = (x > 0).astype(np.float64) if binary else x
        shares = generator.dirichlet(self.concentrations.to_numpy(), samples)
        shares[:, self._affected(scene)] *= np.exp(effect * x + confounding * z)[:, None]
        counts = generator.multinomial(depth, shares / shares.sum(axis=1, keepdims=True))
        return labelled(counts, self.concentrations.index, {"x": x, "z": z})

    def _affected(self, scene: int) -> Flags:
        count = len(self.concentrations)
        if scene == 3:
            return np.random.default_rng(0).permutation(count) < math.ceil(_RANDOM_SHARE * count)
        if scene not in _CLUSTER_SHARES:
            raise DmanovaError(f"'scene' must be 1, 2 or 3, not {scene}.")
        shares = np.bincount(self._clusters, self.concentrations / self.concentrations.sum())
        sizes = np.bincount(self._clusters) / count
        misfit = np.hypot(
            np.log(shares / _CLUSTER_SHARES[scene]), np.log(sizes / _CLUSTER_SIZES[scene])
        )
        chosen: Flags = self._clusters == misfit.argmin()
        return chosen

    @cached_property
    def _clusters(self) -> Ints:
        if self._tree is None:
            raise DmanovaError("Scenes 1 and 2 are clusters of a tree. Give one, or use scene 3.")
        lengths, below = branches(self._tree, list(self.concentrations.index))
        shared = (below.T * lengths) @ below
        patristic = shared.diagonal() + shared.diagonal()[:, None] - 2 * shared
        labels = partition(patristic, min(_CLUSTERS, len(patristic)))
        return np.unique(labels, return_inverse=True)[1]


def _fit(counts: Floats) -> Floats:
    """Climb the likelihood by its fixed point, to which zero counts add nothing."""
    depths = counts.sum(axis=1)
    features, values = np.nonzero(counts)[1], counts[counts > 0]
    alpha: Floats = (counts / depths[:, None]).mean(axis=0) * 50
    for _ in range(_MOST_STEPS):
        gains = np.bincount(features, digamma(values + alpha[features]) - digamma(alpha)[features])
        factors = gains / np.sum(digamma(depths + alpha.sum()) - digamma(alpha.sum()))
        alpha = alpha * factors
        if np.abs(factors - 1).max() < 1e-9:
            break
    return alpha
