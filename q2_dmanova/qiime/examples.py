"""Usage examples, which QIIME shows in its help and the tests run."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import qiime2

from q2_dmanova import demo


def _matrix(use: Any, path: Path) -> Any:
    name = path.stem.replace("-", "_")
    return use.init_artifact(
        name, partial(qiime2.Artifact.import_data, "DistanceMatrix", str(path))
    )


def _counts() -> Any:
    import biom

    counts = demo.counts()
    table = biom.Table(counts.to_numpy().T, list(counts.columns), list(counts.index))
    return qiime2.Artifact.import_data("FeatureTable[Frequency]", table)


def _example(action: str, name: str, question: str, **inputs: Any) -> Callable[[Any], None]:
    def example(use: Any) -> None:
        use.comment(question + "\n")  # Galaxy's help needs the blank line
        if action.startswith("emanova"):
            paths = [demo.BRAY_CURTIS, demo.UNWEIGHTED_UNIFRAC]
            data = {"distance_matrices": [_matrix(use, path) for path in paths]}
        elif action.startswith("drivers"):
            data = {"table": use.init_artifact("feature_table", _counts)}
        else:
            data = {"distance_matrix": _matrix(use, demo.BRAY_CURTIS)}
        metadata = use.init_metadata("metadata", partial(qiime2.Metadata.load, str(demo.METADATA)))
        as_table = action.endswith("_table")
        (output,) = use.action(
            use.UsageAction(plugin_id="dmanova", action_id=action),
            use.UsageInputs(**data, metadata=metadata, **inputs),
            use.UsageOutputNames(**{"table" if as_table else "visualization": name}),
        )
        output.assert_output_type("AssociationTable" if as_table else "Visualization")

    return example


_SMOKING = "Does smoking go with a different throat microbiome, allowing for sex and age?"
_QUESTIONS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "dmanova": ("smoking", _SMOKING, {"formula": demo.FORMULA}),
    "sqrt_f": ("smoking", _SMOKING, {"formula": demo.FORMULA}),
    "emanova": (
        "two_distances",
        "Does smoking matter on either of two distances?",
        {"formula": "smoking-status", "labels": ["Bray-Curtis", "UniFrac"]},
    ),
    "screen": (
        "all_columns",
        "Which columns explain most, allowing for sex?",
        {"covariates": "sex"},
    ),
    "frm": (
        "spread",
        "Are smokers more spread out than non-smokers, or apart from them, allowing for age?",
        {"formula": "smoking-status + age"},
    ),
    "sample_size": (
        "next_study",
        "How many samples would find an effect of smoking that explains 2% of the variation?",
        {"formula": "sex + smoking-status", "effect_sizes": [0.02]},
    ),
    "drivers": (
        "smoking_taxa",
        "Which features set smokers apart, allowing for sex?",
        {"formula": "sex + smoking-status"},
    ),
}

EXAMPLES = {
    action + suffix: {name: _example(action + suffix, name, question, **inputs)}
    for action, (name, question, inputs) in _QUESTIONS.items()
    for suffix in ("", "_table")
}
