"""The throat study: the upper airway microbiota of 28 smokers and 32 non-smokers.

The data are from Charlson et al. (2010), PLoS ONE 5(12): e15216, through the R package
GUniFrac.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FOLDER = Path(__file__).parent

BRAY_CURTIS = _FOLDER / "bray-curtis.tsv"
GENERALIZED_UNIFRAC = _FOLDER / "generalized-unifrac.tsv"
UNWEIGHTED_UNIFRAC = _FOLDER / "unweighted-unifrac.tsv"
METADATA = _FOLDER / "metadata.tsv"
COUNTS = _FOLDER / "counts.tsv"
TREE = _FOLDER / "tree.nwk"
FORMULA = "sex + age + smoking-status"


def counts() -> pd.DataFrame:
    """Return the reads of 856 OTUs, with a row for each sample."""
    import pandas as pd

    return pd.read_csv(COUNTS, sep="\t", index_col=0)
