"""`where` keeps what cutting the metadata by hand keeps, and can do nothing else."""

import pandas as pd
import pytest

import q2_dmanova
from q2_dmanova import DmanovaError, demo, dmanova
from q2_dmanova.inputs.metadata import where
from tests import studies
from tests.report.pages import checked_page

INPUTS = demo.BRAY_CURTIS, demo.METADATA


@pytest.mark.parametrize("action", ["dmanova", "sqrt_f", "emanova", "screen", "frm"])
def test_it_equals_cutting_the_metadata_by_hand(action):
    run, metadata = getattr(q2_dmanova, action), studies.throat()[1]
    options = {"formula": "smoking-status + age"} if action != "screen" else {}
    found = run(*INPUTS, where="[sex]='Male' AND age > 24", **options)
    cut = metadata[(metadata["sex"] == "Male") & (metadata["age"] > 24)]
    expected = run(INPUTS[0], cut, ignore_missing_samples=True, **options)
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert "dropped" not in found.tables


def test_the_report_says_what_was_kept(tmp_path):
    condition = "[sex]='Male' OR '<b>'='{x}'"
    page = checked_page(dmanova(*INPUTS, "age", where=condition), tmp_path)
    assert f"met the condition {condition} were" in page.text and "b" not in page.tags
    assert "'where' keeps 39 of the 60 samples" in page.text


def test_numbers_that_are_text_get_a_warning(throat):
    metadata = throat[1].assign(age=["NA", *map(str, throat[1]["age"][1:])])
    notes = dmanova(throat[0], metadata, "sex", where="age > 3").notes
    assert any(note.warning and "CAST([age] AS REAL)" in note.text for note in notes)


def test_plain_functions_are_allowed():
    condition = "replace(sex, 'M', 'W') = 'Wale' AND printf('%03d', age) > '024'"
    expected = dmanova(*INPUTS, "age", where="sex = 'Male' AND age > 24")
    assert dmanova(*INPUTS, "age", where=condition).table.equals(expected.table)


def test_one_slow_step_does_not_outlast_the_limit(monkeypatch):
    monkeypatch.setattr(where, "MOST_SECONDS", 0.5)
    slow = f"'{'a' * 50_000}'||a.age||b.age LIKE '%{'a' * 20_000}b'"
    with pytest.raises(DmanovaError, match="more work than its limit"):
        dmanova(*INPUTS, "age", where=f"(SELECT count(*) FROM metadata a, metadata b WHERE {slow})")


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("sex='male'", "keeps 0 of the 60 samples.*'sex' holds 'Female' and 'Male'"),
        ("age > 99", "'age' holds numbers from 20 to 61"),
        ("[sx]='Male'", "no column 'sx'. Did you mean 'sex'"),
        ("smoking-status='Smoker'", "square brackets"),
        ("sex = ", "cannot be used"),
        ("1; DROP TABLE metadata", "cannot be used"),
        ("1; ATTACH 'made.db' AS other; --", "cannot be used"),
        ("load_extension('x')", "the function 'load_extension'"),
        ("length(zeroblob(1e9))", "not authorized"),
        ("random() > 0", "not authorized to use the function 'random'"),
        ("(SELECT count(*) FROM sqlite_master)", "cannot be used"),
        ("(SELECT 1 FROM pragma_database_list)", "cannot be used"),
        (
            "(WITH RECURSIVE c(x) AS (SELECT 1 UNION SELECT x+1 FROM c) SELECT max(x) FROM c)",
            "used",
        ),
        ("(SELECT count(*) FROM " + ",".join(["metadata"] * 8) + ")", "more work than its limit"),
        ("sex" + "||sex" * 20_001, "past the limit"),
        ("length(replace(printf('%.9999999c', 'a'), 'a', printf('%.99c', 'b')))", "more work"),
        ("sex='\0'", "cannot be used"),
    ],
)
def test_refusals(tmp_path, monkeypatch, condition, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(where, "MOST_STEPS", 10**6)
    with pytest.raises(DmanovaError, match=message):
        dmanova(*INPUTS, "age", where=condition)
    assert not list(tmp_path.iterdir())
