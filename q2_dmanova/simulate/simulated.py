"""What every generator returns, and the checks that they share."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Floats
from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.inputs.files import reading

Seed = int | Sequence[int] | np.random.Generator


class Simulated(NamedTuple):
    """A made-up study. Both tables are indexed by sample ID."""

    values: pd.DataFrame
    """Counts, responses or distances, as the generator says."""
    metadata: pd.DataFrame


def sample_ids(size: int) -> pd.Index[str]:
    if size < 1:
        raise DmanovaError(f"A study needs at least one sample, not {size}.")
    return pd.Index([f"s{place + 1}" for place in range(size)], name="sample-id")


def labelled(values: Any, columns: Any, metadata: Mapping[str, Any]) -> Simulated:
    ids = sample_ids(len(values))
    return Simulated(pd.DataFrame(values, ids, columns), pd.DataFrame(metadata, ids))


def checked_counts(counts: pd.DataFrame) -> Floats:
    """Return the values of a table with samples as rows, if each sample has some reads."""
    try:
        values = counts.to_numpy(dtype=np.float64)
    except (AttributeError, TypeError, ValueError):
        raise DmanovaError("The counts must be a DataFrame of numbers, a row per sample.") from None
    faulty = ~(np.isfinite(values) & (values >= 0)).all(axis=1) | ~values.any(axis=1)
    if faulty.any():
        raise DmanovaError(
            "Counts must be finite and not negative, and each sample needs some, unlike "
            f"{listing(counts.index[faulty])}."
        )
    return values


def branches(tree: Any, features: Sequence[str]) -> tuple[Floats, Floats]:
    """Return each branch's length, and a row for each that marks the features below it."""
    from skbio import TreeNode
    from skbio.io import FileFormatError

    if isinstance(tree, (str, os.PathLike)):
        described = f"The tree {quote(tree)}"
        try:
            with reading(described), open(tree, encoding="utf-8") as file:
                tree = TreeNode.read(file, format="newick", convert_underscores=False)
        except (FileFormatError, UnicodeDecodeError):
            raise DmanovaError(f"{described} is not in Newick format.") from None
    places = {name: place for place, name in enumerate(features)}
    if absent := places.keys() - {tip.name for tip in tree.tips()}:
        raise DmanovaError(f"The tree has no tip for {listing(sorted(absent))}.")
    nodes = list(tree.postorder(include_self=False))
    rows = {id(node): row for row, node in enumerate(nodes)}
    below = np.zeros((len(nodes), len(features)))
    for row, node in enumerate(nodes):
        if node.children:
            below[row] = below[[rows[id(child)] for child in node.children]].sum(axis=0)
        elif node.name in places:
            below[row, places[node.name]] = 1
    return np.array([node.length or 0.0 for node in nodes]), below
