"""The robust test: false positives with unequal spread and with subjects that drift, and power."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import q2_dmanova
from benchmarks import pages
from benchmarks.validation.cohorts import Cohort, drifting, independent
from benchmarks.validation.draws import Outcome, Runner, rejections

Generator = np.random.Generator


@dataclass(frozen=True)
class Study:
    distances: pd.DataFrame
    metadata: pd.DataFrame
    formula: str
    """Its last term is the one that is judged."""
    options: dict[str, Any] = field(default_factory=dict)


def groups(
    cohort: Cohort,
    generator: Generator,
    sizes: tuple[int, ...],
    spread: float = 1.5,
    covariates: str = "",
    effect: float = 0.0,
) -> Study:
    """Draw groups of which the first is `spread` times as wide, and is shifted by `effect`."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    drawn, first = generator.permutation(len(cohort.subject)), group == 0
    samples, others = drawn[: len(group)], drawn[-100:]
    distances = cohort.moved(samples, np.where(first, spread, 1), effect * first, others)
    columns = {name: generator.normal(size=len(group)) + first for name in covariates}
    metadata = pd.DataFrame(columns | {"group": group.astype(str)})
    return Study(distances, metadata, " + ".join([*covariates, "C(group)"]))


def followed(
    cohort: Cohort, generator: Generator, subjects: int, visits: int, formula: str
) -> Study:
    """Draw subjects and label them at random, or take the whole cohort if `visits` is 0."""
    samples, subject = np.arange(len(cohort.subject)), cohort.subject
    if visits:
        samples, subject = cohort.visits(np.full(subjects, visits), generator)
    arm = generator.permutation(subject.max() + 1)[subject] % 2 == 1
    month, visit = cohort.month[samples], np.arange(len(samples)) % (visits or 1)
    columns = {
        "subject": subject,
        "arm": arm,
        "month": month,
        "visit": visit,
        "period": np.array(list("abc"))[3 * visit // (visits or 1)],
        "exposed": visit >= generator.integers(1, max(visits, 2), len(arm))[subject],
        "turned": month * generator.choice([-1, 1], len(arm))[subject],
        "half": 2 * visit >= visits,
        "drug": (2 * visit >= visits) ^ arm,
    }
    return Study(cohort.of(samples), pd.DataFrame(columns), formula, {"strata": "subject"})


def uneven(cohort: Cohort, generator: Generator) -> Study:
    """Give 8 subjects one or two samples each, and 24 others eight."""
    counts = np.append(generator.integers(1, 3, 8), np.full(24, 8))
    samples, subject = cohort.visits(counts, generator)
    metadata = pd.DataFrame({"subject": subject, "arm": subject < 8})
    return Study(cohort.of(samples), metadata, "arm", {"strata": "subject"})


def paired(cohort: Cohort, generator: Generator, subjects: int, effect: float) -> Study:
    """Treat one of each subject's two samples at random, so that permuting them is right."""
    samples, subject = cohort.visits(np.full(subjects, 2), generator)
    treated = (np.arange(len(subject)) + generator.integers(2, size=subjects)[subject]) % 2 == 1
    others = generator.permutation(
        np.flatnonzero(~np.isin(cohort.subject, cohort.subject[samples]))
    )
    distances = cohort.moved(samples, np.ones(len(samples)), effect * treated, others[:100])
    metadata = pd.DataFrame({"subject": subject, "treated": treated})
    return Study(distances, metadata, "treated", {"strata": "subject"})


def blocks(cohort: Cohort, generator: Generator, subjects: int, effect: float) -> Study:
    """Shuffle each subject's four samples over time, and give one arm a trend."""
    samples, subject = cohort.visits(np.full(subjects, 4), generator)
    time = generator.permuted(np.tile(np.arange(4.0), (subjects, 1)), axis=1).ravel()
    others = generator.permutation(
        np.flatnonzero(~np.isin(cohort.subject, cohort.subject[samples]))
    )
    shift = effect * time * (subject % 2)
    distances = cohort.moved(samples, np.ones(len(samples)), shift, others[:100])
    metadata = pd.DataFrame({"subject": subject, "arm": subject % 2 == 1, "time": time})
    return Study(distances, metadata, "arm * time", {"strata": "subject"})


def _followed(subjects: int, visits: int, formula: str) -> Callable[..., Study]:
    return partial(followed, subjects=subjects, visits=visits, formula=formula)


INDEPENDENT = {
    "groups of 10 and 40, equal spread": partial(groups, sizes=(10, 40), spread=1),
    "10 and 40, the smaller's spread × 1.5": partial(groups, sizes=(10, 40)),
    "the same, with 4 covariates": partial(groups, sizes=(10, 40), covariates="abcd"),
    "5 and 20, × 1.5": partial(groups, sizes=(5, 20)),
    "8, 12 and 30, × 1.5": partial(groups, sizes=(8, 12, 30)),
    "60 and 540, × 1.5": partial(groups, sizes=(60, 540)),
}
REPEATED = {
    "36 subjects × 4 samples, `arm:month`": _followed(36, 4, "arm * month"),
    "12 × 6, `arm:period`, three periods": _followed(12, 6, "arm * period"),
    "12 × 6, an exposure from a random visit on": _followed(12, 6, "C(visit) + exposed"),
    "12 × 6, `month`, reversed in random subjects": _followed(12, 6, "turned"),
    "6 × 8, `arm:month`": _followed(6, 8, "arm * month"),
    "all 43 subjects and their samples, `arm:month`": _followed(43, 0, "arm * month"),
    "a crossover, 16 × 6": _followed(16, 6, "half + drug"),
    "`arm`: 8 subjects with 1 or 2 samples, 24 with 8": uneven,
}
POWER = {
    "8 and 8 samples": partial(groups, sizes=(8, 8), spread=1, effect=0.7),
    "8 and 24": partial(groups, sizes=(8, 24), spread=1, effect=0.55),
    "20 and 20": partial(groups, sizes=(20, 20), spread=1, effect=0.38),
    "12 subjects, paired": partial(paired, subjects=12, effect=0.33),
    "12 subjects × 4, `arm:time`": partial(blocks, subjects=12, effect=0.17),
}
DESIGNS: dict[str, Callable[..., Study]] = {**INDEPENDENT, **REPEATED, **POWER}
WITH_POWERS = (list(INDEPENDENT)[1], *list(REPEATED)[:2])


def cohort_for(design: str) -> Cohort:
    return independent() if getattr(DESIGNS[design], "func", None) is groups else drifting()


def trial(
    generator: Generator,
    design: str,
    action: str = "dmanova",
    cohorts: Callable[[str], Cohort] = cohort_for,
) -> Outcome:
    """Return the permutation test's p-value, and the default's with strata or else the robust."""
    study = DESIGNS[design](cohorts(design), generator)
    run = partial(getattr(q2_dmanova, action), study.distances, study.metadata, study.formula)
    default = run(**study.options, n_jobs=1)
    term = default.terms[-1].name
    if not study.options:
        row = default.table.loc[term]
        return {"permutation": row["p-value"], "robust": row["robust-p-value"]}
    permuted = run(**study.options, method="saddlepoint", n_jobs=1)
    return {
        "permutation": permuted.table["p-value"][term],
        "robust": default.table["p-value"][term],
    }


def regression(generator: Generator, cohorts: Callable[[], Cohort] = drifting) -> Outcome:
    """Test a random arm by `frm`, on 24 subjects with 4 samples each."""
    study = followed(cohorts(), generator, 24, 4, "arm")
    run = partial(q2_dmanova.frm, study.distances, study.metadata, "arm", n_jobs=1)
    seed = int(generator.integers(2**31))
    tables = {
        "without `strata`": run(bootstraps=99, random_seed=seed).table,
        "with `strata`": run(bootstraps=99, random_seed=seed, strata="subject").table,
    }
    return {
        f"{name}: {hypothesis}": p
        for name, table in tables.items()
        for hypothesis, p in zip(table["hypothesis"], table["p-bootstrap-score"], strict=True)
    }


def sections(runner: Runner) -> dict[str, str]:
    settings = [(design, "dmanova") for design in INDEPENDENT | REPEATED]
    settings += [(design, action) for action in ("sqrt_f", "emanova") for design in WITH_POWERS]
    drawn = runner.run(trial, settings, 1000)
    for setting, each in drawn.items():
        runner.hold(", ".join(setting), each["robust"])
    nulls = [
        [design, f"`{action.replace('_', '-')}`", *rejections(found), rejections(found, 0.01)[1]]
        for (design, action), found in drawn.items()
    ]
    powers = runner.run(trial, [(design,) for design in POWER], 1000)
    (found,) = runner.run(regression, [()], 1000).values()
    for name, p_values in found.filter(like="with `strata`").items():
        runner.hold(f"frm {name}", p_values)
    hypotheses = list(dict.fromkeys(name.partition(": ")[2] for name in found.columns))
    kinds = dict.fromkeys(name.partition(": ")[0] for name in found.columns)
    return {
        "robust nulls": pages.table(
            ["design", "action", "permutation", "robust", "robust, at 0.01"], nulls
        ),
        "robust power": pages.table(
            ["design", "permutation", "robust"],
            [[design, *rejections(each)] for (design,), each in powers.items()],
        ),
        "frm strata": pages.table(
            ["`frm`", *hypotheses], [[kind, *rejections(found.filter(like=kind))] for kind in kinds]
        ),
    }
