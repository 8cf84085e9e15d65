"""What is typed arrives whole, and a job gives what the function does."""

import io
import uuid
import zipfile

import numpy as np
import pandas as pd
import pytest

import q2_dmanova
from q2_dmanova import demo
from tests import studies
from tests.galaxy import study

ODD_NAME = '../it\'s <b>"Bray"</b> é $(x).tsv'


@pytest.fixture(scope="module")
def form(history, tmp_path_factory):
    sheet = tmp_path_factory.mktemp("sheet") / "metadata.csv"
    study.metadata().to_csv(sheet)
    return {
        "distance_matrix": history.upload(demo.BRAY_CURTIS, ODD_NAME),
        "metadata": history.upload(sheet),
    }


def entries(values):
    return [{"value": each} for each in values]


def assert_same(job, result):
    found = studies.read(io.BytesIO(job.shown("results").content))
    numbers = ["df", "n", "r-squared", "p-value"]
    pd.testing.assert_frame_equal(
        found[numbers], result.table[numbers], check_dtype=False, check_index_type=False, rtol=1e-9
    )


def test_every_character_of_a_formula_and_a_condition_arrives(history, form):
    assert set("*:+-^|()[]'\"<>=%`") <= set(study.FORMULA + study.WHERE)
    typed = {"formula": study.FORMULA, "where": study.WHERE}
    more = {"more": {"missing_values": entries(study.MISSING)}}
    job = history.run("q2_dmanova_dmanova", form | typed | more)
    result = q2_dmanova.dmanova(
        demo.BRAY_CURTIS, study.metadata(), missing_values=study.MISSING, **typed
    )
    assert result.samples < 50 and result.settings.strata == ("run",)
    assert_same(job, result)


def test_a_list_and_empty_fields(history, form):
    typed = {"formula": "性別", "strata": entries(["run", "", "plate"]), "where": ""}
    job = history.run("q2_dmanova_dmanova", form | typed | {"figure_formats": ["pdf"]})
    assert_same(
        job, q2_dmanova.dmanova(demo.BRAY_CURTIS, study.metadata(), "性別", strata=["run", "plate"])
    )
    assert job.collection("tables")["levels"]["file_ext"] == "tabular"
    assert {each["file_ext"] for each in job.collection("figures").values()} == {"pdf"}
    assert job.shown("report", "pcoa-1.pdf").content.startswith(b"%PDF")


def test_an_artifact_beside_text_and_a_report_off_the_allow_list(history, form, tmp_path):
    with zipfile.ZipFile(artifact := tmp_path / "unifrac.qza", "w") as archive:
        root = uuid.uuid4()
        kind = "type: DistanceMatrix\nformat: DistanceMatrixDirectoryFormat"
        archive.writestr(f"{root}/VERSION", "QIIME 2\narchive: 5\nframework: 2022.11.1\n")
        archive.writestr(f"{root}/metadata.yaml", f"uuid: {root}\n{kind}\n")
        archive.write(demo.UNWEIGHTED_UNIFRAC, f"{root}/data/distance-matrix.tsv")
    matrices = [
        {"matrix": form["distance_matrix"]},
        {"matrix": history.upload(artifact), "label": "UniFrac | ü"},
    ]
    typed = {"distance_matrices": matrices, "metadata": form["metadata"], "formula": "性別"}
    job = history.run("q2_dmanova_emanova", typed)
    assert_same(job, q2_dmanova.emanova([demo.BRAY_CURTIS, artifact], study.metadata(), "性別"))
    page = job.shown("report")
    assert page.headers["content-type"].startswith("text/plain")
    text = page.content.decode()
    assert "allow-list" in text[:300] and "性別 is associated" in text[:600]
    assert "UniFrac | ü" in text and "&lt;b&gt;&#34;Bray&#34;&lt;/b&gt; X X(x)" in text


def test_a_refusal_is_all_that_the_history_shows(history, form):
    job = history.run("q2_dmanova_dmanova", form | {"formula": "smoking-statsu"})
    refusal = "The metadata has no column 'smoking-statsu'. Did you mean 'smoking-status'?"
    assert job.ended()["state"] == "error"
    assert job.dataset("report")["misc_info"].strip() == f"Error: {refusal}"


def test_from_counts_to_a_figure_of_ones_own(history, form):
    counts = {"table": history.upload(demo.COUNTS), "phylogeny": history.upload(demo.TREE)}
    made = history.run("q2_dmanova_distances", counts | {"metric": "weighted-unifrac"})
    found = studies.read(io.BytesIO(made.shown("results").content))
    expected = q2_dmanova.distances(demo.COUNTS, demo.TREE, metric="weighted-unifrac")
    np.testing.assert_allclose(found, expected)

    looks = {
        "display_names": entries(["性別::Sex <&>"]),
        "colors": entries(["性別::Male::#112233"]),
    }
    typed = {"metadata": form["metadata"], "formula": "性別", "ordinations": ["nmds"]}
    more = {"more": looks | {"outline": "hull", "shape_by": "body site"}}
    job = history.run("q2_dmanova_beta_diversity", counts | typed | more)
    figure = job.shown("report", "nmds-1.svg").content.decode()
    assert "#112233" in figure and "Sex &lt;&amp;&gt;" in figure and "body site" in figure
