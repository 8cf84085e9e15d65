"""Each distance by its definition, on a dense table and a tree of objects."""

import io

import numpy as np
import pandas as pd
import skbio
from scipy.spatial.distance import pdist, squareform

from benchmarks.studies import random_tree


def untidy_table(size=9, features=14, seed=0, depth=60):
    """Counts with many zeros and unequal totals, under names in no order; and their tree."""
    rng = np.random.default_rng(seed)
    shares = rng.lognormal(0, 1.2, features) * rng.lognormal(0, 0.8, (size, features))
    shares *= rng.random(shares.shape) < rng.uniform(0.15, 1, features)
    shares[np.arange(features) % size, np.arange(features)] += 1
    totals = np.rint(depth * rng.uniform(1, 3, size)).astype(int)
    counts = [rng.multinomial(n, row / row.sum()) for n, row in zip(totals, shares, strict=True)]
    ids, names = (
        [f"{k}{at}" for at in rng.permutation(n)] for k, n in [("s", size), ("f", features)]
    )
    table = pd.DataFrame(counts, ids, names)
    text = random_tree([*sorted(names), "extra1", "extra2"])
    return table.loc[:, table.sum() > 0], skbio.TreeNode.read(io.StringIO(text))


def branches(tree, names):
    """Which features lie below each branch, and its length."""
    nodes = list(tree.postorder(include_self=False))
    below = [{each.name for each in node.postorder()} for node in nodes]
    members = np.array([[name in own for own in below] for name in names], dtype=float)
    return members, np.array([node.length or 0 for node in nodes])


def terms(metric, counts, tree=None):
    """Return each pair's terms above and below the line, one for each feature or branch."""
    x = np.asarray(counts, dtype=float)
    shares, lengths = x / x.sum(axis=1)[:, None], 1
    if metric.endswith("unifrac"):
        members, lengths = tree
        x = shares @ members
    elif metric == "hellinger":
        x = np.sqrt(shares)
    elif metric == "aitchison":
        x = np.log1p(x) - np.log1p(x).mean(axis=1)[:, None]
    a, b = x[:, None], x[None]
    if metric in ("jaccard", "unweighted-unifrac"):
        return lengths * ((a > 0) != (b > 0)), lengths * (a + b > 0)
    if metric == "generalized-unifrac":
        return lengths * np.abs(a - b) / np.sqrt(a + b + 1e-300), lengths * np.sqrt(a + b)
    if metric in ("braycurtis", "weighted-normalized-unifrac"):
        return lengths * np.abs(a - b), lengths * (a + b)
    return lengths * np.abs(a - b) ** (1 if metric == "weighted-unifrac" else 2), None


def joined(metric, above, below):
    if below is not None:
        return above.sum(axis=-1) / below.sum(axis=-1)
    return above.sum(axis=-1) ** (1 if metric == "weighted-unifrac" else 0.5)


def distances(metric, counts, tree=None):
    return joined(metric, *terms(metric, counts, tree))


def rarefied(counts, depth, rng):
    return np.array([rng.multivariate_hypergeometric(row, depth) for row in np.asarray(counts)])


def bray_curtis(counts):
    return squareform(pdist(np.asarray(counts, dtype=float), "braycurtis"))
