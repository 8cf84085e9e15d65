"""The QIIME artifacts that can serve as metadata, such as alpha diversity and a PCoA."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.encodings import decode
from q2_dmanova.inputs.sheets.source import rows_of
from q2_dmanova.inputs.sheets.text import Rows


def artifact_rows(
    kind: str, files: Sequence[str], read: Callable[[str], bytes], described: str
) -> Rows:
    """Return the table that QIIME would view, given the artifact's type and its data files."""
    if kind.startswith("PCoAResults") and "ordination.txt" in files:
        return _ordination_rows(decode(read("ordination.txt"), described)[0], described)
    tables = [name for name in files if name.endswith(".tsv")]
    if len(tables) != 1 or not kind.startswith(("SampleData", "ImmutableMetadata")):
        raise DmanovaError(
            f"{described} is a QIIME artifact of type {quote(kind)}, which is no table of samples.",
            "Alpha diversity and PCoA results can serve as metadata.",
        )
    rows = rows_of(read(tables[0]), described)
    if rows and rows[0][1] and kind.startswith("SampleData[AlphaDiversity]"):
        rows[0][1][0] = "id"
    return rows


def _ordination_rows(text: str, described: str) -> Rows:
    """Read the section `Site` of scikit-bio's format."""
    rows: Rows = []
    for number, line in enumerate(text.splitlines(), 1):
        if rows and not line.strip():
            break
        if rows or line.startswith("Site\t"):
            rows.append((number, line.split("\t")))
    if len(rows) < 2:
        raise DmanovaError(f"{described} holds no coordinates of samples.")
    axes = [f"Axis {axis}" for axis in range(1, len(rows[1][1]))]
    return [(rows[0][0], ["id", *axes]), *rows[1:]]
