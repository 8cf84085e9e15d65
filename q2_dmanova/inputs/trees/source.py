"""A tree from a file or an object, and the features' places in it."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.distances.trees import Tree
from q2_dmanova.errors import DmanovaError, counted, listing, quote
from q2_dmanova.inputs.encodings import decode, wide_encoding
from q2_dmanova.inputs.features.artifacts import declared_type, open_input
from q2_dmanova.inputs.files import is_artifact, read_all
from q2_dmanova.inputs.ids import as_r_name, tidy
from q2_dmanova.inputs.trees.newick import Nodes, parse_newick
from q2_dmanova.record import Note

MOST_BYTES = 2**28
MOST_NODES = 4_000_000

_NAME = "The tree"
_SPELLINGS: list[Callable[[str], str]] = [str, lambda name: name.replace(" ", "_"), as_r_name]
"""Newick writes a space as an underscore, and R rewrites the names that head a table's columns."""


@dataclass(frozen=True)
class Phylogeny:
    tree: Tree
    tips: list[tuple[str, int]]
    described: str
    notes: tuple[Note, ...]
    rerooted: bool

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(name for name, _ in self.tips)

    def places(self, features: Sequence[str]) -> Ints:
        """Return each feature's tip, or -1."""
        found = np.full(len(features), -1)
        for spelled in _SPELLINGS:
            if not (wanted := np.flatnonzero(found < 0).tolist()):
                break
            keys, taken = [spelled(features[at]) for at in wanted], set(found.tolist())
            asked = Counter(keys)
            free = ((spelled(name), at) for name, at in self.tips if at not in taken)
            own = [(key, at) for key, at in free if asked[key] == 1]
            if repeated := [key for key, count in Counter(k for k, _ in own).items() if count > 1]:
                raise DmanovaError(f"{self.described} has several tips named {listing(repeated)}.")
            nodes = dict(own)
            found[wanted] = [nodes.get(key, -1) for key in keys]
        return found


def load_tree(source: Any) -> Phylogeny:
    if hasattr(type(source), "preorder"):
        return _checked(_of_object(source), _NAME)
    unpacked = type(source).__name__.endswith("DirectoryFormat")
    if not (unpacked or is_artifact(source) or isinstance(source, (str, os.PathLike))):
        raise DmanovaError(
            f"{_NAME} must be a path, a skbio.TreeNode or a QIIME artifact, not "
            f"{quote(type(source).__name__)}."
        )
    with open_input(source, _NAME, r"Phylogeny\b", ".nwk", MOST_BYTES) as (stream, described):
        content = read_all(stream, described, MOST_BYTES)
    _check_size(content.count(b"(") + content.count(b","), described)
    wide = wide_encoding(content[:4096])
    text = content.decode(wide, "replace") if wide else decode(content, described)[0]
    nodes = parse_newick(text, described)
    if kind := declared_type(source):
        nodes = replace(nodes, rooted="Unrooted" not in kind)
    return _checked(nodes, described)


def _of_object(root: Any) -> Nodes:
    nodes, waiting = Nodes([], [], []), [(root, -1)]
    while waiting:
        node, parent = waiting.pop()
        place = len(nodes.parents)
        _check_size(place, _NAME)
        nodes.parents.append(parent)
        nodes.lengths.append(math.nan if node.length is None else node.length)
        waiting += [(child, place) for child in node.children]
        if not node.children:
            nodes.tips.append((str(node.name or ""), place))
    return nodes


def _check_size(nodes: int, described: str) -> None:
    if nodes > MOST_NODES:
        raise DmanovaError(
            f"{described} has more than the limit of {MOST_NODES:,} nodes.",
            "Cut it down to the table's features first.",
        )


def _checked(nodes: Nodes, described: str) -> Phylogeny:
    """Give every branch a length, and the tree a root."""
    parents, lengths = np.array(nodes.parents, dtype=np.intp), np.array(nodes.lengths, dtype=float)
    lengths[0], notes = 0, list[Note]()
    lacking, negative = np.isnan(lengths), lengths < 0
    if not (lengths > 0).any():
        lengths[1:] = 1
        text = (
            f"{described} has no branch lengths, so each branch counted as 1. UniFrac then "
            "follows the tree's shape alone. Give a tree with lengths, if there is one."
        )
        notes.append(Note(text, warning=True))
    else:
        for faulty, what in [(lacking, "no length"), (negative, "a negative length")]:
            if faulty.any():
                count = counted(int(faulty.sum()), "branch", "branches")
                notes.append(Note(f"{described} has {count} with {what}, which counted as 0."))
        lengths[lacking | negative] = 0
    tree = Tree(parents, lengths)
    unrooted = (parents == 0).sum() > 2 if nodes.rooted is None else not nodes.rooted
    if unrooted := bool(unrooted and len(parents) > 2):
        tree = tree.at_midpoint()
        text = (
            f"{described} has no root, so one was put at its midpoint, as QIIME does. To keep the "
            "root that it is written with, start its text with [&R]."
        )
        notes.append(Note(text))
    tips = [(tidy(name), at) for name, at in nodes.tips]
    return Phylogeny(tree, tips, described, tuple(notes), unrooted)
