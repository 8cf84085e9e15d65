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
        elif action.startswith("drivers"):
            data = {"table": use.init_artifact("feature_table", _counts)}
        else:
            data = {"distance_matrix": _matrix(use, *example.files)}
        metadata = use.init_metadata("metadata", partial(qiime2.Metadata.load, str(demo.METADATA)))
        as_table = action.endswith("_table")
        output_name = table_output(action) if as_table else "visualization"
        (output,) = use.action(
            use.UsageAction(plugin_id="dmanova", action_id=action),
            use.UsageInputs(**data, metadata=metadata, **example.values),
            use.UsageOutputNames(**{output_name: example.name}),
        )
        output.assert_output_type("AssociationTable" if as_table else "Visualization")

    return usage


USAGE = {
    action + suffix: {example.name: _usage(action + suffix, example)}
    for action, example in EXAMPLES.items()
    for suffix in ("", "_table")
}
