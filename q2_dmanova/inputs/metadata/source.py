"""Sample metadata from files, a DataFrame or QIIME's Metadata."""

from __future__ import annotations

import io
import os
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.inputs.files import (
    ZIP_MARK,
    artifact_in,
    is_artifact,
    read_member,
    read_whole,
    reading,
)
from q2_dmanova.inputs.ids import check_unique, id_texts, is_id_header
from q2_dmanova.inputs.memory import require_memory
from q2_dmanova.inputs.metadata.artifacts import artifact_rows
from q2_dmanova.inputs.metadata.id_column import column_with_ids, rows_to_keep
from q2_dmanova.inputs.metadata.layout import sheet_of
from q2_dmanova.inputs.numerals import uses_decimal_commas
from q2_dmanova.inputs.sheets.source import read_sheet
from q2_dmanova.inputs.sheets.text import Rows
from q2_dmanova.record import Note

MOST_BYTES = 2**28

_FEW_BYTES = 2**20
_BYTES_FOR_A_CELL = 100


@dataclass(frozen=True)
class Metadata:
    frame: pd.DataFrame
    """Indexed by sample ID."""
    declared: dict[str, str]
    """The columns whose type, "numeric" or "categorical", the user has stated."""
    from_objects: frozenset[str] = frozenset()
    """In a file everything is text. In these columns, numbers held as text are meant as labels."""
    categorical_in_qiime: frozenset[str] = frozenset()
    """QIIME does not say whether it was told so, or inferred it."""
    decimal_commas: frozenset[str] = frozenset()
    """The columns that come from a file with decimal commas."""
    notes: tuple[Note, ...] = ()

    @property
    def id_header(self) -> str:
        return str(self.frame.index.name or "id")

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)


_Opened = Callable[[Set[str]], Metadata]


def load_metadata(source: Any, ids: Iterable[str] = ()) -> Metadata:
    """Read a path, a DataFrame, QIIME's Metadata or an artifact; or several, merged by ID.

    `ids` are the samples that will be looked for, by which their column can be told.
    """
    return open_metadata(source)(ids)


def open_metadata(source: Any) -> Callable[[Iterable[str]], Metadata]:
    """Read the files once, as a pipe allows, and return what gives the metadata for any IDs."""
    sources = source if isinstance(source, (list, tuple)) and source else [source]
    opened = list(map(_open, sources))

    def metadata_of(ids: Iterable[str]) -> Metadata:
        wanted = frozenset(ids)
        parts = [each(wanted) for each in opened]
        return _merge(parts) if parts[1:] else parts[0]

    return metadata_of


def _open(source: Any) -> _Opened:
    if isinstance(source, Metadata):
        return lambda _: source
    if isinstance(source, (str, os.PathLike)):
        return _open_file(Path(source).expanduser())
    if is_artifact(source):
        described, folder = "The metadata artifact", Path(str(source.view(source.format)))
        rows = artifact_rows(
            str(source.type),
            os.listdir(folder),
            lambda name: read_whole(folder / name, described, MOST_BYTES),
            described,
        )
        return partial(_from_rows, rows, "\t", described, [])
    if hasattr(type(source), "to_dataframe"):
        return partial(_from_qiime, source.to_dataframe())
    if not isinstance(source, pd.DataFrame):
        raise DmanovaError(
            "The metadata must be a path, a DataFrame indexed by sample ID, QIIME's Metadata or "
            f"an artifact, not {quote(type(source).__name__)}."
        )
    return partial(_from_frame, source)


def _from_qiime(frame: pd.DataFrame, wanted: Set[str]) -> Metadata:
    metadata = _from_frame(frame, wanted)
    texts = [name for name, kind in metadata.frame.dtypes.items() if kind.kind not in "fiu"]
    return replace(metadata, categorical_in_qiime=frozenset(map(str, texts)))


def _from_frame(frame: pd.DataFrame, wanted: Set[str]) -> Metadata:
    described, notes = "The metadata", list[Note]()
    if isinstance(frame.index, pd.RangeIndex) and not is_id_header(frame.index.name):
        for first in filter(is_id_header, frame.columns[:1]):
            frame = frame.set_index(first)
    if name := column_with_ids(frame.index, frame, wanted, described, notes):
        frame = frame[rows_to_keep(frame[name], wanted)]
        named = frame.index.name is not None and frame.index.name not in frame
        frame = frame.reset_index(drop=not named).set_index(name)
    frame = _labelled(frame, described)
    labels = [name for name, kind in frame.dtypes.items() if kind.name in ("category", "bool")]
    declared = dict.fromkeys(map(str, labels), "categorical")
    return Metadata(frame, declared, frozenset(frame.columns), notes=tuple(notes))


def _open_file(path: Path) -> _Opened:
    described = f"The metadata file '{path}'"
    with reading(described):
        content = read_whole(path, described, MOST_BYTES)
        if content.startswith(ZIP_MARK) and (rows := _artifact(content, described)) is not None:
            return partial(_from_rows, rows, "", described, [])
        sheet = read_sheet(io.BufferedReader(io.BytesIO(content)), described, MOST_BYTES)
        if sheet.separator and len(content) > _FEW_BYTES:
            lines = max(content.count(b"\n"), content.count(b"\r"))
            cells = content.count(sheet.separator.encode()) + 3 * lines
            needed = _BYTES_FOR_A_CELL * cells + len(content)
            require_memory(needed, None, described, "Keep only the rows and columns that you need.")
        return partial(_from_rows, list(sheet.rows), sheet.separator, described, sheet.notes)


def _artifact(content: bytes, described: str) -> Rows | None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not (found := artifact_in(archive)):
            return None
        kind, data = found

        def read(name: str) -> bytes:
            return read_member(archive, data[name], described, MOST_BYTES)

        return artifact_rows(kind, list(data), read, described)


def _from_rows(
    rows: Rows, separator: str, described: str, notes: list[Note], wanted: Set[str]
) -> Metadata:
    """Rows with no separator come from a program, not from text that a person saved."""
    sheet = sheet_of(rows, described, wanted, padded=not separator)
    frame = _labelled(sheet.frame, described)
    commas = separator and uses_decimal_commas(set(frame.to_numpy().flat), separator == ";")
    columns = frozenset(frame.columns if commas else ())
    return Metadata(frame, sheet.declared, decimal_commas=columns, notes=(*notes, *sheet.notes))


def _labelled(frame: pd.DataFrame, described: str) -> pd.DataFrame:
    """Return the frame with unique text labels on both axes, leaving the given one alone."""
    ids, columns = id_texts(frame.index), id_texts(frame.columns)
    check_unique(ids, described)
    if repeated := _repeated(columns):
        raise DmanovaError(f"{described} has more than one column named {listing(repeated)}.")
    labelled = frame.copy(deep=False)
    labelled.index = pd.Index(ids, dtype=object, name=frame.index.name)
    labelled.columns = pd.Index(columns, dtype=object)
    return labelled


def _merge(parts: list[Metadata]) -> Metadata:
    """Keep the samples that every file has, as QIIME does."""
    if repeated := _repeated([name for part in parts for name in part.columns]):
        raise DmanovaError(
            f"The metadata files cannot be merged: more than one has {listing(repeated)}."
        )
    frame = pd.concat([part.frame for part in parts], axis=1, join="inner")
    frame.index.name = "id"  # as in QIIME
    if frame.empty:
        raise DmanovaError("The metadata files cannot be merged: they share no sample ID.")
    return Metadata(
        frame,
        {name: kind for part in parts for name, kind in part.declared.items()},
        frozenset(name for part in parts for name in part.from_objects),
        frozenset(name for part in parts for name in part.categorical_in_qiime),
        frozenset(name for part in parts for name in part.decimal_commas),
        tuple(note for part in parts for note in part.notes),
    )


def _repeated(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]
