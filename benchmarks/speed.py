"""Time `dmanova` beside GUniFrac's, on the same matrix and the same cores.

Needs R with GUniFrac and OpenBLAS. On Debian: r-cran-gunifrac and libopenblas0-pthread.
"""

from __future__ import annotations

import math
import subprocess
import tempfile
import timeit
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform

import q2_dmanova
from q2_dmanova.threads import available_cores

TARGET = 5


def study(size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return Bray-Curtis distances of made-up communities, with a group and an age."""
    generator = np.random.default_rng(0)
    group = generator.permutation(size) % 2
    logs = generator.normal(size=200) + generator.normal(size=(size, 200))
    abundances = np.exp(logs + 0.03 * np.outer(group, generator.normal(size=200)))
    distances = squareform(pdist(abundances / abundances.sum(axis=1)[:, None], "braycurtis"))
    ids = [f"s{place}" for place in range(size)]
    columns = {"age": generator.normal(40, 10, size), "group": np.array(["a", "b"])[group]}
    return pd.DataFrame(distances, ids, ids), pd.DataFrame(columns, ids)


def gunifrac(distances: pd.DataFrame, metadata: pd.DataFrame, repeats: int) -> tuple[float, float]:
    """Return GUniFrac's best time, and its F for the group."""
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "distances"), Path(folder, "metadata.tsv")
        np.ascontiguousarray(distances).tofile(files[0])
        metadata.to_csv(files[1], sep="\t", index_label="id")
        script = Path(__file__).with_name("gunifrac.R")
        try:
            output = subprocess.check_output(["Rscript", script, *files, str(repeats)], text=True)
        except (OSError, subprocess.CalledProcessError):
            raise click.ClickException(f"R could not run GUniFrac.\n\n{__doc__}") from None
    seconds, f, blas = output.split()
    if "openblas" not in blas.lower():
        raise click.ClickException(f"R uses {blas}. The comparison is fair only with OpenBLAS.")
    return float(seconds), float(f)


@click.command(help=__doc__)
@click.option("--samples", default=4000, show_default=True)
@click.option("--repeats", default=3, show_default=True, help="The best time of each is kept.")
def main(samples: int, repeats: int) -> None:
    distances, metadata = study(samples)
    peer, f = gunifrac(distances, metadata, repeats)
    click.echo(f"n = {samples:,}, age + group, in memory, {available_cores()} cores")
    click.echo(f"{'GUniFrac::dmanova':24}{peer:8.3f} s")
    ratios = {}
    for method in ("auto", "chi2", "permutation"):
        run = partial(q2_dmanova.dmanova, distances, metadata, "age + group", method=method)
        if not math.isclose(run().table["f"]["group"], f, rel_tol=1e-8):
            raise click.ClickException("The two programs disagree on F.")
        seconds = min(timeit.repeat(run, number=1, repeat=repeats))
        ratios[method] = peer / seconds
        click.echo(
            f"{'dmanova, ' + method:24}{seconds:8.3f} s  {peer / seconds:5.1f} times as fast"
        )
    if samples >= 4000 and ratios["auto"] < TARGET:
        raise click.ClickException(f"The default should be at least {TARGET} times as fast.")


if __name__ == "__main__":
    main()
