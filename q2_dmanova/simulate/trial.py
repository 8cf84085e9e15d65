"""A made-up longitudinal study, for the tutorial."""

from __future__ import annotations

import numpy as np
import pandas as pd

from q2_dmanova.simulate.distances import bray_curtis


def trial() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the distances and the metadata of 20 subjects at four visits.

    Half get a drug, which acts in week 2 and then fades.
    """
    random = np.random.default_rng(1)
    subject, week = np.repeat(np.arange(20), 4), np.tile([0, 2, 4, 8], 20)
    arm = np.where(subject % 2, "drug", "placebo")
    dose = (arm == "drug") * np.tile([0, 0.8, 0.4, 0], 20)
    logs = 0.6 * random.normal(size=(20, 60))[subject] + 0.6 * random.normal(size=(80, 60))
    names = [f"P{each + 1:02}" for each in subject]
    ids = pd.Index([f"{name}-{at}" for name, at in zip(names, week, strict=True)], name="sample-id")
    counts = pd.DataFrame(np.exp(logs + np.outer(dose, random.normal(size=60))), ids)
    return bray_curtis(counts), pd.DataFrame({"subject": names, "week": week, "arm": arm}, ids)
