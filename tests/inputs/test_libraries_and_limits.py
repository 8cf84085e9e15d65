"""A library that fails is no fault of the file's, and a file past a limit is refused unread."""

import gzip
import io
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from q2_dmanova import DmanovaError, dmanova, drivers
from q2_dmanova.inputs import memory
from q2_dmanova.inputs.features import taxonomy
from q2_dmanova.inputs.matrices import text
from q2_dmanova.inputs.metadata import source
from q2_dmanova.inputs.sheets import package, xlsx
from tests.inputs.features.test_features import COUNTS, FORMS
from tests.inputs.features.test_features import METADATA as GROUPS
from tests.inputs.test_saved_files import (
    DISTANCES,
    EXPECTED,
    FORMULA,
    METADATA,
    ROWS,
    TSV,
    saved,
    workbook,
)


def break_import(monkeypatch, folder, name, error):
    """Put a module that raises in the place of a library."""
    saved(folder, f"raise {error}('built for another NumPy')", f"{name}.py")
    monkeypatch.syspath_prepend(folder)
    for loaded in [each for each in sys.modules if each.partition(".")[0] == name]:
        monkeypatch.delitem(sys.modules, loaded)


@pytest.mark.parametrize("error", ["ImportError", "AttributeError", "OSError"])
def test_a_matrix_is_read_without_an_arrow_that_does_not_load(tmp_path, monkeypatch, error):
    path, load = saved(tmp_path, DISTANCES.to_csv(sep="\t")), text.load_arrow
    with monkeypatch.context() as broken:  # only briefly, for pandas uses the real one
        break_import(broken, tmp_path, "pyarrow", error)
        arrow = load()
    monkeypatch.setattr(text, "_FEW_SAMPLES", 0)
    monkeypatch.setattr(text, "load_arrow", lambda: arrow)
    assert arrow is None
    pd.testing.assert_frame_equal(dmanova(path, METADATA, FORMULA).table, EXPECTED)


def test_an_openpyxl_that_does_not_load_is_named(tmp_path, monkeypatch):
    path = saved(tmp_path, workbook(ROWS))
    break_import(monkeypatch, tmp_path, "openpyxl", "AttributeError")
    with pytest.raises(DmanovaError, match=r"openpyxl, .* does not load.* Upgrade openpyxl"):
        source.load_metadata(path)


def test_hidden_sheets_are_skipped_where_openpyxl_does_not_know_them(tmp_path, monkeypatch):
    """Before 3.0.4, a sheet that is opened for reading has no `sheet_state`."""
    book = openpyxl.load_workbook(io.BytesIO(workbook(ROWS, [["id", "old"], ["x", 1]])))
    book.active, book.worksheets[0].sheet_state = 1, "hidden"
    book.save(path := tmp_path / "book.xlsx")
    absent = property(None, lambda *_: None)
    monkeypatch.setattr(ReadOnlyWorksheet, "sheet_state", absent, raising=False)
    assert source.load_metadata(path).columns == list(METADATA)


@pytest.mark.parametrize(
    ("row", "cells"),
    [
        ("<row><c><v>1</v></c><c/></row>", 2),
        ('<row r="1"><c r="A1"><v>1</v></c><c r="AB1" t="s"><v>0</v></c></row>', 28),
    ],
)
@pytest.mark.parametrize("prefix", ["", "x:"])
def test_cells_are_counted_with_their_gaps(row, cells, prefix):
    xml = f"<worksheet><cols><col/></cols><sheetData>{row * 3}</sheetData></worksheet>"
    xml = xml.replace("<", f"<{prefix}").replace(f"<{prefix}/", f"</{prefix}")
    assert package.count_cells(io.BytesIO(xml.encode()), 1000) == 3 * cells


def test_a_large_workbook_is_refused_before_a_cell_is_parsed(tmp_path, monkeypatch):
    path = saved(tmp_path, FORMS["workbook"])
    monkeypatch.delattr(openpyxl, "load_workbook")
    monkeypatch.setattr(xlsx, "_FEW_CELLS", 0)
    with pytest.raises(DmanovaError, match=r"with its 172 cells, .* 'max-memory' allows"):
        drivers(path, GROUPS, "group", max_memory=1e-6)
    monkeypatch.setattr(xlsx, "MOST_CELLS", 171)
    with pytest.raises(DmanovaError, match="more than 171 cells, which is the limit"):
        drivers(path, GROUPS, "group")


def test_a_workbook_with_no_list_of_sheets_is_damaged(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "book.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook")
    with pytest.raises(DmanovaError, match="is damaged"):
        source.load_metadata(path)


TAXA = "Feature ID\tTaxon\n" + "".join(
    f"{name}\tk__B; p__P{name}\n" for name in [*(f"other{at}" for at in range(200)), *COUNTS]
)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_large_taxonomy_is_refused_before_a_row_is_split(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(taxonomy, "MOST_BYTES", len(TAXA) - 1)
    monkeypatch.delattr(taxonomy, "read_sheet")
    with pytest.raises(DmanovaError, match="larger than the limit"):
        taxonomy.load_lineages(saved(tmp_path, pack(TAXA.encode())), list(COUNTS))


def test_a_taxonomy_takes_memory_only_for_the_tables_features(tmp_path, monkeypatch):
    monkeypatch.setattr(taxonomy, "_LEADING_ROWS", 5)
    monkeypatch.setattr(taxonomy, "_CELLS_UNCHECKED", 0)
    path, allowed = saved(tmp_path, TAXA), 10_000 / memory.GIB
    found, _ = taxonomy.load_lineages(path, list(COUNTS), allowed)
    assert [each.short_name for each in found] == [f"P{name}" for name in COUNTS]
    with pytest.raises(DmanovaError, match="'max-memory' allows"):
        taxonomy.load_lineages(path, [f"other{at}" for at in range(200)], allowed)


def test_metadata_that_would_not_fit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_FEW_BYTES", 0)
    monkeypatch.setattr(memory, "free_memory", lambda: 1000)
    with pytest.raises(DmanovaError, match=r"metadata file .* needs about"):
        source.load_metadata(saved(tmp_path, TSV))
