"""How a matrix was made, where `distances` made it: in a DataFrame, in HDF5 or in provenance."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from q2_dmanova.inputs.matrices.hdf5 import is_hdf5
from q2_dmanova.inputs.matrices.names import making_step
from q2_dmanova.parameters import PARAMETERS
from q2_dmanova.record.counts import METRIC_NAMES, Recipe

RECIPE = "q2-dmanova"
"""The key among a DataFrame's `attrs`, and an HDF5 file's."""

_PROBES = 32


def mark(frame: pd.DataFrame, recipe: Recipe, notes: list[str]) -> None:
    """pandas keeps `attrs` through any arithmetic, so some distances are kept to check against."""
    places = np.unique(np.linspace(0, len(frame) - 1, _PROBES).astype(int))
    sample = {"ids": list(frame.index[places]), "values": frame.to_numpy()[np.ix_(places, places)]}
    frame.attrs[RECIPE] = json.dumps(asdict(recipe) | {"sample": sample}, default=np.ndarray.tolist)
    frame.attrs |= {"metric": recipe.name, "methods": recipe.text(), "notes": notes}


def recipe_of(source: Any) -> Recipe | None:
    with suppress(OSError, ValueError, TypeError, KeyError):  # what another program wrote there
        if isinstance(source, pd.DataFrame):
            fields = json.loads(source.attrs[RECIPE])
            return _checked(fields) if _unchanged(source, **fields.pop("sample")) else None
        if isinstance(source, (str, os.PathLike)) and is_hdf5(Path(source).expanduser()):
            import h5py

            with h5py.File(Path(source).expanduser()) as file:
                return _checked(json.loads(file.attrs[RECIPE]))
        return _of_step(making_step(source))
    return None


def _unchanged(frame: pd.DataFrame, ids: list[str], values: list[list[float]]) -> bool:
    kept = [at for at, name in enumerate(ids) if name in frame.index]
    names = [ids[at] for at in kept]
    return bool(kept[1:]) and np.array_equal(
        frame.loc[names, names], np.array(values)[kept][:, kept]
    )


def _checked(fields: dict[str, Any]) -> Recipe | None:
    fields |= {key: tuple(fields[key]) for key in ("metrics", "exclude_taxa")}
    recipe = Recipe(**fields)
    recipe.text()  # which fails on a field of the wrong kind
    known = {*recipe.metrics} <= METRIC_NAMES.keys() and len(recipe.metrics) == 1
    return recipe if known and recipe.scaling in PARAMETERS["scaling"].choices[1:] else None


def _of_step(step: str) -> Recipe | None:
    if not re.search(r"plugins:dmanova'?\n +action: distances\n", step):
        return None
    found = re.findall(r"^ {4}- +(\w+):((?: .*)?(?:\n {8}-.*)*)", step, re.M)
    given = {name: [_plain(each) for each in text.split("\n        -")] for name, text in found}
    one = {name: "" if each[0] == "null" else each[0] for name, each in given.items()}
    return _checked(
        {
            "metrics": [one["metric"]],
            "scaling": one["scaling"],
            "depth": int(one["sampling_depth"] or 0),
            "transform": one["transform"],
            "min_prevalence": float(one["min_prevalence"]),
            "exclude_taxa": given["exclude_taxa"][1:],
            "rank": one["rank"],
        }
    )


def _plain(scalar: str) -> str:
    return scalar.strip().strip("'\"")
