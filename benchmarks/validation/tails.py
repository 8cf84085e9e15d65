"""Every method's p-value against the true permutation p-value, down to 1e-5."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter

import q2_dmanova
from benchmarks import pages
from benchmarks.validation import shortcuts
from benchmarks.validation.draws import Outcome, Runner
from q2_dmanova.actions import ACTIONS
from q2_dmanova.report.drawing.style import COLOURS, MARKERS, MUTED

REFERENCE = Path(__file__).parents[2] / "tests" / "reference"
_LEFT_OUT = ("robust", "parametric", "multilevel")
"""The first two have other nulls. The last is the check that `auto` runs, without its budget."""
METHODS = (*(each for each in ACTIONS["dmanova"].methods if each not in _LEFT_OUT), "pearson3")
LEVELS = (0.05, 1e-2, 1e-3, 1e-4, 1e-5)
DRAWS = 99_999


def cases() -> pd.DataFrame:
    return pd.read_csv(REFERENCE / "tails-expected.tsv", sep="\t")


def trial(generator: np.random.Generator, column: str, matrix: str, action: str) -> Outcome:
    """Run each method that the action has. `pearson3` at power 0.5 tests sqrt-F's statistic."""
    inputs = shortcuts.throat(matrix), REFERENCE / "tails-metadata.tsv", column
    options = {"permutations": DRAWS, "n_jobs": 1, "random_seed": int(generator.integers(2**31))}
    declared = ACTIONS[action.replace("-", "_")]
    methods = [each for each in declared.methods if each in METHODS]
    results = {
        m: declared.run(*inputs[:2], options | {"formula": column, "method": m}) for m in methods
    }
    if action == "sqrt-f":
        results["pearson3"] = q2_dmanova.emanova(*inputs, method="pearson3", powers=0.5, n_jobs=1)
    return {method: result.table["p-value"].iloc[0] for method, result in results.items()}


def sections(runner: Runner) -> dict[str, str]:
    table = cases()
    settings = list(table[["column", "matrix", "action"]].itertuples(index=False, name=None))
    found = pd.concat(replace(runner, share=1).run(trial, settings, 1).values(), ignore_index=True)
    table = table.join(found)
    _draw(table)
    nearest = np.abs(np.log(table["p-value"].to_numpy()[:, None] / LEVELS)).argmin(axis=1)
    rows = []
    for method in METHODS:
        ratios = (table[method] / table["p-value"]).groupby(nearest)
        rows.append([f"`{method}`", *(ratio_range(each) for _, each in ratios)])
    return {"tails": pages.table(["method", *(f"p = {level:g}" for level in LEVELS)], rows)}


def ratio_range(ratios: pd.Series[float]) -> str:
    return " to ".join(f"{float(f'{each:.2g}'):g}" for each in (ratios.min(), ratios.max()))


def _draw(table: pd.DataFrame) -> None:
    with pages.drawing("tails.svg", 7.6, 7.6) as figure:
        panels = figure.subplots(3, 3, sharex=True, sharey=True)
        for axes, method in zip(panels.flat, METHODS, strict=True):
            axes.plot([1e-5, 0.05], [1e-5, 0.05], color=MUTED, lw=0.8)
            for place, (action, rows) in enumerate(table.groupby("action")):
                x = rows["p-value"] * (0.85, 1.18)[place]
                y = rows[method].clip(lower=1e-9)
                style = {"color": COLOURS[place], "ms": 3.5, "alpha": 0.7, "label": action}
                axes.loglog(x, y, MARKERS[place], **style)
            axes.set(title=method, ylim=(5e-10, 1), xticks=[1e-5, 1e-4, 1e-3, 1e-2])
            axes.minorticks_off()
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(FuncFormatter(lambda at, _: f"1e{np.log10(at):.0f}"))
        panels[0, 0].legend(loc="lower right")
        figure.supxlabel("True permutation p-value")
        figure.supylabel("Computed p-value (below 1e-9, drawn at 1e-9)")
