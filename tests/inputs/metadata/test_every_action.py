"""A sheet means the same beside a feature table as beside a distance matrix."""

import os
from threading import Thread

import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

from q2_dmanova import DmanovaError, dmanova, drivers
from q2_dmanova.inputs.ids import as_r_name
from tests.analyses.test_drivers import study
from tests.inputs.test_saved_files import like_r, saved, workbook

IDS = [f"{at:02}-a" for at in range(18)]
COUNTS, METADATA = (each.set_axis(IDS) for each in study(18, features=8))
COUNTS, METADATA = COUNTS + 1, METADATA[["group"]].rename_axis("tube")
DISTANCES = pd.DataFrame(
    squareform(pdist(COUNTS.div(COUNTS.sum(axis=1), axis=0), "braycurtis")), IDS, IDS
)


def later(first, sheet=METADATA):
    """Put another column before the IDs."""
    return sheet.reset_index().set_axis(pd.Index(first[: len(sheet)], name="subject"))


SUBJECTS = later([f"p{at // 2}" for at in range(18)])
READ = {
    "plain": [METADATA.to_csv()],
    "subjects first": [SUBJECTS.to_csv()],
    "gaps first": [later(["x", "y", *[""] * 16]).to_csv()],
    "groups first": [METADATA.reset_index()[["group", "tube"]].to_csv(index=False)],
    "a DataFrame": [SUBJECTS],
    "a workbook": [workbook([["subject", *SUBJECTS], *SUBJECTS.itertuples()], [["Notes"]])],
    "R's IDs": [like_r(METADATA.assign(day=1).rename(as_r_name))],
    "two sheets": [SUBJECTS[["tube"]].to_csv(), METADATA.to_csv()],
    "two sheets, numbered": [
        later(range(18)).to_csv(index_label="row"),
        later(range(20, 38))[["tube"]].to_csv(),
    ],
    "other samples repeat": [SUBJECTS.to_csv() + "q,blank,a\nq,blank,b\n"],
    "a gap": [SUBJECTS.assign(group=[None, *SUBJECTS["group"][1:]]).to_csv()],
    "a sample less": [SUBJECTS[1:].to_csv()],
}
REFUSED = {
    "an ID twice": [METADATA.to_csv() + "00-a,a\n"],
    "IDs in two columns": [SUBJECTS.assign(mate=IDS[::-1]).to_csv()],
    "no IDs": [SUBJECTS.drop(columns="tube").to_csv()],
}
TABLES = [COUNTS, COUNTS.T.assign(Total=COUNTS.sum())]


def given(folder, sheets):
    return [
        each if isinstance(each, pd.DataFrame) else saved(folder, each, f"sheet{at}")
        for at, each in enumerate(sheets)
    ]


@pytest.mark.parametrize("form", READ)
def test_a_sheet_gives_the_same_study(tmp_path, form):
    sheets = given(tmp_path, READ[form])
    expected = dmanova(DISTANCES, sheets, "group", ignore_missing_samples=True)
    for table in TABLES:
        found = drivers(table, sheets, "group", ignore_missing_samples=True)
        assert found.samples == expected.samples
        assert found.tables["terms"]["r-squared"].item() == pytest.approx(
            expected.table["r-squared"].iloc[0]
        )
        for result in (found, expected):
            assert ("left out 1 sample." in repr(result)) == (found.samples == 17)
        of_sheet = [
            [note for note in each.notes if note.text.startswith("The metadata file")]
            for each in (found, expected)
        ]
        assert of_sheet[0] == of_sheet[1]


@pytest.mark.parametrize("form", REFUSED)
def test_a_sheet_gives_the_same_refusal(tmp_path, form):
    sheets = given(tmp_path, REFUSED[form])
    with pytest.raises(DmanovaError) as expected:
        dmanova(DISTANCES, sheets, "group")
    for table in TABLES:
        with pytest.raises(DmanovaError) as found:
            drivers(table, sheets, "group")
        assert str(found.value) == str(expected.value)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs pipes")
def test_a_pipe_with_its_ids_in_a_later_column(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    Thread(target=pipe.write_text, args=[SUBJECTS.to_csv()], daemon=True).start()
    found, expected = (drivers(COUNTS, each, "group").table for each in (pipe, METADATA))
    pd.testing.assert_frame_equal(found, expected)
