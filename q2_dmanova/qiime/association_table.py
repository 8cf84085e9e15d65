"""The semantic type `AssociationTable`, its format, and its views."""

from pathlib import Path
from typing import Any

import pandas as pd
import qiime2
from qiime2.plugin import SemanticType, ValidationError, model

from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.ids import is_id_header
from q2_dmanova.record import Record
from q2_dmanova.report.stored import read_table, write_tables

AssociationTable = SemanticType("AssociationTable")


class AssociationTableFormat(model.TextFileFormat):  # type: ignore[misc]
    """An action's `results.tsv`."""

    def _validate_(self, level: str) -> None:
        _check(Path(str(self)), main=True)


class AssociationDetailFormat(model.TextFileFormat):  # type: ignore[misc]
    """Any other table of an action, or its notes."""

    def _validate_(self, level: str) -> None:
        _check(Path(str(self)), main=False)


class AssociationTableDirectoryFormat(model.DirectoryFormat):  # type: ignore[misc]
    results = model.File("results.tsv", format=AssociationTableFormat)
    details = model.FileCollection(r"(?!results\.)[a-z-]+\.tsv", format=AssociationDetailFormat)

    @details.set_path_maker  # type: ignore[untyped-decorator]
    def details_path(self, stem: str) -> str:
        return f"{stem}.tsv"


def stored(result: Record) -> AssociationTableDirectoryFormat:
    folder = AssociationTableDirectoryFormat()
    write_tables(result, Path(str(folder)))
    return folder


def register_table_type(plugin: Any) -> None:
    plugin.register_formats(
        AssociationTableFormat, AssociationDetailFormat, AssociationTableDirectoryFormat
    )
    plugin.register_semantic_types(AssociationTable)
    plugin.register_artifact_class(
        AssociationTable,
        directory_format=AssociationTableDirectoryFormat,
        description="The tables and notes of a q2-dmanova action. The main table can be used as "
        "metadata.",
    )
    for transformer in (_to_frame, _to_metadata, _from_file):
        plugin.register_transformer(transformer)


def _check(path: Path, main: bool) -> None:
    try:
        read_table(path, main)
    except DmanovaError as error:
        raise ValidationError(str(error)) from None


def _to_frame(folder: AssociationTableDirectoryFormat) -> pd.DataFrame:
    return read_table(Path(str(folder), "results.tsv"))


def _to_metadata(folder: AssociationTableDirectoryFormat) -> qiime2.Metadata:
    """Use the terms as IDs where QIIME allows them all, and else number the rows."""
    table = _to_frame(folder).reset_index()
    terms = list(table["term"])
    usable = len(set(terms)) == len(terms) and not any(
        is_id_header(term) or term.startswith("#") or term != term.strip() for term in terms
    )
    table.index = pd.Index(terms if usable else [str(row + 1) for row in table.index], name="id")
    for name in table.columns:
        if table[name].dtype.kind not in "fi":
            cells = [cell.strip() or float("nan") for cell in table[name]]
            table[name] = pd.Series(cells, table.index, dtype=object)
    # This heads the page of `qiime metadata tabulate`.
    if warnings := _warnings(folder):
        cells = [" ".join(warnings), *[float("nan")] * (len(table) - 1)]
        table.insert(0, "warning", pd.Series(cells, table.index, dtype=object), True)
    return qiime2.Metadata(table)


def _warnings(folder: AssociationTableDirectoryFormat) -> list[str]:
    path = Path(str(folder), "notes.tsv")
    notes = read_table(path, main=False) if path.exists() else pd.DataFrame()
    return [text.strip() for kind, text in notes.get("note", {}).items() if kind == "warning"]


def _from_file(file: AssociationTableFormat) -> AssociationTableDirectoryFormat:
    folder = AssociationTableDirectoryFormat()
    Path(str(folder), "results.tsv").write_bytes(Path(str(file)).read_bytes())
    Path(str(folder), "notes.tsv").write_text("kind\tnote\n")
    return folder
