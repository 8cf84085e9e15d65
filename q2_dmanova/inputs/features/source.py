"""A feature table from a .qza, BIOM, a spreadsheet, a DataFrame or a QIIME artifact."""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Collection, Mapping, Set
from typing import Any

import pandas as pd

from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.encodings import wide_encoding
from q2_dmanova.inputs.features import headings, lineages
from q2_dmanova.inputs.features.artifacts import open_input
from q2_dmanova.inputs.features.grid import Grid, check_size, grid_of_frame, grid_of_sheet
from q2_dmanova.inputs.features.layout import table_of
from q2_dmanova.inputs.features.orientation import (
    MetadataOf,
    Side,
    matched,
    oriented,
    oriented_alone,
)
from q2_dmanova.inputs.features.shapes import one_sheet
from q2_dmanova.inputs.features.shapes.long import long_table
from q2_dmanova.inputs.features.table import FeatureTable
from q2_dmanova.inputs.features.taxonomy import lineages_in_ids
from q2_dmanova.inputs.features.tools import formats
from q2_dmanova.inputs.files import read_all, start_of
from q2_dmanova.inputs.ids import id_texts
from q2_dmanova.inputs.matrices.hdf5 import HDF5_MARK
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.inputs.sheets.source import read_sheet
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note

MOST_BYTES = 2**30
"""Of BIOM or an archive, which is read whole."""
MOST_TEXT_BYTES = 2**35

_KINDS = r"FeatureTable\[(Relative)?Frequency\b"
_NAME = "The feature table"


def load_table(
    source: Any,
    metadata_of: MetadataOf | None,
    settings: Settings,
    tips: Set[str] = frozenset(),
    used: Callable[[Metadata], Collection[str]] = lambda _: (),
) -> tuple[FeatureTable, Metadata]:
    """Return the counts, and the metadata, whose IDs tell which of them are samples.

    With no metadata, a tree's `tips` may tell. `used` gives the columns that the model takes.
    """
    known = metadata_of or (lambda _: Metadata(pd.DataFrame(index=pd.Index([], dtype=object)), {}))
    found = _opened(source, settings)
    if not isinstance(found, Grid):
        if settings.feature_columns:
            raise DmanovaError("'feature-columns' is for a sheet. A BIOM table has only features.")
        return _from_biom(*found, known)
    grid, frame = found, isinstance(source, pd.DataFrame)
    if not settings.feature_columns and (table := long_table(grid, known)):
        return table, known(table.samples)
    if metadata_of:
        way = oriented(grid, metadata_of, settings, frame)
    else:
        way = oriented_alone(grid, known, tips, frame, down=bool(settings.feature_columns))
    columns, notes = None, list[Note]()
    if settings.feature_columns and not way.down:
        raise DmanovaError("'feature-columns' is for a sheet that has a row for each sample.")
    if settings.feature_columns:
        columns = one_sheet.named_columns(grid, settings.feature_columns)
    elif one_sheet.holds_both(grid, way):
        columns, *notes = one_sheet.unused_columns(grid, way, used(way.samples.metadata))
    table = table_of(grid, way, columns).noting(*notes)
    # Any other action looks up the samples alone, without the totals and footers beside them.
    sheet = known(table.samples)
    return table, one_sheet.without_features(sheet, table.features) if columns else sheet


def _opened(source: Any, settings: Settings) -> Grid | tuple[Any, str]:
    """Return the cells of a sheet, or a BIOM table and how messages call it."""
    if hasattr(type(source), "matrix_data"):
        return source, _NAME
    if isinstance(source, pd.DataFrame):
        return grid_of_frame(source, _NAME, settings.max_memory)
    with open_input(source, _NAME, _KINDS, ".biom", MOST_BYTES) as (stream, described):
        if _is_biom(start_of(stream)):
            return _parsed_biom(read_all(stream, described, MOST_BYTES), described), described
        sheet = read_sheet(stream, described, MOST_TEXT_BYTES, max_memory=settings.max_memory)
        return grid_of_sheet(sheet, described, settings.max_memory)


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
