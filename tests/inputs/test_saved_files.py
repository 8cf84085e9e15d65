"""Files as people save them give the table that clean ones give."""

import csv
import gzip
import io
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest
import skbio

from q2_dmanova import dmanova, emanova, frm, screen, sqrt_f
from tests import studies

IDS = ["0111", "111", "1e5", "100000", "Zoë-1", "NA", *(f"s.{place}" for place in range(18))]
DISTANCES = pd.DataFrame(studies.synthetic(24, effect=0.4)[0].to_numpy(), IDS, IDS)
METADATA = pd.DataFrame(
    {
        "body-site": ["pen#1", "pen#2", "O'Brien, J; Jr"] * 8,
        "âge in years": np.round(np.random.default_rng(0).normal(40, 30, 24), 2),
        "C": ["None"] * 12 + ['5" pot'] * 11 + [None],
    },
    pd.Index(IDS, name="sample-id"),
)
FORMULA = "body-site + âge in years + C"
EXPECTED = dmanova(DISTANCES, METADATA, FORMULA).table
TSV, CSV = METADATA.to_csv(sep="\t"), METADATA.to_csv()
SEMICOLONS = METADATA.to_csv(sep=";", decimal=",")


def saved(folder, content, name="file"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def like_r(frame, separator=" "):
    """As `write.table`: quoted text, NA, and no name above the row names."""

    def cell(value):
        return '"' + value.replace('"', '""') + '"' if isinstance(value, str) else str(value)

    rows = [frame.columns, *frame.astype(object).itertuples()]
    return "".join(
        separator.join("" if pd.isna(v) else cell(v) for v in row) + "\n" for row in rows
    )


def workbook(rows, before=()):
    book = openpyxl.Workbook()
    for row in before:
        book.active.append(row)
    sheet = book.create_sheet("samples")
    for row in rows:
        sheet.append([None if pd.isna(cell) else cell for cell in row])
    for cell in sheet["A"]:
        if cell.value == "0111":
            cell.value, cell.number_format = 111, "0000"
    book.save(file := io.BytesIO())
    return file.getvalue()


ROWS = [["sample-id", *METADATA], *METADATA.itertuples()]
HEADER, BODY = TSV.split("\n", 1)
SHEETS = {
    **{code: TSV.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]},
    **{name: TSV.replace("sample-id", name) for name in ["#SampleID", "id", "#OTU ID", "Tube", ""]},
    "csv": CSV,
    "all quoted": METADATA.to_csv(quoting=csv.QUOTE_ALL),
    "semicolons": SEMICOLONS.replace("\n", "\r\n").encode("cp1252"),
    "semicolons and points": METADATA.to_csv(sep=";"),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "tabs and decimal commas": METADATA.to_csv(sep="\t", decimal=","),
    "quoted decimal commas": METADATA.to_csv(decimal=","),
    "carriage returns": TSV.replace("\n", "\r"),
    "no last line end": TSV.rstrip("\n"),
    "gzip": gzip.compress(TSV.encode()),
    "title": "Pens, spring; final\n\n" + TSV,
    "padded title": "Pens;;;\nExported;2024;;\n;;;\n" + SEMICOLONS.replace("sample-id", "Tube"),
    "blank rows": each_line(CSV, lambda line: line + "\n,,,\n"),
    "empty columns": each_line(CSV, lambda line: "," + line + ",,,"),
    "padded cells": each_line(
        TSV, lambda line: " " + line.replace("\t", " \t\u00a0") + " "
    ).replace('\u00a0"', '"'),
    "directives": f'# a "comment\n{HEADER}\n#q2:types\tcategorical\tnumeric\n# another\n{BODY}',
    "INSDC scheme": f"{HEADER}\n#q2:missing\t\t\tINSDC:missing\n{BODY[:-1]}not provided\n",
    "decomposed accents": unicodedata.normalize("NFD", TSV),
    "true minus": TSV.replace("\t-", "\t\u2212"),
    "row numbers": METADATA.reset_index().to_csv(),
    "IDs last": METADATA.assign(SampleID=IDS).to_csv(index=False),
    "R with tabs": like_r(METADATA, "\t"),
    "R with spaces": like_r(METADATA),
    "other order": METADATA[::-1].to_csv(),
    "xlsx": workbook(ROWS),
    "xlsx after a cover sheet": workbook([["Pens"], [], *ROWS], before=[["Read me", "first"]] * 40),
}

MATRIX = DISTANCES.to_csv(sep="\t")
MATRICES = {
    "pandas csv": DISTANCES.rename_axis("id").to_csv(),
    "write.table": like_r(DISTANCES),
    "write.table with tabs": like_r(DISTANCES, "\t"),
    "write.csv": '"",' + like_r(DISTANCES, ","),
    "write.csv2": DISTANCES.to_csv(sep=";", decimal=",").encode("cp1252"),
    "gzip": gzip.compress(MATRIX.encode()),
    "Windows": MATRIX.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": MATRIX.replace("\n", "\r\n").encode("utf-16"),
    "carriage returns": MATRIX.replace("\n", "\r"),
    "scientific": DISTANCES.to_csv(sep="\t", float_format="%.17E"),
    "trailing separators": each_line(MATRIX, lambda line: line + "\t"),
}


@pytest.mark.parametrize("form", SHEETS)
def test_metadata(tmp_path, form):
    table = dmanova(DISTANCES, saved(tmp_path, SHEETS[form]), FORMULA).table
    pd.testing.assert_frame_equal(table, EXPECTED, check_exact=True)
    assert tuple(table.loc["âge in years", ["df", "n"]]) == (1, 23)


@pytest.mark.parametrize("form", MATRICES)
def test_matrices(tmp_path, form):
    table = dmanova(saved(tmp_path, MATRICES[form]), METADATA, FORMULA).table
    pd.testing.assert_frame_equal(table, EXPECTED, rtol=1e-12)


def test_a_matrix_that_scikit_bio_wrote(tmp_path):
    skbio.DistanceMatrix(DISTANCES.to_numpy(), IDS).write(str(tmp_path / "matrix"))
    pd.testing.assert_frame_equal(dmanova(tmp_path / "matrix", METADATA, FORMULA).table, EXPECTED)


def test_halves_that_were_rounded_a_step_apart(tmp_path):
    rounded = DISTANCES.round(4)
    rounded.iloc[5, 2] += 1e-4
    table = dmanova(saved(tmp_path, rounded.to_csv(float_format="%.4f")), METADATA, FORMULA).table
    assert list(table["r-squared"]) == pytest.approx(list(EXPECTED["r-squared"]), rel=1e-3)


@pytest.mark.parametrize("action", [sqrt_f, emanova, screen, frm])
def test_every_action_reads_them(tmp_path, action):
    files = saved(tmp_path, MATRICES["write.table"], "a"), saved(tmp_path, SHEETS["xlsx"], "b")
    options = {} if action is screen else {"formula": "body-site + âge in years"}
    options |= {"bootstraps": 0} if action is frm else {"method": "saddlepoint"}
    options |= {"labels": ["one"]} if action is emanova else {}
    found, clean = action(*files, **options), action(DISTANCES, METADATA, **options)
    pd.testing.assert_frame_equal(found.table, clean.table)


def test_files_of_different_kinds_are_merged(tmp_path):
    first = saved(tmp_path, METADATA.iloc[::-1, :2].to_csv(sep=";", decimal=","), "a")
    second = saved(tmp_path, workbook([[row[0], row[3]] for row in ROWS]), "b")
    pd.testing.assert_frame_equal(dmanova(DISTANCES, [first, second], FORMULA).table, EXPECTED)


@pytest.mark.parametrize(
    ("form", "remark"),
    [
        ("cp1252", "read as Windows-1252"),
        ("title", "from line 3, below its title"),
        ("semicolons", "'âge in years' was read as numeric, with '-"),
        ("xlsx after a cover sheet", "of which 'samples' was read"),
    ],
)
def test_each_guess_is_reported(tmp_path, form, remark):
    notes = dmanova(DISTANCES, saved(tmp_path, SHEETS[form]), FORMULA).notes
    assert any(remark in note.text for note in notes)


@pytest.mark.parametrize("name", ["Residual", "Total", "Model"])
def test_a_column_named_like_a_summary_row(name):
    table = dmanova(DISTANCES, METADATA.rename(columns={"C": name}), FORMULA[:-1] + name).table
    assert list(table.index[2:]) == [f"`{name}`", "Model", "Residual", "Total"]
    assert list(table["r-squared"]) == list(EXPECTED["r-squared"])


def test_a_subject_column_of_integers():
    numbered = METADATA.assign(subject=np.arange(24) // 2)
    lettered = numbered.assign(subject=[f"p{each}" for each in numbered["subject"]])
    tables = (dmanova(DISTANCES, m, "body-site", strata="subject") for m in (numbered, lettered))
    pd.testing.assert_frame_equal(*(each.table for each in tables))
    notes = dmanova(DISTANCES, numbered, "subject").notes
    assert any(note.warning and "write C(subject)" in note.text for note in notes)
