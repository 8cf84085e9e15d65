"""Few messages, a methods paragraph that is true of its run, and words that a biologist knows."""

import io
import re
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import q2_dmanova
from q2_dmanova import demo, dmanova, drivers, emanova, screen
from q2_dmanova.actions import ACTIONS
from q2_dmanova.inputs.matrices.names import distance_name
from q2_dmanova.record import Replicates, Units
from q2_dmanova.report.citations import _entries, citations
from q2_dmanova.report.words.methods import methods_paragraph
from q2_dmanova.report.words.replicates import tested as in_words
from tests import studies
from tests.analyses.test_drivers import study
from tests.report.pages import checked_page

THROAT = demo.BRAY_CURTIS, demo.METADATA


def trial():
    """Twenty subjects in two arms, at four visits."""
    distances, metadata = studies.synthetic(80, effect=0.5)
    subject = np.arange(80) // 4
    return distances, metadata.assign(subject=subject, arm=subject % 2, week=np.arange(80) % 4)


SOUND = {
    **{name: (name, THROAT, {"formula": demo.FORMULA}) for name in ACTIONS},
    **{
        name: (name, (demo.COUNTS, demo.METADATA), {"formula": demo.FORMULA})
        for name in ["drivers", "beta_diversity"]
    },
    "pairs": ("dmanova", THROAT, {"formula": "sex * smoking-status", "pairwise": True}),
    "where": ("dmanova", THROAT, {"formula": "smoking-status", "where": "sex='Male'"}),
    "a few gaps": ("dmanova", THROAT, {"formula": "smoking-status + age", "missing_values": 24}),
    "a strong effect": ("dmanova", studies.synthetic(90, effect=2), {"formula": "group + site"}),
    **{
        f"{name} of a trial": (name, trial(), {"formula": "C(arm) + week", "strata": "subject"})
        for name in ["dmanova", "sqrt_f", "frm"]
    },
}


@pytest.mark.parametrize("case", SOUND)
def test_a_sound_study_has_no_message(case):
    action, inputs, values = SOUND[case]
    result = ACTIONS[action].run(*inputs, values | {"bootstraps": 19})
    assert result.messages == [] and not re.search("^(Note|Warning):", repr(result), re.M)
    assert "<table>" in result._repr_html_() and 'class="warning"' not in result._repr_html_()


def test_a_warning_heads_the_report_and_goes_when_its_advice_is_taken(tmp_path):
    result = dmanova(*trial(), "C(arm)")
    (warning,) = result.messages
    text = checked_page(result, tmp_path).text
    assert "'strata'" in warning.text and text.index(warning.text) < text.index("Sum of squares")
    assert not dmanova(*trial(), "C(arm)", strata="subject").messages


def paragraph(result):
    return methods_paragraph(result)[0]


def artifact(action):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("id/provenance/action/action.yaml", action)
        earlier = "    parameters:\n    -   metric: weighted_unifrac\n"
        archive.writestr(f"id/provenance/artifacts/{'0' * 36}/action/action.yaml", earlier)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "action", "expected"),
    [
        ("bray_curtis_distance_matrix.tsv.gz", "", "Bray-Curtis"),
        ("gut-unweighted-unifrac.tsv", "", "unweighted UniFrac"),
        ("Hellinger.tsv", "", "Hellinger"),
        ("dist.tsv", "", ""),
        ("a.qza", "    output-name: jaccard_distance_matrix\n", "Jaccard"),
        ("a.qza", "    action: beta\n    parameters:\n    -   metric: canberra\n", "Canberra"),
        ("a.qza", f"    inputs:\n    -   distance_matrix: {'0' * 36}\n", "weighted UniFrac"),
    ],
)
def test_the_name_of_a_distance(tmp_path, name, action, expected):
    (tmp_path / name).write_bytes(artifact(action) if action else b"")
    assert distance_name(tmp_path / name) == expected


def test_the_paragraph_names_the_distance_and_the_version(small):
    assert "the Bray-Curtis distances between 60" in paragraph(dmanova(*THROAT, "age"))
    said = paragraph(dmanova(*small, "age", distance_name="{my} distance"))
    assert "the {my} distance between" in said and q2_dmanova.__version__ in said
    assert "the a and b distances" in paragraph(
        emanova([small[0]] * 2, small[1], "age", labels=["a", "b"])
    )


def test_the_paragraph_of_drivers_is_true_of_its_run():
    counts, metadata = study(18, features=8)
    found = paragraph(drivers(counts, metadata, "group"))
    assert "Each of the 8 features was tested" in found and "counted as p = 1" not in found
    assert "claimed only" not in found and "The distance is a sum" in found
    nothing = paragraph(drivers(demo.COUNTS, demo.METADATA, "age"))
    assert "No term had" in nothing and "jackknife" not in nothing and "Q-values" not in nothing


def test_the_paragraph_of_a_screen_is_true_of_its_run():
    said = paragraph(screen(*THROAT, columns="age"))
    assert "age was tested on its own." in said and "Plots" not in said and "plotted" not in said


def test_two_works_of_one_year_are_told_apart(monkeypatch):
    known = _entries()
    monkeypatch.setitem(known, "again", known["chen2022dmanova"] | {"title": "Another"})
    works = citations(["chen2022dmanova", "bu_emanova", "again"]).values()
    assert [each.short for each in works] == [
        "Chen and Zhang 2022a",
        "Bu et al. preprint",
        "Chen and Zhang 2022b",
    ]
    assert all("doi:" in each.full for each in works)


def test_a_screen_ranks_by_omega_squared_and_marks_copies(throat, tmp_path):
    distances, metadata = throat
    smokes = (metadata["smoking-status"] == "Smoker") * 1
    result = screen(distances, metadata.assign(smokes=smokes, born=2009 - metadata["age"]))
    copies = result.table["copy-of"]
    assert dict(copies[copies != ""]) == {"smokes": "smoking-status", "born": "age"}
    text = checked_page(result, tmp_path).text
    assert text.index("smokesa copy of smoking-status") < text.index("respiratory-disease")
    assert repr(result).splitlines()[1].startswith("smoking-status")


def test_a_trend_rises_or_falls(tmp_path):
    counts, metadata = study(18, features=8)
    months = pd.DataFrame({"month": counts["f0"] / counts.sum(axis=1)}, metadata.index)
    result = drivers(counts, months, "month")
    for text in [repr(result), checked_page(result, tmp_path).text]:
        assert "rises with month" in text and "high month" not in text


@pytest.mark.parametrize(
    ("cell", "fields", "words"),
    [
        ("across 6 cage_id", {"units": Units("cage_id", 6)}, "across 6 cages (cage_id)"),
        ("within mouse", {"units": Units("mouse", 9), "across": False}, "within each mouse"),
        (
            "across 12 mouse within pen",
            {"units": Units("mouse", 12), "blocks": Units("pen", 3)},
            "across 12 mice within each pen",
        ),
        (
            "across and within 9 xyz",
            {"units": Units("xyz", 9), "within": True},
            "across and within 9 units of xyz",
        ),
        (
            "across 60 samples, allowing for day",
            {"units": Units("", 60), "nearby": ("day",)},
            "across 60 samples, allowing for day",
        ),
    ],
)
def test_replicates_in_words(cell, fields, words):
    term = SimpleNamespace(replicates=Replicates("mixed", **fields))
    assert in_words(SimpleNamespace(terms=[term])) == {cell: words}


@pytest.mark.parametrize(
    "action", [each for each in ACTIONS.values() if each.methods], ids=lambda a: a.name
)
def test_the_help_for_method_names_just_the_actions_own(action):
    (method,) = (each for each in action.parameters if each.name == "method")
    assert {*re.findall(r"'(\w+)'", method.help)} - {"strata", "nearby"} == {*action.methods}
