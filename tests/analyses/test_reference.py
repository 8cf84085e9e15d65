"""Agreement with other software, and with brute force."""

import numpy as np
import pytest

from q2_dmanova import dmanova, sqrt_f
from tests import dense, studies

ANOVA = studies.reference("anova.tsv").to_dict("records")
TAILS = studies.reference("tails-expected.tsv").to_dict("records")


@pytest.mark.parametrize("row", ANOVA, ids=lambda row: f"{row['matrix']} {row['by']} {row['term']}")
def test_vegan_gunifrac_and_a_million_permutations(row):
    folder = studies.THROAT if row["data"] == "throat" else studies.REFERENCE / "dune"
    inputs = folder / f"{row['matrix']}.tsv", folder / "metadata.tsv", row["formula"]
    found = dmanova(*inputs, by=row["by"]).table.loc[row["term"]]
    for column in ["df", "sum-of-squares", "r-squared", "f"]:
        assert found[column] == pytest.approx(row[column], rel=1e-8)
    if row["by"] == "margin":
        assert found["p-value"] == pytest.approx(row["p-permutation"], rel=0.25)
        chi2 = dmanova(*inputs, method="chi2").table.loc[row["term"]]
        assert chi2["p-value"] == pytest.approx(row["p-chi2"], rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "saddlepoint"])
@pytest.mark.parametrize("row", TAILS, ids=lambda row: row["column"])
def test_the_tail_against_twenty_million_permutations(row, method):
    matrix, metadata = (
        studies.THROAT / f"{row['matrix']}.tsv",
        studies.REFERENCE / "tails-metadata.tsv",
    )
    action = {"dmanova": dmanova, "sqrt-f": sqrt_f}[row["action"]]
    table = action(matrix, metadata, row["column"], method=method).table
    hard = method == "saddlepoint" and row["design"] == "rare" and row["p-value"] < 2e-4
    assert (0.12 if hard else 0.6) <= table["p-value"].iloc[0] / row["p-value"] <= 1.4


@pytest.mark.slow
@studies.needs_shared
@pytest.mark.parametrize("study", ["pd-mice", "88soils"])
@pytest.mark.parametrize("design", ["balanced", "rare", "skewed"])
def test_the_tail_on_other_real_matrices(study, design):
    distances = studies.shared(study)[0].to_numpy()
    size, rng = len(distances), np.random.default_rng(0)
    values = {
        "balanced": np.arange(size) % 2,
        "rare": np.arange(size) < 5,
        "skewed": rng.lognormal(size=size),
    }[design].astype(float)
    kernel = dense.gower(distances)
    draws = [dense.one_term_statistics(kernel, values, 1000, rng) for _ in range(1000)]
    orders, statistics = (np.concatenate(parts) for parts in zip(*draws, strict=True))
    for rank in [10_000, 1000, 100]:
        chosen = np.argpartition(-statistics, rank)[rank]
        true = np.mean(statistics >= statistics[chosen] - 1e-12)
        table = dmanova(*studies.labelled(distances, x=values[orders[chosen]]), "x").table
        assert 0.6 <= table.loc["x", "p-value"] / true <= 1.4
