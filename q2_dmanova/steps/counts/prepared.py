"""A table that is ready for its distances, and each metric on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.distances.abundances import Abundances, row_sums
from q2_dmanova.core.distances.metrics import METRICS, Metric, pseudocount
from q2_dmanova.core.distances.trees import Tree
from q2_dmanova.inputs.features.ranks import summed_to
from q2_dmanova.inputs.features.table import FeatureTable
from q2_dmanova.inputs.memory import require_memory
from q2_dmanova.inputs.trees.source import Phylogeny
from q2_dmanova.parameters import Settings
from q2_dmanova.progress import progress
from q2_dmanova.record import Note
from q2_dmanova.record.counts import DRAWS, OF_PRESENCE, Recipe, needs_tree

BYTES_FOR_AN_ENTRY = 80
"""Of a sparse table, with the copies that a metric makes."""

_POINTWISE: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "fourth-root": lambda values: values**0.25,
    "log1p": np.log1p,
}


@dataclass(frozen=True)
class Prepared:
    features: FeatureTable
    phylogeny: Phylogeny | None
    recipe: Recipe
    settings: Settings

    @cached_property
    def taxa(self) -> FeatureTable:
        """Return the table for the metrics that need no tree."""
        rank = self.recipe.rank
        return summed_to(self.features, rank) if rank != self.features.rank else self.features

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.taxa.notes

    @cached_property
    def totals(self) -> Floats:
        return row_sums(self.features.values)

    @cached_property
    def whole(self) -> bool:
        data = self.features.values.data
        return bool((data == np.rint(data)).all())

    @cached_property
    def pruned(self) -> tuple[Tree, Ints]:
        """Return the tree of these features alone, and their places in it."""
        assert self.phylogeny is not None
        return self.phylogeny.tree.pruned(self.phylogeny.places(self.features.features))

    def described(self) -> Recipe:
        if "aitchison" not in self.recipe.metrics or self.is_drawn("aitchison"):
            return self.recipe
        return replace(self.recipe, pseudocount=pseudocount(self._scaled("aitchison").data))

    def is_drawn(self, metric: str) -> bool:
        """A transform between rarefying and the distance leaves its mean no closed form."""
        recipe = self.recipe
        return (
            recipe.scaling == "rarefy" and recipe.transform != "none" and metric not in OF_PRESENCE
        )

    def metric(self, name: str) -> Metric:
        depth = self.recipe.depth * (self.recipe.scaling == "rarefy")
        if name in OF_PRESENCE or depth:
            return self._metric(name, self._counts(name), depth)
        return self._metric(name, self._scaled(name), 0)

    def stripes(self, name: str) -> Callable[[slice], Floats]:
        """Return what gives the distances of some samples to themselves and to all later ones."""
        if not self.is_drawn(name):
            return self.metric(name).stripe

        def mean(rows: slice) -> Floats:
            generator, total = np.random.default_rng(self.settings.random_seed), np.zeros(())
            for _ in progress(range(DRAWS), DRAWS, "Rarefying"):
                values = _transformed(self._draw(name, generator), self.recipe.transform)
                total = total + self._metric(name, values, 0).stripe(rows)
            return total / DRAWS

        return mean

    def entries(self, name: str) -> int:
        """Return how many values above zero the metric works on."""
        values = self._table(name).values
        return int((self._branch_sums(values) if needs_tree(name) else values).nnz)

    def _table(self, name: str) -> FeatureTable:
        return self.features if needs_tree(name) else self.taxa

    def _counts(self, name: str) -> Any:
        return self._table(name).values.sorted_indices()

    def _scaled(self, name: str) -> Any:
        """Log-ratios do not see a sample's total, but their pseudocount is one read."""
        values, transform = self._counts(name), self.recipe.transform
        if self.recipe.scaling == "proportions" and (name, transform) != ("aitchison", "none"):
            values = _shares(values)
        return _transformed(values, transform)

    def _metric(self, name: str, values: Any, depth: int) -> Metric:
        table = Abundances.of_features(values, depth)
        if not needs_tree(name):
            return METRICS[name](table)
        sums, lengths = self._branch_sums(values), self.pruned[0].lengths
        return METRICS[name](replace(table, values=sums.tocsc().tocsr(), weights=lengths))

    def _branch_sums(self, values: Any) -> Any:
        tree, tips = self.pruned
        for sums in tree.sums_below(values, tips):
            work = "Counting the reads below each branch of the tree"
            advice = "Filter out the rarest features, as with 'min-prevalence'."
            require_memory(BYTES_FOR_AN_ENTRY * sums.nnz, self.settings.max_memory, work, advice)
        return sums

    def _draw(self, name: str, generator: np.random.Generator) -> Any:
        """Rarefy once. The draws follow the order of the IDs."""
        table, drawn = self._table(name), self._counts(name)
        ranks = np.argsort(np.argsort(np.array(table.features, dtype=object)))
        for row in np.argsort(np.array(table.samples, dtype=object)):
            own = np.arange(drawn.indptr[row], drawn.indptr[row + 1])
            own = own[np.argsort(ranks[drawn.indices[own]])]
            reads = drawn.data[own].astype(np.int64)
            drawn.data[own] = generator.multivariate_hypergeometric(reads, self.recipe.depth)
        drawn.eliminate_zeros()
        return drawn


def _shares(values: Any) -> Any:
    data = values.data / np.repeat(row_sums(values), np.diff(values.indptr))
    return sparse.csr_matrix((data, values.indices, values.indptr), values.shape)


def _transformed(values: Any, transform: str) -> Any:
    if transform == "none":
        return values
    values = values.copy()
    if transform in _POINTWISE:
        values.data = _POINTWISE[transform](values.data)
        return values
    values.data /= values.max(axis=0).toarray().ravel()[values.indices]
    return _shares(values)
