import zipfile
from pathlib import Path

import biom
import numpy as np
import pandas as pd
import pytest
import qiime2
from qiime2.plugin import ValidationError
from qiime2.sdk import PluginManager

import q2_dmanova
from q2_dmanova import demo
from q2_dmanova.actions import ACTIONS
from q2_dmanova.report.stored import read_table
from tests import studies
from tests.equalities.untidy import assert_same, files, untidy

PLUGIN = PluginManager().plugins["dmanova"]
STORED = Path(__file__).parent / "stored"


def test_the_command_gives_a_valid_artifact_that_views_as_metadata(qiime, matrices, tmp_path):
    qiime(
        *["dmanova", "dmanova-table", "--i-distance-matrix", matrices["bray-curtis"]],
        *["--m-metadata-file", demo.METADATA, "--p-formula", demo.FORMULA, "--p-pairwise"],
        *["--o-table", tmp_path / "table.qza"],
    )
    assert "valid at level=max" in qiime("tools", "validate", tmp_path / "table.qza")
    artifact = qiime2.Artifact.load(str(tmp_path / "table.qza"))
    expected = q2_dmanova.dmanova(demo.BRAY_CURTIS, demo.METADATA, demo.FORMULA).table
    pd.testing.assert_frame_equal(artifact.view(pd.DataFrame), expected, rtol=1e-12)
    column = artifact.view(qiime2.Metadata).get_column("p-value")
    assert column.get_value("sex") == pytest.approx(expected.loc["sex", "p-value"])


def test_the_reference_values_through_the_command(qiime, matrices, tmp_path):
    common = ["--m-metadata-file", demo.METADATA, "--p-formula", demo.FORMULA, "--o-table"]
    qiime(
        *["dmanova", "emanova-table", "--i-distance-matrices", *matrices.values()],
        *["--p-method", "pearson3", "--p-powers", "0.125", "0.25", "0.5", "1", "2"],
        *["--p-labels", "g", "u", "b", *common, tmp_path / "e.qza"],
    )
    qiime(
        *["dmanova", "sqrt-f-table", "--i-distance-matrix", matrices["bray-curtis"]],
        *[*common, tmp_path / "s.qza"],
    )
    ensemble, root = (
        qiime2.Artifact.load(str(tmp_path / name)).view(pd.DataFrame).loc["smoking-status"]
        for name in ("e.qza", "s.qza")
    )
    assert ensemble["p-value"] == pytest.approx(0.002626817245, rel=1e-6)
    assert ensemble["best-matrix"] == "u"
    assert root["f"] == pytest.approx(1.59622224685, rel=1e-10)
    assert root["p-value"] == pytest.approx(0.0022, rel=0.05)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("action", ACTIONS)
def test_an_untidy_study_gives_what_python_does(action, tmp_path):
    study = untidy("cages", np.random.default_rng(0)).asking(labels=["one"])
    path, sheet = map(str, files(study, action, tmp_path))
    if ACTIONS[action].input.kind == "features":
        table = biom.Table(study.counts.to_numpy().T, study.counts.columns, study.counts.index)
        data = qiime2.Artifact.import_data("FeatureTable[Frequency]", table)
    else:
        data = qiime2.Artifact.import_data("DistanceMatrix", path)
    inputs = [data] if action == "emanova" else data, qiime2.Metadata.load(sheet)
    (artifact,) = PLUGIN.actions[f"{action}_table"](*inputs, **study.values(action))
    artifact.export_data(str(tmp_path / "out"))
    tables = {stem: each for stem, each in study.run(action).tables.items() if len(each)}
    written = {stem: read_table(tmp_path / "out" / f"{stem}.tsv", main=False) for stem in tables}
    assert_same(tables, written)


def test_a_table_with_several_rows_per_term_views_as_metadata(matrices):
    inputs = qiime2.Artifact.load(matrices["bray-curtis"]), qiime2.Metadata.load(str(demo.METADATA))
    (table,) = PLUGIN.actions["frm_table"](*inputs, "sex + age", bootstraps=0)
    table.validate()
    expected = q2_dmanova.frm(*inputs, "sex + age", bootstraps=0).table
    pd.testing.assert_frame_equal(table.view(pd.DataFrame), expected)
    viewed = table.view(qiime2.Metadata).to_dataframe()
    assert list(viewed["p-wald"]) == list(expected["p-wald"])


@pytest.mark.parametrize("name", ["=1+1", "#tag", "NA", "0111", "'-x"])
def test_names_come_back_as_typed(matrices, name):
    frame = qiime2.Metadata.load(str(demo.METADATA)).to_dataframe().rename(columns={"sex": name})
    matrix = qiime2.Artifact.load(matrices["bray-curtis"])
    (table,) = PLUGIN.actions["dmanova_table"](matrix, qiime2.Metadata(frame), f"`{name}`")
    assert table.view(pd.DataFrame).index[0] == name
    assert table.view(qiime2.Metadata).to_dataframe()["term"].iloc[0] == name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a header"),
        ("name\tdf\tp-value\nx\t1\t0.5\n", "needs the columns"),
        ("term\tdf\tp-value\nx\t1\n", "Row 2"),
        ("term\tdf\tp-value\nx\t1\t1.5\n", "not a probability"),
        ("term\tdf\tp-value\nx\tone\t0.5\n", "not a number"),
    ],
)
def test_a_faulty_table_is_not_imported(tmp_path, text, message):
    (tmp_path / "table.tsv").write_text(text)
    with pytest.raises(ValidationError, match=message):
        qiime2.Artifact.import_data(
            "AssociationTable", str(tmp_path / "table.tsv"), "AssociationTableFormat"
        )


def test_an_artifact_of_the_first_format_opens_whole():
    artifact = qiime2.Artifact.load(str(STORED / "format-1.qza"))
    artifact.validate()
    table = artifact.view(pd.DataFrame)
    assert list(table.index) == ["sex", "age", "smoking-status", "Model", "Residual", "Total"]
    assert table.loc["smoking-status", "f"] == pytest.approx(2.71054949755)
    assert artifact.view(qiime2.Metadata).get_column("n").get_value("age") == 60
    folder = artifact.view(artifact.format)
    files = {path.stem for path in Path(str(folder)).iterdir()}
    assert files == {"results", "pairwise", "dispersion", "notes"}


@studies.needs_shared
@pytest.mark.parametrize(
    ("study", "options"),
    [
        (
            "pd-mice",
            ["donor + genotype + days_post_transplant", "--p-strata", "mouse_id"],
        ),
        ("ecam", ["delivery + month", "--p-strata", "studyid", "--p-where", "month < 3"]),
    ],
)
def test_drivers_through_the_command(qiime, tmp_path, study, options):
    folder = studies.SHARED / study
    with zipfile.ZipFile(folder / "table.qza") as archive:  # it may be newer than this QIIME
        member = archive.extract(
            next(n for n in archive.namelist() if n.endswith(".biom")), tmp_path
        )
    table = qiime2.Artifact.import_data("FeatureTable[Frequency]", member)
    features = pd.Index(table.view(biom.Table).ids("observation"), name="Feature ID")
    lineages = pd.DataFrame({"Taxon": "k__B; p__P; g__G" + features.str[0]}, features)
    taxonomy = qiime2.Artifact.import_data("FeatureData[Taxonomy]", lineages)
    inputs = [
        "--i-table",
        table.save(str(tmp_path / "t")),
        "--i-taxonomy",
        taxonomy.save(str(tmp_path / "x")),
    ]
    inputs += ["--m-metadata-file", folder / "metadata.tsv", "--p-formula", *options]
    qiime("dmanova", "drivers", *inputs, "--o-visualization", tmp_path / "out.qzv")
    with zipfile.ZipFile(tmp_path / "out.qzv") as archive:
        found = studies.read(
            archive.open(next(n for n in archive.namelist() if n.endswith("/results.tsv")))
        )
    assert found["share"].notna().any() and found["taxon"].str.startswith("G").all()


def test_the_new_actions_tables_come_back_whole(matrices):
    metadata = qiime2.Metadata.load(str(demo.METADATA))
    counts = demo.counts().iloc[:, ::9] + 1
    table = biom.Table(counts.to_numpy().T, list(counts.columns), list(counts.index))
    for action, data in [
        ("sample_size", qiime2.Artifact.load(matrices["bray-curtis"])),
        ("drivers", qiime2.Artifact.import_data("FeatureTable[RelativeFrequency]", table.norm())),
    ]:
        (stored,) = PLUGIN.actions[f"{action}_table"](data, metadata, "smoking-status + age")
        stored.validate()
        expected = getattr(q2_dmanova, action)(data, metadata, "smoking-status + age").table
        pd.testing.assert_frame_equal(stored.view(pd.DataFrame), expected)
        assert stored.view(qiime2.Metadata).id_count == len(expected)


def test_a_warning_reaches_a_user_who_asked_for_no_output(matrices, recwarn):
    frame = qiime2.Metadata.load(str(demo.METADATA)).to_dataframe()
    frame["subject"] = [f"s{place // 2}" for place in range(len(frame))]
    matrix = qiime2.Artifact.load(matrices["bray-curtis"])
    (table,) = PLUGIN.actions["dmanova_table"](matrix, qiime2.Metadata(frame), "age")
    viewed = table.view(qiime2.Metadata).to_dataframe()
    assert viewed.columns[0] == "warning" and "repeated sampling" in viewed.iloc[0, 0]
    if shown := getattr(qiime2.core.exceptions, "RachisWarning", None):
        assert "repeated sampling" in str(recwarn.pop(shown).message)


def test_matrices_are_named_by_their_provenance(matrices):
    inputs = [
        qiime2.Artifact.load(matrices[name]) for name in ("bray-curtis", "unweighted-unifrac")
    ]
    (table,) = PLUGIN.actions["emanova_table"](
        inputs, qiime2.Metadata.load(str(demo.METADATA)), "sex"
    )
    assert table.view(pd.DataFrame)["best-matrix"].item() in ("Bray-Curtis", "unweighted UniFrac")
