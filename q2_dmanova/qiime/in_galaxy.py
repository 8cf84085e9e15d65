"""What the plugin does differently when q2galaxy has loaded it."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Mapping

from q2_dmanova.errors import DmanovaError, quote

_NAMING_THE_METADATA = (
    *("formula", "covariates", "columns", "strata", "where", "reference_levels"),
    *("pairwise_within", "missing_values", "nearby", "shape_by", "display_names", "colors"),
)
_WORD = re.compile(r"[A-Za-z0-9\x80-\U0010ffff]+")


def in_galaxy() -> bool:
    return "q2galaxy" in sys.modules


def table_output(action: str) -> str:
    """Name the artifact. In Galaxy, an output would hide the input of the same name."""
    return (
        "results" if in_galaxy() and action.startswith(("drivers", "beta_diversity")) else "table"
    )


def check_arrived_whole(values: Mapping[str, object], metadata_text: Iterable[str]) -> None:
    """Refuse a word with an X that stands for one of the metadata's words, or a part of one.

    Galaxy puts an X for each character outside ASCII. The condition `[site] != 'Zürich'` would
    then keep every sample, with no error.
    """
    words = {word for text in metadata_text for word in _WORD.findall(text)}
    rewritten = {re.sub(r"[^\x00-\x7f]", "X", w): w for w in sorted(words) if not w.isascii()}
    for name in _NAMING_THE_METADATA:
        given = values.get(name) or ""
        for typed in _WORD.findall(" ".join(given) if isinstance(given, list) else str(given)):
            if typed in words and typed not in rewritten:
                continue
            for arrives, meant in rewritten.items():
                if typed in arrives and typed not in meant:
                    raise DmanovaError(
                        f"Galaxy has changed {quote(name.replace('_', '-'))}: {quote(meant)} "
                        f"arrives as {quote(arrives)}.",
                        "Rename it in the metadata, or use the plain q2-dmanova tools, which take "
                        "any letter.",
                    )
