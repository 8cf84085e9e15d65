"""A feature table from a .qza, BIOM, a spreadsheet, a DataFrame or a QIIME artifact."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.encodings import wide_encoding
from q2_dmanova.inputs.features import headings, lineages
from q2_dmanova.inputs.features.artifacts import open_input
from q2_dmanova.inputs.features.grid import check_size, grid_of_frame, grid_of_sheet
from q2_dmanova.inputs.features.layout import table_of
from q2_dmanova.inputs.features.orientation import MetadataOf, Side, matched, oriented
from q2_dmanova.inputs.features.table import FeatureTable
from q2_dmanova.inputs.features.taxonomy import lineages_in_ids
from q2_dmanova.inputs.features.tools import formats
from q2_dmanova.inputs.files import read_all, start_of
from q2_dmanova.inputs.ids import id_texts
from q2_dmanova.inputs.matrices.hdf5 import HDF5_MARK
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.inputs.sheets.source import read_sheet
from q2_dmanova.parameters import Settings

MOST_BYTES = 2**30
"""Of BIOM or an archive, which is read whole."""
MOST_TEXT_BYTES = 2**35

_KINDS = r"FeatureTable\[(Relative)?Frequency\b"
_NAME = "The feature table"


def load_table(
    source: Any, metadata_of: MetadataOf, settings: Settings
) -> tuple[FeatureTable, Metadata]:
    """Return the counts, and the metadata, whose IDs tell which of them are samples."""
    if hasattr(type(source), "matrix_data"):
        return _from_biom(source, _NAME, metadata_of)
    if isinstance(source, pd.DataFrame):
        grid = grid_of_frame(source, _NAME, settings.max_memory)
    else:
        with open_input(source, _NAME, _KINDS, ".biom", MOST_BYTES) as (stream, described):
            if _is_biom(start_of(stream)):
                parsed = _parsed_biom(read_all(stream, described, MOST_BYTES), described)
                return _from_biom(parsed, described, metadata_of)
            sheet = read_sheet(stream, described, MOST_TEXT_BYTES, max_memory=settings.max_memory)
            grid = grid_of_sheet(sheet, described, settings.max_memory)
    way = oriented(grid, metadata_of, settings, isinstance(source, pd.DataFrame))
    table = table_of(grid, way)
    # Any other action looks up the samples alone, without the totals and footers beside them.
    return table, metadata_of(table.samples)


def _is_biom(start: bytes) -> bool:
    text = start[:4096].decode(wide_encoding(start) or "utf-8", "replace")
    return start.startswith(HDF5_MARK) or text.lstrip("\ufeff \t\r\n").startswith("{")


def _parsed_biom(content: bytes, described: str) -> Any:
    import biom
    import h5py

    try:
        if content.startswith(HDF5_MARK):
            with h5py.File(io.BytesIO(content)) as file:
                sizes: list[int] = []
                file.visititems(lambda _, each: sizes.append(getattr(each, "size", 0) or 0))
                check_size(max([*sizes, *file.attrs["shape"]]), described)
                return biom.Table.from_hdf5(file)
        parsed = json.loads(content)
        check_size(max(parsed["shape"]), described)
        return biom.Table.from_json(parsed)
    except (DmanovaError, MemoryError):
        raise
    except Exception as error:  # biom lets out whatever its parsers raise
        raise DmanovaError(f"{described} is not a whole BIOM table: {quote(error)}.") from None


def _from_biom(
    table: Any, described: str, metadata_of: MetadataOf
) -> tuple[FeatureTable, Metadata]:
    samples: Side = matched(id_texts(table.ids()), metadata_of, described)
    features = id_texts(table.ids("observation"))
    named, paths = lineages_in_ids(features)
    texts = [_lineage_text(each or {}) for each in table.metadata(axis="observation") or ()]
    found = FeatureTable(
        table.matrix_data.T.tocsr().astype(float),
        samples.ids,
        features,
        described,
        lineages.from_texts(texts) if any(texts) else named,
        paths,
        notes=samples.notes,
    )
    return formats.by_ids(found), samples.metadata


def _lineage_text(known: Mapping[str, Any]) -> str:
    for key, value in known.items():
        if headings.LINEAGE.fullmatch(str(key)) and value is not None:
            return value if isinstance(value, str) else ";".join(map(str, value))
    return ""
