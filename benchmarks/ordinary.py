"""The default at the sizes that most studies have, where its checks of tails cost the most."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import click
import numpy as np
import pandas as pd

import q2_dmanova
from benchmarks import timing
from benchmarks.speed import Race, beside_gunifrac
from benchmarks.validation import communities
from q2_dmanova import Result, simulate

_FORMULA = "age + dose + rare + site"
_SEEDS = range(5)
_FEATURES = 100
_EFFECTS = {"age": 1.6, "dose": 1.6, "rare": 1.7, "site": 2.1, "arm:time": 1.6}
"""Each term's shift of the log abundances times √n, which keeps its p-value alike at every n."""


def study(size: int, seed: int, count: int = 1) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    """Return up to four matrices, and a number, a skewed number, a small group and six sites."""
    generator = np.random.default_rng([size, seed])
    subject, time = np.divmod(np.arange(size), 4)
    site = generator.permutation(size) % 6
    values = {
        "age": generator.normal(size=size),
        "dose": generator.lognormal(size=size),
        "rare": generator.permutation(size) < max(5, size // 30),
        "site": site % 2,
        "arm:time": (subject % 2 - 0.5) * (time - 1.5),
    }
    logs = generator.normal(size=_FEATURES) + generator.normal(size=(size, _FEATURES))
    for name, value in values.items():
        standard = (value - value.mean()) / value.std()
        logs += _EFFECTS[name] / size**0.5 * np.outer(standard, generator.normal(size=_FEATURES))
    powers = (1, 0.25, 0.5, 1.5)[:count]
    matrices = [simulate.bray_curtis(pd.DataFrame(np.exp(each * logs))) for each in powers]
    columns = {name: values[name] for name in ("age", "dose", "rare")}
    columns |= {"site": np.array(list("abcdef"))[site], "arm": subject % 2 == 1, "time": time}
    for number in range(24):  # each follows one of the real effects, more or less
        noisy = logs[:, number] + values["age"] * generator.uniform(0, 3)
        columns[f"q{number}"] = (
            noisy > np.quantile(noisy, 0.85) if number % 2 else np.exp(noisy / 2)
        )
    return matrices, pd.DataFrame(columns | {"subject": subject})


def _jobs(size: int, seed: int) -> dict[str, Callable[..., Result]]:
    matrices, metadata = study(size, seed, 4)
    model = partial(q2_dmanova.dmanova, matrices[0], metadata)
    return {
        "`pairwise`, 6 groups": partial(model, _FORMULA, pairwise=True),
        "`screen`, 30 columns": partial(q2_dmanova.screen, matrices[0], metadata.iloc[:, :30]),
        "`emanova`, 4 matrices": partial(q2_dmanova.emanova, matrices, metadata, _FORMULA),
        "`arm * time` with `strata`": partial(model, "arm * time", strata="subject"),
    }


def beside_vegan(targets: dict[int, float | None]) -> Iterator[Race]:
    """Take our worst seed. vegan's work does not depend on the data, so it runs on the last."""
    for size, least in targets.items():
        runs = []
        for seed in _SEEDS:
            (distances,), metadata = study(size, seed)
            runs.append(partial(q2_dmanova.dmanova, distances, metadata, _FORMULA))
        permutations, peers, own = 999 if size <= 300 else 30_000 // size, [], []
        for _ in range(3):  # in turns, so that a busy spell of the machine falls on both sides
            peer, f = timing.adonis(distances, metadata, _FORMULA, permutations)
            peers.append(peer)
            own.append([timing.best(run, 2, 0) for run in runs])
        if not math.isclose(runs[-1]().table["f"]["age"], f, rel_tol=1e-6):
            raise click.ClickException("vegan and q2-dmanova disagree on F.")
        slowest, peer = np.min(own, axis=0).max(), min(peers)
        yield Race(f"four terms, n = {size:,}", slowest, "vegan `adonis2`", peer, least)


def large(size: int) -> Race:
    """The skewed number and the small group. GUniFrac tests only the second."""
    formula, runs = "dose + rare", []
    for seed in _SEEDS:
        (distances,), metadata = study(size, seed)
        runs.append(partial(q2_dmanova.dmanova, distances, metadata, formula))
    return beside_gunifrac(f"two terms, n = {size:,}", runs, distances, metadata, formula, 25)


def beside_saddlepoint(sizes: Sequence[int]) -> Iterator[Race]:
    """The default may take three times as long as the bare saddlepoint, or a second more."""
    for size in sizes:
        races: dict[str, list[Race]] = {}
        for seed in _SEEDS:
            for job, run in _jobs(size, seed).items():
                own, bare = timing.best_in_turns(run, partial(run, method="saddlepoint"), rounds=1)
                least = bare / max(3 * bare, bare + 1)
                race = Race(f"{job}, n = {size}", own, "`saddlepoint`", bare, least)
                races.setdefault(job, []).append(race)
        for each in races.values():
            yield min(each, key=lambda race: race.peer_seconds / race.seconds / (race.least or 1))


def planning(sizes: Sequence[int]) -> Iterator[Race]:
    for size in sizes:
        (distances,), metadata = study(size, 0)
        actions = q2_dmanova.sample_size, q2_dmanova.dmanova
        own, peer = timing.best_in_turns(
            *(partial(a, distances, metadata, _FORMULA) for a in actions)
        )
        yield Race(f"`sample-size`, n = {size}", own, "`dmanova`", peer, 0.5)


def with_strata() -> Iterator[Race]:
    """Time ECAM's infants, where `../shared` has them, beside the test that only permutes them."""
    folder = communities.TOOLS.parent / "data" / "ecam"
    if not folder.is_dir():
        return
    metadata, points = communities.shared_designs().load("ecam/table.qza")
    inputs = simulate.euclidean(pd.DataFrame(points)), metadata[["delivery", "month", "studyid"]]
    for formula in "delivery * month", "delivery * C(month)":
        run = partial(q2_dmanova.dmanova, *inputs, formula, strata="studyid")
        own, peer = timing.best_in_turns(run, partial(run, method="saddlepoint"))
        yield Race(f"`{formula}` on ECAM, with `strata`", own, "`saddlepoint`", peer, 1 / 1.5)
