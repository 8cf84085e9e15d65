"""Usage examples, which QIIME shows in its help and the tests run."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import qiime2

from q2_dmanova import demo
from q2_dmanova.examples import EXAMPLES, Example
from q2_dmanova.qiime.in_galaxy import table_output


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


def _usage(action: str, example: Example) -> Callable[[Any], None]:
    def usage(use: Any) -> None:
        use.comment(example.question + "\n")  # Galaxy's help needs the blank line
        if action.startswith("emanova"):
            data = {"distance_matrices": [_matrix(use, path) for path in example.files]}
        elif demo.COUNTS in example.files:
            data = {"table": use.init_artifact("feature_table", _counts)}
        else:
            data = {"distance_matrix": _matrix(use, *example.files)}
        if example.tree:
            tree = partial(qiime2.Artifact.import_data, "Phylogeny[Rooted]", str(example.tree))
            data["phylogeny"] = use.init_artifact("rooted_tree", tree)
        output_name, kind = "distance_matrix", "DistanceMatrix"
        if action != "distances":
            load = partial(qiime2.Metadata.load, str(demo.METADATA))
            data["metadata"] = use.init_metadata("metadata", load)
            output_name, kind = "visualization", "Visualization"
        if action.endswith("_table"):
            output_name, kind = table_output(action), "AssociationTable"
        (output,) = use.action(
            use.UsageAction(plugin_id="dmanova", action_id=action),
            use.UsageInputs(**data, **example.values),
            use.UsageOutputNames(**{output_name: example.name}),
        )
        output.assert_output_type(kind)

    return usage


USAGE = {
    action + suffix: {example.name: _usage(action + suffix, example)}
    for action, example in EXAMPLES.items()
    for suffix in ("", "_table")
}
