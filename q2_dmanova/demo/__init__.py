"""The throat study: the upper airway microbiota of 28 smokers and 32 non-smokers.

The data are from Charlson et al. (2010), PLoS ONE 5(12): e15216, through the R package
GUniFrac.
"""

from __future__ import annotations

from pathlib import Path

_FOLDER = Path(__file__).parent

BRAY_CURTIS = _FOLDER / "bray-curtis.tsv"
GENERALIZED_UNIFRAC = _FOLDER / "generalized-unifrac.tsv"
UNWEIGHTED_UNIFRAC = _FOLDER / "unweighted-unifrac.tsv"
METADATA = _FOLDER / "metadata.tsv"
FORMULA = "sex + age + smoking-status"
