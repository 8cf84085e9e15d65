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


def _run(use: Any, action: str, outputs: dict[str, str], **inputs: Any) -> Any:
    metadata = use.init_metadata("metadata", partial(qiime2.Metadata.load, str(demo.METADATA)))
    (output,) = use.action(
        use.UsageAction(plugin_id="dmanova", action_id=action),
        use.UsageInputs(metadata=metadata, **inputs),
        use.UsageOutputNames(**outputs),
    )
    return output


def smoking(use: Any) -> None:
    use.comment("Does smoking go with a different throat microbiome, allowing for sex and age?")
    report = _run(
        use,
        "dmanova",
        {"visualization": "smoking"},
        distance_matrix=_matrix(use, demo.BRAY_CURTIS),
        formula=demo.FORMULA,
    )
    report.assert_output_type("Visualization")


EXAMPLES: dict[str, dict[str, Callable[[Any], None]]] = {"dmanova": {"smoking": smoking}}
