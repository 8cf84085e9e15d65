"""Large populations with real effects, of which a study is a part."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.validation import shortcuts
from q2_dmanova import simulate


@dataclass(frozen=True, eq=False)
class Population:
    distances: pd.DataFrame
    metadata: pd.DataFrame
    strata: tuple[str, ...] = ()

    def draw(self, units: int, generator: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return so many samples at random, or so many subjects in two equal arms."""
        kept = np.sort(generator.permutation(len(self.metadata))[:units])
        if self.strata:
            subjects = self.metadata["subject"]
            arms = [
                generator.permutation(own.unique())
                for _, own in subjects.groupby(self.metadata["arm"])
            ]
            kept = np.flatnonzero(subjects.isin(np.column_stack(arms).ravel()[:units]))
        distances = pd.DataFrame(self.distances.to_numpy()[np.ix_(kept, kept)])
        return distances, self.metadata.iloc[kept].reset_index(drop=True)


@cache
def independent() -> Population:
    """Return 2,000 throat-like communities, with two groups, a correlated number and four sites."""
    generator = np.random.default_rng(1)
    counts = shortcuts.copula().draw(2000, generator).to_numpy()
    group, site = generator.random(2000) < 0.4, generator.choice(4, 2000, p=[0.4, 0.3, 0.2, 0.1])
    age = generator.normal(size=2000) + 0.5 * group
    effects = generator.normal(size=(6, counts.shape[1]))
    logs = (
        0.3 * np.outer(group, effects[0])
        + 0.3 * np.outer(age, effects[1])
        + 0.4 * effects[2:][site]
    )
    metadata = pd.DataFrame({"group": group, "age": age, "site": np.array(list("abcd"))[site]})
    return Population(simulate.bray_curtis(pd.DataFrame(counts * np.exp(logs))), metadata)


@cache
def longitudinal() -> Population:
    """Return 400 subjects at 4 months each, who drift in their own ways and by their arm."""
    generator = np.random.default_rng(2)
    starts = shortcuts.copula().draw(400, generator).to_numpy()
    subject, month = np.repeat(np.arange(400), 4), np.sort(generator.random((400, 4)) * 12).ravel()
    arm, time, features = subject % 2, (month - 6) / 6, starts.shape[1]
    effects = generator.normal(size=(3, features))
    logs = np.column_stack([0.8 * arm, 0.25 * time, 0.5 * (arm - 0.5) * time]) @ effects
    logs += 0.5 * time[:, None] * generator.normal(size=(400, features))[subject]
    logs += 0.7 * generator.normal(size=logs.shape)
    counts = (starts + starts.mean(axis=0))[subject] * np.exp(logs)
    metadata = pd.DataFrame({"arm": arm == 1, "month": month, "subject": subject})
    return Population(simulate.bray_curtis(pd.DataFrame(counts)), metadata, ("subject",))


def of(formula: str) -> Population:
    return longitudinal() if "month" in formula else independent()
