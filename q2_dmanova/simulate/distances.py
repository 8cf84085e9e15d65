"""The distances that the papers compute from their simulated tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from q2_dmanova.core.arrays import Floats
from q2_dmanova.errors import DmanovaError
from q2_dmanova.simulate.simulated import branches, checked_counts


def bray_curtis(counts: pd.DataFrame) -> pd.DataFrame:
    """Return the Bray-Curtis distances between the rows, taken as proportions."""
    return _matrix(pdist(_proportions(counts), "cityblock") / 2, counts)


def euclidean(values: pd.DataFrame) -> pd.DataFrame:
    """Return the Euclidean distances between the rows."""
    return _matrix(pdist(values.to_numpy(dtype=np.float64)), values)


class UniFrac:
    """UniFrac distances on one tree (a Newick file or a `skbio.TreeNode`), for many tables."""

    def __init__(self, tree: Any, features: Iterable[object]) -> None:
        self._features = list(map(str, features))
        self._lengths, below = branches(tree, self._features)
        self._below = sparse.csr_matrix(below)

    def unweighted(self, counts: pd.DataFrame) -> pd.DataFrame:
        """Return the share of two samples' branch length that only one of them has."""
        present = (self._branch_shares(counts) > 0).astype(np.float64)
        both = (present * self._lengths) @ present.T
        either = both.diagonal() + both.diagonal()[:, None] - both
        return _matrix(squareform(np.maximum(1 - both / either, 0), checks=False), counts)

    def generalized(self, counts: pd.DataFrame, alpha: float = 0.5) -> pd.DataFrame:
        """Return generalized UniFrac, which weighs a branch by its abundance to the `alpha`."""
        shares = self._branch_shares(counts)
        distances = []
        for place, own in enumerate(shares[:-1], 1):
            total = shares[place:] + own
            weights = np.where(total > 0, total**alpha, 0)
            apart = np.abs(shares[place:] - own) / np.maximum(total, 1e-300)
            distances.append((weights * apart) @ self._lengths / (weights @ self._lengths))
        return _matrix(np.concatenate(distances), counts)

    def _branch_shares(self, counts: pd.DataFrame) -> Floats:
        if list(map(str, counts.columns)) != self._features:
            raise DmanovaError("The table's columns are not the features that UniFrac was given.")
        return np.ascontiguousarray((self._below @ _proportions(counts).T).T)


def _proportions(counts: pd.DataFrame) -> Floats:
    values = checked_counts(counts)
    return np.ascontiguousarray(values / values.sum(axis=1, keepdims=True))


def _matrix(condensed: Floats, table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(squareform(condensed), table.index, table.index)
