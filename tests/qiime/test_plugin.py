import zipfile

import numpy as np
import pandas as pd
import pytest
import qiime2
import skbio
from qiime2.sdk import PluginManager, usage

import q2_dmanova
from q2_dmanova import demo
from q2_dmanova.actions import EVERY_ACTION
from q2_dmanova.inputs.metadata.source import load_metadata
from q2_dmanova.inputs.metadata.where import meeting
from q2_dmanova.qiime.usage import _counts
from tests import studies

PLUGIN = PluginManager().plugins["dmanova"]
EXAMPLES = [(name, key) for name, action in PLUGIN.actions.items() for key in action.examples]


def table_in(path, name="results.tsv"):
    with zipfile.ZipFile(path) as archive:
        files = {each.split("/", 1)[1]: each for each in archive.namelist()}
        assert "data/index.html" in files
        return studies.read(archive.open(files[f"data/{name}"]))


def text_in(path, name):
    with zipfile.ZipFile(path) as archive:
        member = next(each for each in archive.namelist() if each.endswith(f"/data/{name}"))
        return archive.read(member).decode()


def readable(path, folder):
    """QIIME refuses an archive newer than itself, so such a matrix is imported afresh."""
    try:
        qiime2.Artifact.load(str(path))
    except ValueError as error:
        assert "cannot interpret archive version" in str(error)
        with zipfile.ZipFile(path) as archive:
            member = next(n for n in archive.namelist() if n.endswith("data/distance-matrix.tsv"))
            imported = qiime2.Artifact.import_data(
                "DistanceMatrix", archive.extract(member, folder)
            )
        return imported.save(str(folder / path.name))
    return str(path)


def moving_pictures(release):
    folder = studies.SHARED / f"moving-pictures-{release}"
    return sorted(folder.glob("*.qza")), folder / "sample-metadata.tsv"


RELEASES = [("2018.6", "BodySite + Subject"), ("2023.7", "body-site + subject")]


@studies.needs_shared
@pytest.mark.parametrize(("release", "formula"), RELEASES)
@pytest.mark.filterwarnings("ignore:.*looks like subjects that were sampled repeatedly")
def test_moving_pictures_by_the_api(tmp_path, release, formula):
    paths, metadata = moving_pictures(release)
    assert len(paths) == 4
    for path in paths:
        expected = q2_dmanova.dmanova(path, metadata, formula).table["p-value"]
        assert expected.iloc[0] < 1e-4
        matrix = qiime2.Artifact.load(readable(path, tmp_path))
        (report,) = PLUGIN.actions["dmanova"](matrix, qiime2.Metadata.load(str(metadata)), formula)
        found = table_in(report.save(str(tmp_path / "api")))["p-value"]
        pd.testing.assert_series_equal(found, expected)


@studies.needs_shared
@pytest.mark.parametrize(("release", "formula"), RELEASES)
def test_moving_pictures_by_the_command(qiime, tmp_path, release, formula):
    (path, *_), metadata = moving_pictures(release)
    qiime(
        *["dmanova", "dmanova", "--i-distance-matrix", readable(path, tmp_path)],
        *["--m-metadata-file", metadata, "--p-formula", formula],
        *["--o-visualization", tmp_path / "command.qzv"],
    )
    expected = q2_dmanova.dmanova(path, metadata, formula).table["p-value"]
    pd.testing.assert_series_equal(table_in(tmp_path / "command.qzv")["p-value"], expected)


def test_an_adonis_command_line_runs(qiime, matrices, tmp_path):
    qiime(
        *["dmanova", "dmanova", "--i-distance-matrix", matrices["bray-curtis"]],
        *["--m-metadata-file", demo.METADATA, "--p-formula", "sex+age+smoking-status"],
        *["--p-permutations", "999", "--p-n-jobs", "2", "--o-visualization", tmp_path / "out.qzv"],
    )
    assert table_in(tmp_path / "out.qzv").loc["smoking-status", "f"] == pytest.approx(2.71054949755)


@pytest.mark.parametrize(
    ("formula", "change", "cause"),
    [
        ("sx", {}, "Did you mean 'sex'?"),
        ("day", {}, "holds dates"),
        ("age", {"\t0.0\t": "\t0.5\t"}, "The diagonal must be zero"),
        ("age", {"ESC_1.3_OPL": "esc_1.3_opl"}, "by upper and lower case"),
    ],
)
def test_an_error_reads_the_same(qiime, tmp_path, formula, change, cause):
    distances, metadata = studies.throat()
    text = distances.to_csv(sep="\t")
    for old, new in change.items():
        text = text.replace(old, new)
    (tmp_path / "distance-matrix.tsv").write_text(text)
    matrix = qiime2.Artifact.import_data("DistanceMatrix", str(tmp_path))
    metadata["day"] = pd.date_range("2020-01-01", periods=60).astype(str)
    metadata.to_csv(tmp_path / "metadata.tsv", sep="\t", index_label="id")
    with pytest.raises(q2_dmanova.DmanovaError) as refusal:
        q2_dmanova.dmanova(matrix, tmp_path / "metadata.tsv", formula)
    output = qiime(
        *["dmanova", "dmanova", "--i-distance-matrix", matrix.save(str(tmp_path / "matrix"))],
        *["--m-metadata-file", tmp_path / "metadata.tsv", "--p-formula", formula],
        *["--o-visualization", tmp_path / "out.qzv"],
        status=1,
    )
    assert cause in str(refusal.value)
    assert str(refusal.value) in " ".join(output.split())
    assert not (tmp_path / "out.qzv").exists()


def test_the_function_takes_qiimes_objects_and_types_columns_alike(matrices, tmp_path):
    metadata = studies.throat()[1].assign(visit=[1, 2, 3] * 20)
    metadata["age"] = ["not provided", *metadata["age"][1:]]
    header, *rows = metadata[["age", "visit"]].to_csv(sep="\t", index_label="id").splitlines()
    (tmp_path / "md.tsv").write_text("\n".join([header, "#q2:types\t\tcategorical", *rows]))
    objects = (
        qiime2.Artifact.load(matrices["bray-curtis"]),
        qiime2.Metadata.load(str(tmp_path / "md.tsv")),
    )
    table = q2_dmanova.dmanova(*objects, "age + visit").table
    assert list(table["df"][:2]) == [1, 2]
    files = matrices["bray-curtis"], tmp_path / "md.tsv"
    pd.testing.assert_frame_equal(table, q2_dmanova.dmanova(*files, "age + visit").table)


def test_numbers_that_qiime_calls_categorical_are_pointed_out(matrices, tmp_path):
    metadata = studies.throat()[1].assign(stage=[1, 2, 3, 4, "NA"] * 12, doses=["1,2", "2,3"] * 30)
    metadata.to_csv(tmp_path / "md.tsv", sep="\t", index_label="id")
    inputs = matrices["bray-curtis"], qiime2.Metadata.load(str(tmp_path / "md.tsv"))
    warnings = [n.text for n in q2_dmanova.dmanova(*inputs, "stage + doses").notes if n.warning]
    assert all(any(f"write C({name})" in w for w in warnings) for name in ("stage", "doses"))


@pytest.mark.parametrize(
    "condition",
    [
        "[smoking-status]='Smoker' AND age BETWEEN 25 AND 45",
        "code > 3",
        "code = 2",
        "dose > '9'",
        "dose IS NULL OR mixed < 20",
        "[sample-id] LIKE 'esc_1.1%' -- a comment",
        "SEX IN (SELECT sex FROM metadata WHERE age = (SELECT max(age) FROM metadata))",
    ],
)
def test_where_keeps_the_samples_that_qiime_keeps(tmp_path, condition):
    metadata = studies.throat()[1][["smoking-status", "age", "sex"]]
    columns = {
        "code": [2, 10, 30, 4] * 15,
        "dose": [5, 11, None] * 20,
        "mixed": [3, 100, "NA"] * 20,
    }
    header, *rows = (
        metadata.assign(**columns).to_csv(sep="\t", index_label="sample-id").splitlines()
    )
    (tmp_path / "md.tsv").write_text("\n".join([header, "#q2:types\t\t\t\tcategorical", *rows]))
    theirs = qiime2.Metadata.load(str(tmp_path / "md.tsv"))
    for source in (theirs, tmp_path / "md.tsv"):
        sheet = load_metadata(source)
        assert (
            set(sheet.frame.index[meeting(sheet, condition)[0]])
            == theirs.get_ids(condition)
            != set()
        )


def test_a_list_of_metadata_and_an_artifact(matrices):
    if "SampleData[AlphaDiversity]" not in PluginManager().artifact_classes:
        pytest.skip("needs the real q2-types")
    metadata = studies.throat()[1].rename_axis("id")
    alpha = qiime2.Artifact.import_data("SampleData[AlphaDiversity]", metadata["age"])
    sheets = [qiime2.Metadata(metadata[["sex"]].astype(object)), alpha]
    found = q2_dmanova.dmanova(matrices["bray-curtis"], sheets, "sex + age").table
    pd.testing.assert_frame_equal(found, q2_dmanova.dmanova(*studies.throat(), "sex + age").table)


def test_matrices_are_labelled_by_their_keys_where_qiime_has_them(matrices):
    loaded = {name[:4]: qiime2.Artifact.load(path) for name, path in matrices.items()}
    inputs = qiime2.Metadata.load(str(demo.METADATA)), "sex"
    run = PLUGIN.actions["emanova_table"]
    best = run(list(loaded.values()), *inputs).table.view(pd.DataFrame)["best-matrix"].iloc[0]
    by_provenance = ["generalized UniFrac", "unweighted UniFrac", "Bray-Curtis"]
    assert best in by_provenance
    if hasattr(qiime2.plugin, "Collection"):
        keyed = run(loaded, *inputs).table.view(pd.DataFrame)["best-matrix"].iloc[0]
        assert keyed == list(loaded)[by_provenance.index(best)]


@pytest.mark.parametrize(("action", "example"), EXAMPLES)
def test_usage_examples(action, example):
    use = usage.ExecutionUsage()
    PLUGIN.actions[action].examples[example](use)
    assert len(use.render()) >= 3


@pytest.mark.parametrize("name", EVERY_ACTION)
def test_every_action_has_citations_an_example_and_help(name):
    action = PLUGIN.actions[name]
    assert action.citations and action.examples
    assert all(spec.has_description() for spec in action.signature.signature_order.values())


def test_from_a_table_and_a_tree_by_the_command(qiime, tmp_path):
    table = _counts().save(str(tmp_path / "table"))
    tree = qiime2.Artifact.import_data("Phylogeny[Rooted]", str(demo.TREE)).save(
        str(tmp_path / "t")
    )
    inputs = ["--i-table", table, "--i-phylogeny", tree]
    matrix, report = tmp_path / "m.qza", tmp_path / "r.qzv"
    qiime(
        "dmanova",
        "distances",
        *inputs,
        "--p-metric",
        "weighted-unifrac",
        "--o-distance-matrix",
        matrix,
    )
    expected = q2_dmanova.distances(demo.COUNTS, demo.TREE, metric="weighted-unifrac")
    np.testing.assert_allclose(
        qiime2.Artifact.load(str(matrix)).view(skbio.DistanceMatrix).data, expected
    )
    qiime(
        *["dmanova", "beta-diversity", *inputs, "--m-metadata-file", demo.METADATA],
        *["--p-formula", "sex", "--p-metrics", "jaccard", "unweighted-unifrac"],
        *["--p-ordinations", "nmds", "--p-display-names", "sex::Male::Men", "--p-outline", "hull"],
        *["--p-colors", "sex::Male::#112233", "--p-shape-by", "smoking-status"],
        *["--o-visualization", report],
    )
    assert list(table_in(report).loc["sex", "metric"]) == ["jaccard", "unweighted-unifrac"]
    assert all(each in text_in(report, "nmds-1.svg") for each in ["Men", "#112233", "Smoker"])


def test_a_later_report_reads_the_depth_from_the_provenance(tmp_path):
    taxa = pd.Series(
        ["k__B; o__Chloroplast", "k__B; o__X"] * 428, list(demo.counts()), name="Taxon"
    )
    taxa.rename_axis("Feature ID").to_csv(tmp_path / "taxonomy.tsv", sep="\t")
    taxonomy = qiime2.Artifact.import_data("FeatureData[Taxonomy]", str(tmp_path))
    options = {"exclude_taxa": ["chloroplast"], "metric": "jaccard", "scaling": "rarefy"}
    (matrix,) = PLUGIN.actions["distances"](_counts(), taxonomy=taxonomy, **options)
    (report,) = PLUGIN.actions["dmanova"](matrix, qiime2.Metadata.load(str(demo.METADATA)), "sex")
    page = text_in(report.save(str(tmp_path / "report")), "index.html")
    depth = (
        q2_dmanova.beta_diversity(
            demo.COUNTS,
            demo.METADATA,
            "sex",
            taxonomy=taxa,
            exclude_taxa="chloroplast",
            scaling="rarefy",
        )
        .recipes[0]
        .depth
    )
    assert f"chloroplast were removed. Samples were rarefied to {depth} reads" in page
    assert "the Jaccard distances" in page


def test_drivers_keeps_the_places_of_its_released_arguments():
    assert list(PLUGIN.actions["drivers"].signature.signature_order)[:6] == [
        *("table", "metadata", "formula", "taxonomy", "strata", "metric")
    ]
