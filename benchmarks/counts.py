"""From a table of counts: the distances, the whole `beta-diversity`, and the NMDS."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import biom
import click
import h5py
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import pdist

import q2_dmanova
from benchmarks import pages, timing
from benchmarks.speed import Race
from benchmarks.studies import random_tree
from q2_dmanova import demo
from q2_dmanova.core.ordination.nmds import nmds
from q2_dmanova.record.samples import NMDS_STARTS
from q2_dmanova.threads import available_cores, use_threads

ECAM = Path(__file__).parents[2] / "shared" / "data" / "ecam"

_STRIPED = """
import sys, timeit, unifrac
run = getattr(unifrac, sys.argv[1])
print(min(timeit.repeat(lambda: run(*sys.argv[2:4]), number=1, repeat=5)))
"""
_UNIFRACS = {
    "unweighted-unifrac": "unweighted",
    "weighted-normalized-unifrac": "weighted_normalized",
}


def _distances(*inputs: Any, **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return q2_dmanova.distances(*inputs, **options)


def _peer(*words: object) -> list[float]:
    try:
        printed = subprocess.check_output(list(map(str, words)), text=True)
    except (OSError, subprocess.CalledProcessError):
        raise click.ClickException(
            "A peer could not run. On Debian, install python3-unifrac, r-cran-vegan and "
            "r-cran-gunifrac."
        ) from None
    return list(map(float, printed.splitlines()[-1].split()))


def _in_r(script: str, *words: object) -> list[float]:
    return _peer("Rscript", Path(__file__).with_name(script), *words)


def ecam(folder: Path) -> tuple[Any, Path, Path, Path]:
    """Return the table, its BIOM file, its text and a random tree."""
    with zipfile.ZipFile(ECAM / "table.qza") as archive:
        member = next(name for name in archive.namelist() if name.endswith(".biom"))
        (stored := folder / "table.biom").write_bytes(archive.read(member))
    table = biom.load_table(str(stored))
    table.to_dataframe(dense=True).T.astype(int).to_csv(text := folder / "table.tsv", sep="\t")
    (tree := folder / "tree.nwk").write_text(random_tree(list(table.ids("observation"))))
    return table, stored, text, tree


def races() -> Iterator[Race]:
    """The peers' repeats cost the same each, so a few are timed and scaled."""
    dense = np.random.default_rng(0).lognormal(size=(1000, 1000))
    yield _beside_pdist("a dense table of 1,000 by 1,000", pd.DataFrame(dense), dense, 0.8)
    yield _whole("throat", demo.COUNTS, demo.TREE, demo.METADATA, demo.FORMULA, 999, 1.5)
    if not ECAM.is_dir():
        return
    with tempfile.TemporaryDirectory() as folder:
        table, stored, text, tree = ecam(Path(folder))
        yield _beside_pdist("ECAM", table, table.matrix_data.T.toarray(order="C"), 5)
        seconds = timing.best(partial(_distances, table))
        (theirs,) = _in_r("avgdist.R", text, int(table.sum("sample").min()), 3)
        yield Race("Bray-Curtis, rarefied", seconds, "`avgdist`, 100 draws", theirs, 500)
        for metric, function in _UNIFRACS.items():
            (theirs,) = _peer("/usr/bin/python3", "-c", _STRIPED, function, stored, tree)
            ours, name = partial(_distances, stored, tree, metric=metric), metric.partition("-")[0]
            seconds = timing.best(partial(ours, scaling="proportions"))
            yield Race(f"{name} UniFrac", seconds, "Striped UniFrac", theirs, 1)
            yield Race("the same, rarefied", timing.best(ours), "100 runs of that", 100 * theirs, 5)
        yield _whole("ECAM", text, tree, ECAM / "metadata.tsv", "delivery + diet + month", 49, 20)


def _beside_pdist(name: str, table: Any, counts: Any, least: float) -> Race:
    shares = counts / counts.sum(axis=1)[:, None]
    ours = partial(_distances, table, scaling="proportions")
    seconds, theirs = timing.best_in_turns(ours, partial(pdist, shares, "braycurtis"))
    return Race(f"Bray-Curtis of proportions, {name}", seconds, "SciPy's `pdist`", theirs, least)


def _whole(
    name: str, table: Path, tree: Path, metadata: Path, formula: str, draws: int, least: float
) -> Race:
    options = "--i-phylogeny", tree, "--p-formula", formula
    seconds = min(timing.ours("beta-diversity", table, metadata, *options)[0] for _ in range(4))
    script = Path(__file__).with_name("beta_diversity.R")
    with tempfile.TemporaryDirectory() as folder:
        untimed = Path(folder, "untimed")
        words = table, tree, metadata, formula.replace("-", "."), draws, folder
        runs = [
            timing.command("Rscript", script, *words)[0] for _ in range(3 if draws == 999 else 1)
        ]
        theirs = min(runs) + float(untimed.read_text())
    return Race(f"`beta-diversity`, {name}", seconds, "an R script", theirs, least)


def made_up(size: int, features: int, filled: int, depth: int) -> Any:
    """Return a BIOM table whose samples have about so many features, and 1 to 3 times the depth."""
    generator = np.random.default_rng(0)
    typical, chances = generator.normal(size=features), generator.gamma(1, size=features)
    chances, rows = np.minimum(chances * filled / chances.sum(), 1), []
    for _ in range(size):
        own = np.flatnonzero(generator.random(features) < chances)
        shares = np.exp(typical[own] + generator.normal(size=len(own)))
        counts = 1 + generator.multinomial(
            int(depth * generator.uniform(1, 3)), shares / shares.sum()
        )
        rows.append(sparse.csr_matrix((counts, own, [0, len(own)]), (1, features)))
    names = [f"f{at}" for at in range(features)], [f"s{at}" for at in range(size)]
    return biom.Table(sparse.vstack(rows).T, *names)


def growth() -> str:
    """Time the rarefied distances of 500 samples, as the features and the depth grow."""
    rows = []
    for features, depth in [(2000, 10**4), (20000, 10**4), (2000, 10**5), (2000, 10**7)]:
        table = made_up(500, features, features // 20, depth)
        with tempfile.TemporaryDirectory() as folder:
            (tree := Path(folder, "tree")).write_text(random_tree(list(table.ids("observation"))))
            calls = (partial(_distances, table, tree, metric=m) for m in ["braycurtis", *_UNIFRACS])
            times = [f"{timing.best(each, 1, 1):.2g} s" for each in calls]
        rows.append([f"{features:,}", f"{depth:,}", *times])
    headings = ["features", "depth", "Bray-Curtis", "unweighted UniFrac", "weighted UniFrac"]
    return pages.table(headings, rows)


def largest(size: int, features: int) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(table := Path(folder, "table.biom"), "w") as file:
            made_up(size, features, features // 100, 10**4).to_hdf5(file, "benchmarks")
        for number, limit in enumerate([(), ("--p-max-memory", 1)]):
            out = "--o-distance-matrix", Path(folder, f"{number}.h5")
            words = sys.executable, "-m", "q2_dmanova", "distances", "--i-table", table
            seconds, peak = timing.command(*words, *out, *limit)
            cells = f"{8e-6 * size**2:,.0f} MB", f"{peak / 1e6:,.0f} MB", f"{seconds:.3g} s"
            rows.append([f"{limit[1]} GiB" if limit else "none", *cells])
    return pages.table(["`max-memory`", "matrix", "peak memory", "time"], rows)


def beside_metamds(sizes: Sequence[int]) -> str:
    """The first is the throat study. The others are drawn from its communities."""
    throat = pd.read_csv(demo.BRAY_CURTIS, sep="\t", index_col=0).to_numpy()
    counts = q2_dmanova.simulate.Copula(demo.counts()).draw(max(sizes), 0)
    whole, rows = q2_dmanova.simulate.bray_curtis(counts).to_numpy(), []
    for distances in [throat, *(whole[:size, :size] for size in sizes)]:
        centre = np.eye(len(distances)) - 1 / len(distances)
        ours = partial(nmds, centre @ distances**2 @ centre / -2, NMDS_STARTS, 0)
        with use_threads(available_cores()):
            stress, seconds = ours().stress, timing.best(ours, 1, 1)
        with tempfile.NamedTemporaryFile() as file:
            np.ascontiguousarray(distances).tofile(file.name)
            theirs, reached = _in_r("metamds.R", file.name, len(distances))
        times = f"{seconds:.2g} s", f"{theirs:.2g} s", f"**{theirs / seconds:.2g}**"
        rows.append([f"{len(distances):,}", *times, f"{stress:.4f}", f"{reached:.4f}"])
    return pages.table(["n", "time", "`metaMDS`", "ratio", "stress", "its stress"], rows)
