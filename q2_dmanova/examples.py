"""A question for each action on the throat study. QIIME's help and Galaxy's tools show them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from q2_dmanova import demo


@dataclass(frozen=True)
class Example:
    name: str
    question: str
    values: Mapping[str, object]
    row: str
    """A pattern for the start of the row of `results.tsv` that answers the question."""
    files: tuple[Path, ...] = (demo.BRAY_CURTIS,)
    tree: Path | None = None


_SMOKING = "Does smoking go with a different throat microbiome, allowing for sex and age?"

EXAMPLES = {
    "distances": Example(
        "unifrac",
        "How far apart are the throats by unweighted UniFrac, allowing for their unequal depth?",
        {"metric": "unweighted-unifrac"},
        row=r"ESC_1\.1_OPL\t0\.0\t0\.69328",
        files=(demo.COUNTS,),
        tree=demo.TREE,
    ),
    "beta_diversity": Example(
        "smoking_counts",
        _SMOKING,
        {"formula": demo.FORMULA},
        row=r"smoking-status\tbraycurtis\t1\t\S+\t0\.04347",
        files=(demo.COUNTS,),
        tree=demo.TREE,
    ),
    "dmanova": Example(
        "smoking",
        _SMOKING,
        {"formula": demo.FORMULA},
        row=r"smoking-status\t1\t0\.59688\d*\t0\.043927",
    ),
    "sqrt_f": Example(
        "smoking",
        _SMOKING,
        {"formula": demo.FORMULA},
        row=r"smoking-status\t1\t0\.59688\d*\t0\.043927\d*\t\S+\t1\.5962",
    ),
    "emanova": Example(
        "two_distances",
        "Does smoking matter on either of two distances?",
        {"formula": "smoking-status", "labels": ["Bray-Curtis", "UniFrac"]},
        row=r"smoking-status\t1\t0\.001\d*\t.*\tBray-Curtis\t",
        files=(demo.BRAY_CURTIS, demo.UNWEIGHTED_UNIFRAC),
    ),
    "screen": Example(
        "all_columns",
        "Which columns explain most, allowing for sex?",
        {"covariates": "sex"},
        row=r"smoking-status\t1\t0\.60217\d*\t0\.044315",
    ),
    "frm": Example(
        "spread",
        "Are smokers more spread out than non-smokers, or apart from them, allowing for age?",
        {"formula": "smoking-status + age"},
        row=r"smoking-status\twithin-group\t1\t0\.7279",
    ),
    "sample_size": Example(
        "next_study",
        "How many samples would find an effect of smoking that explains 2% of the variation?",
        {"formula": "sex + smoking-status", "effect_sizes": [0.02]},
        row=r"smoking-status\t0\.02\t50\t0\.6",
    ),
    "drivers": Example(
        "smoking_taxa",
        "Which features set smokers apart, allowing for sex?",
        {"formula": "sex + smoking-status"},
        row=r"smoking-status\t1490\t\t0\.22398",
        files=(demo.COUNTS,),
    ),
}
