"""Whether `drivers` finds planted features, beside SIMPER, and finds none where there are none."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import q2_dmanova
from benchmarks import pages
from benchmarks.validation import shortcuts
from benchmarks.validation.draws import Outcome, Runner, Trial, rate

ATLAS = Path(__file__).parents[3] / "shared" / "data" / "atlas1006" / "table.tsv"
RANKS = [(0, 10), (10, 30), (30, 60)]

_FEATURES, _SAMPLES = 130, 100


def communities(generator: np.random.Generator) -> pd.DataFrame:
    """Return samples of the throat's commonest features, in falling order of abundance."""
    counts = shortcuts.copula().draw(_SAMPLES, generator)
    return counts[counts.sum().nlargest(_FEATURES).index].astype(float)


def plant(counts: pd.DataFrame, ranks: Sequence[int], generator: np.random.Generator) -> Outcome:
    """Triple four features of these ranks in the first half of the samples, and look for them."""
    chosen = generator.choice(counts.columns[slice(*ranks)], 4, replace=False)
    first = np.arange(len(counts)) < len(counts) / 2
    counts.loc[first, chosen] *= 3
    table = q2_dmanova.drivers(
        counts, pd.DataFrame({"x": first}, counts.index), "x", n_jobs=1
    ).table
    leading, shown = table["feature"].iloc[:4], table["share"].notna().any()
    return {
        "found": leading.isin(chosen).mean(),
        "shown": shown,
        "counts": counts,
        "chosen": set(chosen),
    }


@cache
def _atlas() -> pd.DataFrame:
    counts = pd.read_csv(ATLAS, sep="\t", index_col=0).T.astype(float)
    return counts[counts.sum().sort_values(ascending=False).index]


def planted_in_atlas(generator: np.random.Generator, *ranks: int) -> Outcome:
    counts = _atlas().iloc[generator.permutation(len(_atlas()))[:_SAMPLES]].copy()
    return plant(counts, ranks, generator)


def null(generator: np.random.Generator, metric: str) -> Outcome:
    counts = communities(generator)
    metadata = pd.DataFrame({"x": generator.permutation(_SAMPLES) < 30}, counts.index)
    table = q2_dmanova.drivers(counts, metadata, "x", metric=metric, n_jobs=1).table
    return {"any": (table["q-value"] <= 0.05).any()}


def by_simper(studies: pd.DataFrame) -> float:
    """Return the share of the planted features among SIMPER's first four."""
    with tempfile.TemporaryDirectory() as folder:
        for number, counts in enumerate(studies["counts"]):
            counts.to_csv(Path(folder, f"{number:05}.tsv"), sep="\t")
        script = Path(__file__).with_name("simper.R")
        lines = subprocess.check_output(["Rscript", script, folder], text=True).splitlines()
    pairs = zip(lines, studies["chosen"], strict=True)
    return float(np.mean([len(chosen & set(line.split("\t"))) / 4 for line, chosen in pairs]))


def found_table(runner: Runner, trial: Trial) -> str:
    rows = []
    for (low, high), each in runner.run(trial, RANKS, 100).items():
        shares = each["found"].mean(), by_simper(each), each["shown"].mean()
        rows.append([f"{low + 1} to {high}", *(f"{100 * share:.0f}" for share in shares)])
    return pages.table(
        ["ranks by abundance", "`drivers`", "SIMPER", "the term is significant"], rows
    )


def sections(runner: Runner) -> dict[str, str]:
    real = {"planted in the atlas": found_table(runner, planted_in_atlas)} if ATLAS.exists() else {}
    metrics = ["braycurtis", "jaccard", "aitchison", "euclidean"]
    nulls = runner.run(null, [(each,) for each in metrics], 500)
    return real | {
        "drivers nulls": pages.table(
            [f"`{m}`" for m in metrics], [[rate(e["any"]) for e in nulls.values()]]
        ),
    }
