"""The throat study, with names and values that Galaxy or a shell would like to change."""

import numpy as np

from tests import studies

FORMULA = (
    "(`body site` + Q('smoking-status') + Q(\"âge\"))^2 - body site:âge + log1p(pack-years) * 性別"
    " + it's <50% %in% body site + (1|run)"
)
WHERE = (
    """[body site] NOT LIKE 'Zürich%' AND ("âge" < 60 OR `âge` >= 62) AND 性別 <> '$(x); \\&#@{}'"""
)
MISSING = ["None", "null", "n/a", "true", "007", "__sq__"]


def metadata():
    frame = studies.throat()[1].rename(columns={"age": "âge", "sex": "性別"})
    rng = np.random.default_rng(0)
    frame["body site"] = rng.choice(["left", "right", "Zürich 1"], 60, p=[0.45, 0.45, 0.1])
    frame["it's <50%"] = [*MISSING, *rng.choice(["yes", "no"], 60 - len(MISSING))]
    frame["run"] = rng.permutation(60) % 2
    frame["plate"] = frame["run"] * 2 + rng.integers(2, size=60)
    return frame
