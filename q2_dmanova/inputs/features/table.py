"""A feature table from a .qza, BIOM, text either way round, a DataFrame or a QIIME artifact."""

from __future__ import annotations

import io
import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.encodings import decode, wide_encoding
from q2_dmanova.inputs.features.artifacts import content_of
from q2_dmanova.inputs.files import reading
from q2_dmanova.inputs.ids import check_unique, id_texts, tidy
from q2_dmanova.inputs.matrices.hdf5 import HDF5_MARK
from q2_dmanova.inputs.metadata.text import text_rows

MOST_BYTES = 2**30
MOST_ENTRIES = 10**8

_KINDS = r"FeatureTable\[(Relative)?Frequency\b"
_LINEAGE = re.compile(r"taxonomy|taxon|consensus ?lineage", re.I)


@dataclass(frozen=True)
class FeatureTable:
    values: Any
    """A sparse matrix, with a row for each sample."""
    samples: list[str]
    features: list[str]
    described: str
    may_be_turned: bool = False
    """Whether its format leaves open which way round it is."""

    def turned(self) -> FeatureTable:
        return FeatureTable(self.values.T.tocsr(), self.features, self.samples, self.described)

    def check(self) -> None:
        """Refuse repeated IDs, and counts that are missing or negative."""
        check_unique(self.samples, self.described)
        if len(set(self.features)) < len(self.features) or "" in self.features:
            raise DmanovaError(f"{self.described} needs a distinct ID for each feature.")
        cells = self.values.tocoo()
        for at in np.flatnonzero(~(np.isfinite(cells.data) & (cells.data >= 0)))[:1]:
            value = cells.data[at]
            found = f"the negative count {value:g}" if value < 0 else "no finite count"
            raise DmanovaError(
                f"{self.described} has {found} for {quote(self.features[cells.col[at]])} "
                f"in sample {quote(self.samples[cells.row[at]])}.",
                "Give counts or proportions before any transform, with 0 for an absent feature.",
            )


def load_table(source: Any) -> FeatureTable:
    if isinstance(source, pd.DataFrame):
        values = _numbers(source.to_numpy())
        labels = id_texts(source.index), id_texts(source.columns)
        return FeatureTable(sparse.csr_matrix(values), *labels, "The feature table", True)
    content, described = content_of(source, "The feature table", _KINDS, ".biom", MOST_BYTES)
    if content.startswith(HDF5_MARK) or content.lstrip()[:1] == b"{":
        return _from_biom(content, described)
    with reading(described):
        return _from_text(decode(content, described, wide_encoding(content))[0], described)


def _from_biom(content: bytes, described: str) -> FeatureTable:
    import biom
    import h5py

    try:
        if content.startswith(HDF5_MARK):
            with h5py.File(io.BytesIO(content)) as file:
                sizes: list[int] = []
                file.visititems(lambda _, each: sizes.append(getattr(each, "size", 0) or 0))
                _check_size(max([*sizes, *file.attrs["shape"]]), described)
                table = biom.Table.from_hdf5(file)
        else:
            parsed = json.loads(content)
            _check_size(max(parsed["shape"]), described)
            table = biom.Table.from_json(parsed)
    except (DmanovaError, MemoryError):
        raise
    except Exception as error:  # biom lets out whatever its parsers raise
        raise DmanovaError(f"{described} is not a whole BIOM table: {quote(error)}.") from None
    labels = id_texts(table.ids()), id_texts(table.ids("observation"))
    return FeatureTable(table.matrix_data.T.tocsr(), *labels, described)


def _check_size(entries: int, described: str) -> None:
    if entries > MOST_ENTRIES:
        raise DmanovaError(f"{described} has more than the limit of {MOST_ENTRIES:,} entries.")


def _from_text(text: str, described: str) -> FeatureTable:
    """Take the rows for features, as `biom convert` writes them."""
    _check_size(sum(map(text.count, "\t,;")), described)
    rows = [(line, cells) for line, cells in text_rows(text, described)[0] if any(cells)]
    while rows and rows[0][1][0].startswith("#") and not any(rows[0][1][1:]):
        del rows[0]
    if len(rows) < 2 or len(rows[1][1]) < 2:
        raise DmanovaError(f"{described} needs a header of IDs, and then rows of counts.")
    (_, header), body = rows[0], rows[1:]
    width = len(body[0][1])
    names = list(map(tidy, header if len(header) == width - 1 else header[1:]))
    for line, cells in body:
        if len(cells) != len(names) + 1:
            raise DmanovaError(
                f"{described} has {len(cells) - 1:,} values on line {line}, but its header names "
                f"{len(names):,} columns."
            )
    kept = len(names) - bool(_LINEAGE.fullmatch(names[-1]))
    values = sparse.vstack(
        [
            sparse.csr_matrix(_numbers([cells[1 : kept + 1] for _, cells in body[some]]))
            for some in spans(len(body))
        ]
    )
    features = [tidy(cells[0]) for _, cells in body]
    return FeatureTable(values.T.tocsr(), names[:kept], features, described, True)


def _numbers(cells: Any) -> Floats:
    """What is not a number becomes NaN, which the check then places."""
    try:
        return np.array(cells, dtype=float)
    except (ValueError, TypeError):
        numeric = pd.DataFrame(cells).apply(pd.to_numeric, errors="coerce")
        return np.asarray(numeric.to_numpy(dtype=float, na_value=np.nan))
