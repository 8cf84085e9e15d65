"""Sample metadata from files, a DataFrame or QIIME's Metadata."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.inputs.encodings import LEGACY, decode, wide_encoding
from q2_dmanova.inputs.files import ZIP_MARK, read_whole, reading
from q2_dmanova.inputs.ids import check_unique, id_texts, is_id_header
from q2_dmanova.inputs.metadata.layout import sheet_of
from q2_dmanova.inputs.metadata.text import text_rows
from q2_dmanova.inputs.metadata.xlsx import workbook_rows
from q2_dmanova.inputs.numerals import uses_decimal_commas
from q2_dmanova.record import Note

MOST_BYTES = 2**28


@dataclass(frozen=True)
class Metadata:
    frame: pd.DataFrame
    """Indexed by sample ID."""
    declared: dict[str, str]
    """The columns whose type, "numeric" or "categorical", the user has stated."""
    from_text: bool
    """In a file everything is text. In an object, numbers held as text are meant as labels."""
    decimal_commas: frozenset[str] = frozenset()
    """The columns that come from a file with decimal commas."""
    notes: tuple[Note, ...] = ()

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)


def load_metadata(source: Any) -> Metadata:
    """Read a path, several paths (merged by ID), a DataFrame or QIIME's Metadata."""
    paths = source if isinstance(source, (list, tuple)) else [source]
    if paths and all(isinstance(path, (str, os.PathLike)) for path in paths):
        return _merge([_from_file(Path(path).expanduser()) for path in paths])
    if hasattr(type(source), "to_dataframe"):
        source = source.to_dataframe()
    if not isinstance(source, pd.DataFrame):
        raise DmanovaError(
            "The metadata must be a path, a DataFrame indexed by sample ID, or QIIME's Metadata, "
            f"not {quote(type(source).__name__)}."
        )
    if isinstance(source.index, pd.RangeIndex) and not is_id_header(source.index.name):
        for name in filter(is_id_header, source.columns[:1]):
            source = source.set_index(name)
    frame = _labelled(source, "The metadata")
    labels = [name for name, kind in frame.dtypes.items() if kind.name in ("category", "bool")]
    return Metadata(frame, dict.fromkeys(map(str, labels), "categorical"), from_text=False)


def _from_file(path: Path) -> Metadata:
    described = f"The metadata file '{path}'"
    with reading(described):
        content = read_whole(path, described, MOST_BYTES)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise DmanovaError(
                f"{described} is an old or password-protected Excel workbook.",
                "Save it as .xlsx with no password, or as tab-separated text.",
            )
        if workbook := content.startswith(ZIP_MARK):
            (rows, notes), separator = workbook_rows(content, described), ""
        else:
            text, encoding = decode(content, described, wide_encoding(content))
            rows, separator = text_rows(text, described)
            guessed = f"{described} is not UTF-8, and was read as {LEGACY}. Check any accents."
            notes = [Note(guessed)] if encoding == LEGACY else []
    sheet = sheet_of(rows, described, padded=workbook)
    frame = _labelled(sheet.frame, described)
    commas = not workbook and uses_decimal_commas(set(frame.to_numpy().flat), separator == ";")
    columns = frozenset(frame.columns if commas else ())
    return Metadata(frame, sheet.declared, True, columns, (*notes, *sheet.notes))


def _labelled(frame: pd.DataFrame, described: str) -> pd.DataFrame:
    """Return the frame with unique text labels on both axes, leaving the given one alone."""
    ids, columns = id_texts(frame.index), id_texts(frame.columns)
    check_unique(ids, described)
    if repeated := _repeated(columns):
        raise DmanovaError(f"{described} has more than one column named {listing(repeated)}.")
    labelled = frame.copy(deep=False)
    labelled.index = pd.Index(ids, dtype=object)
    labelled.columns = pd.Index(columns, dtype=object)
    return labelled


def _merge(parts: list[Metadata]) -> Metadata:
    """Keep the samples that every file has, as QIIME does."""
    if repeated := _repeated([name for part in parts for name in part.columns]):
        raise DmanovaError(
            f"The metadata files cannot be merged: more than one has {listing(repeated)}."
        )
    frame = pd.concat([part.frame for part in parts], axis=1, join="inner")
    if len(parts) > 1 and frame.empty:
        raise DmanovaError("The metadata files cannot be merged: they share no sample ID.")
    declared = {name: kind for part in parts for name, kind in part.declared.items()}
    commas = frozenset(name for part in parts for name in part.decimal_commas)
    return Metadata(frame, declared, True, commas, tuple(n for part in parts for n in part.notes))


def _repeated(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]
