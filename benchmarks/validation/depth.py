"""Whether rarefying keeps depth from passing for an effect, and what power it leaves."""

from __future__ import annotations

import io
import tempfile
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import skbio

import q2_dmanova
from benchmarks import counts, pages
from benchmarks.studies import random_tree
from benchmarks.validation.draws import Outcome, Runner, rejections
from q2_dmanova import demo
from q2_dmanova.parameters import METRICS

_SAMPLES = 60
_TIMES = {"throats": 3, "infants": 7}
"""How much more deeply one group is read."""


@cache
def _study(name: str) -> tuple[pd.DataFrame, Any]:
    if name == "throats":
        return demo.counts(), demo.TREE
    with tempfile.TemporaryDirectory() as folder:
        table = counts.ecam(Path(folder))[0].to_dataframe(dense=True).T.astype(int)
    return table, skbio.TreeNode.read(io.StringIO(random_tree(list(table))))


def trial(generator: np.random.Generator, name: str, changed: float, scaling: str) -> Outcome:
    """One group keeps only some of its reads. In the other, a share of the features loses most."""
    whole, tree = _study(name)
    table = whole.iloc[generator.permutation(len(whole))[:_SAMPLES]]
    table, shallow = table.loc[:, table.sum() > 0], np.arange(_SAMPLES) < _SAMPLES / 2
    lowered = np.where(generator.random(table.shape[1]) < changed, 0.2, 1)
    kept = np.where(shallow[:, None], 1 / _TIMES[name], lowered)
    table = pd.DataFrame(generator.binomial(table, kept), table.index, table.columns)
    metadata, found = pd.DataFrame({"x": shallow}, table.index), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for metric in METRICS:
            own = tree if metric.endswith("unifrac") else None
            matrix = q2_dmanova.distances(table, own, metric=metric, scaling=scaling, n_jobs=1)
            found[metric] = q2_dmanova.dmanova(matrix, metadata, "x", n_jobs=1).table["p-value"][
                "x"
            ]
    return found


def _columns(runner: Runner, name: str) -> Sequence[list[str]]:
    (nulls,) = runner.run(trial, [(name, 0.0, "auto")], 600).values()
    for metric in METRICS:
        runner.hold(f"{metric} on the {name}", nulls[metric])
    plain, changed = runner.run(trial, [(name, 0.0, "none"), (name, 0.2, "auto")], 150).values()
    return list(map(rejections, [plain, nulls, changed]))


def sections(runner: Runner) -> dict[str, str]:
    if not counts.ECAM.is_dir():
        return {}
    cells = [column for name in _TIMES for column in _columns(runner, name)]
    kinds = ["not rarefied", "rarefied", "power"]
    headings = ["metric", *(f"{name}, {kind}" for name in _TIMES for kind in kinds)]
    return {"depth": pages.table(headings, zip((f"`{e}`" for e in METRICS), *cells, strict=True))}
