"""Trees as users have them."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import skbio
from hypothesis import given
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, distances
from q2_dmanova.inputs.trees import source
from tests import dense_distances as dense

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TABLE = pd.DataFrame(
    [[5, 0, 1, 0], [0, 3, 3, 0], [1, 0, 0, 7], [2, 2, 0, 1]],
    list("wxyz"),
    ["a_1", "b 2", "it's", "d"],
)
PLAIN = "((a_1:1,'b 2':2):0.5,('it''s':3,d:0.25):1.5);"


def unifrac(text, folder, table=TABLE, metric="unweighted-unifrac", **options):
    (path := folder / "tree").write_bytes(text if isinstance(text, bytes) else text.encode())
    return distances(table, path, metric=metric, **options)


@pytest.mark.parametrize(
    "text",
    [
        "((a_1:1,b_2:2):0.5,(it's:3,d:0.25):1.5)",
        "(('a 1':1,'b 2':2)0.98:0.5,(\"it's\":3,d:2.5e-1)95/100:1.5)root:7;",
        "[&R] ((a_1[&x=(1,2)]:1,b_2:2[it's])'k__A; p__(B):c':0.5,('it''s':3,d:0.25):1.5);",
        "(\r\n  (a_1 : 1, b_2 : 2) : 0.5,\r\n  ((it's:1,x:9):2, d:0.25):1.5\r\n);\r\n",
        "#NEXUS\nbegin trees;\n translate 1 a_1, 2 'b 2', 3 'it''s', 4 d;\n"
        " tree one = [&R] ((1:1,2:2):0.5,(3:3,4:0.25):1.5);\nend;\n",
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-8-sig"),
        gzip.compress(PLAIN.encode(), mtime=0),
    ],
)
def test_one_tree_in_many_spellings(text, tmp_path):
    found = unifrac(text, tmp_path)
    assert found.loc["w", "x"] == pytest.approx(3 / 8) and found.attrs["notes"] == []
    pd.testing.assert_frame_equal(found, unifrac(PLAIN, tmp_path))


def test_an_object_whose_underscores_became_spaces(tmp_path):
    tree = skbio.TreeNode.read(io.StringIO(PLAIN))
    found = distances(TABLE, tree, metric="unweighted-unifrac")
    pd.testing.assert_frame_equal(found, unifrac(PLAIN, tmp_path))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("((a_1:1,b_2:2):1,x:1);", "lacks 2 features of 4: 'it's' and 'd'"),
        ("((p:1,q:2):1,x:1);", "none of the table's features"),
        (PLAIN[:-8], "cut short"),
        (PLAIN * 2, "more than one tree"),
        (PLAIN.replace("d:", "a_1:1,d:"), "several tips named 'a_1'"),
        (PLAIN.replace("0.25", "far"), "'far' as the length"),
        (PLAIN.replace("d:", "d(x):"), "has '\\(' after 'd'"),
        (PLAIN[:-1] + ",e);", "goes on after"),
        (">a\nACGT", "not a tree in Newick"),
    ],
)
def test_refusals(text, cause, tmp_path):
    with pytest.raises(DmanovaError, match=cause):
        unifrac(text, tmp_path)


def test_features_that_the_tree_lacks_can_be_left_out(tmp_path):
    text = "((a_1:1,b_2:2):1,d:1);"
    found = unifrac(text, tmp_path, ignore_missing_features=True)
    np.testing.assert_array_equal(found, unifrac(text, tmp_path, TABLE.drop(columns="it's")))
    assert "not in the tree: 'it's'" in found.attrs["notes"][0]


@pytest.mark.parametrize(
    ("text", "same", "said"),
    [
        (PLAIN.replace(":0.5", ""), PLAIN.replace("0.5", "0"), "1 branch with no length"),
        (PLAIN.replace("0.5", "-0.1"), PLAIN.replace("0.5", "0"), "a negative length"),
        ("((a_1,b_2),(it's,d));", "((a_1:1,b_2:1):1,(it's:1,d:1):1);", "each branch counted as 1"),
    ],
)
def test_faulty_lengths_are_named(text, same, said, tmp_path):
    found = unifrac(text, tmp_path)
    np.testing.assert_allclose(found, unifrac(same, tmp_path))
    assert said in found.attrs["notes"][0]


@given(st.integers(0, 1000))
def test_an_unrooted_tree_is_rooted_as_scikit_bio_does(tmp_path, seed):
    table, tree = dense.untidy_table(6, 5 + seed % 20, seed)
    inner = list(tree.non_tips())
    unrooted = tree.root_at(inner[seed % len(inner)])
    found = unifrac(str(unrooted), tmp_path, table)
    members = dense.branches(tree.root_at_midpoint(), table.columns)
    np.testing.assert_allclose(
        found, dense.distances("unweighted-unifrac", table, members), atol=1e-9
    )
    assert "midpoint" in found.attrs["notes"][0] and "midpoint" in found.attrs["methods"]


@pytest.mark.parametrize(("kind", "rerooted"), [("Rooted", False), ("Unrooted", True)])
def test_an_artifact_says_whether_it_is_rooted(kind, rerooted, tmp_path):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("id/metadata.yaml", f"type: Phylogeny[{kind}]\n")
        archive.writestr("id/data/tree.nwk", "(a_1:1,b_2:2,(it's:9,d:0.25):1.5);")
    assert ("midpoint" in unifrac(content.getvalue(), tmp_path).attrs["methods"]) == rerooted


def test_a_ladder_of_a_hundred_thousand_tips(tmp_path):
    size = 100_000
    text = "(" * (size - 1) + "t0:1" + "".join(f",t{at}:1):1" for at in range(1, size)) + ";"
    table = pd.DataFrame(np.eye(3), list("xyz"), ["t0", "t1", f"t{size - 1}"])
    found = unifrac(text, tmp_path, table, "weighted-unifrac")
    assert (found.loc["x", "y"], found.loc["x", "z"]) == (2, size)


def test_a_tree_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MOST_NODES", 5)
    monkeypatch.setattr(source, "parse_newick", None)
    with pytest.raises(DmanovaError, match="limit of 5 nodes"):
        unifrac(PLAIN, tmp_path)
