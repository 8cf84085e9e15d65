"""Every layout gives the distances that QIIME's does, and its faults and limits are named."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, dmanova
from tests import studies
from tests.inputs.matrices.test_source import load, written

CASES = studies.REFERENCE / "cases"


def lines(rows, separator="\t"):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def named(d, part=lambda at: slice(None)):
    return [[name, *d.iloc[at, part(at)]] for at, name in enumerate(d.index)]


def pairs(d, every=False):
    places = [(i, j) for i in range(len(d)) for j in range(len(d) if every else i)]
    return [[d.index[i], d.index[j], d.iloc[i, j]] for i, j in places]


def lower(d, extra=0):
    return d.where(np.tri(len(d), k=extra - 1, dtype=bool))


def wrapped(d):
    rows = [[f"{name:<10}", *(f"{v:.4f}" for v in values)] for name, *values in named(d)]
    return f"   {len(d)}\n" + lines([p for r in rows for p in (r[:3], ["", *r[3:]])], "  ")


LAYOUTS = {
    "PHYLIP square": lambda d: lines([[len(d)], *named(d)]),
    "PHYLIP with spaces": lambda d: lines([[len(d)], *named(d)], " "),
    "PHYLIP wrapped": wrapped,
    "mothur lower": lambda d: lines([[len(d)], *named(d, slice)]),
    "mash triangle": lambda d: lines([["", len(d)], *named(d, slice)]),
    "PHYLIP lower with diagonal": lambda d: lines([[len(d)], *named(d, lambda i: slice(i + 1))]),
    "PHYLIP upper": lambda d: lines([[len(d)], *named(d, lambda i: slice(i + 1, None))]),
    "bare lower": lambda d: lines(named(d, slice)),
    "bare square": lambda d: lines(named(d)),
    "pairs": lambda d: lines(pairs(d), " "),
    "pairs with a header": lambda d: lines([["a", "b", "distance"], *pairs(d, True)], ","),
    "pairs from R": lambda d: pd.DataFrame(pairs(d, True), columns=["V1", "V2", "x"]).to_csv(),
    "mash dist": lambda d: lines([[*row, 0, "9/1000"] for row in pairs(d, True)]),
    "mash table": lambda d: d.to_csv(sep="\t", index_label="#query"),
    "usearch square": lambda d: d.to_csv(sep="\t", index_label=str(len(d))),
    "lower": lambda d: lower(d).to_csv(),
    "lower with diagonal": lambda d: lower(d, 1).to_csv(sep=";", decimal=",", na_rep="NA"),
    "upper": lambda d: lower(d).T.to_csv(sep="\t", index_label="##Names", na_rep="-"),
    "no row names": lambda d: d.to_csv(index=False),
    "comments": lambda d: "#Samples: all\n\n  # by\tus\t!\n" + d.to_csv(sep="\t") + "# end\n",
    "title": lambda d: "Bray-Curtis distances of my study\n\n" + d.to_csv(sep="\t"),
    "padded title": lambda d: "Bray-Curtis" + "," * len(d) + "\n" + d.to_csv(),
    "declared separator": lambda d: "sep=|\n" + d.to_csv(sep="|"),
    "rows in another order": lambda d: d.iloc[::-1].to_csv(sep="\t"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=25)
@given(size=st.integers(4, 12), seed=st.integers(0, 999), prefix=st.sampled_from(["s", "é-", ""]))
def test_a_layout_reads_back(tmp_path, layout, size, seed, prefix):
    generator = np.random.default_rng(seed)
    half = np.triu(generator.integers(1, 10_001, (size, size)) / 10_000, 1)
    ids = [f"{prefix}{number}" for number in 2 + generator.permutation(30)[:size]]
    distances = pd.DataFrame(half + half.T, ids, ids)
    found, values = load(written(tmp_path, LAYOUTS[layout](distances)))
    assert sorted(found) == sorted(ids)
    assert np.array_equal(values, distances.loc[found, found])


@pytest.mark.parametrize(
    "file",
    [
        "phylip-matrix/lower.dist",
        "phylip-matrix/square.dist",
        "pairs-and-triangles/pairs.tsv",
        "pairs-and-triangles/triangle.csv",
        "no-row-names/distance.csv",
    ],
)
def test_a_named_case_gives_the_table_of_qiimes_layout(file):
    folder = (CASES / file).parent
    table = dmanova(CASES / file, folder / "metadata.tsv", "group").table
    assert table.loc["group", "f"] == pytest.approx(1.873, abs=5e-4)
    expected = dmanova(folder / "dist.tsv", folder / "metadata.tsv", "group").table
    pd.testing.assert_frame_equal(table, expected)


@pytest.mark.parametrize(
    ("file", "how"),
    [
        ("pairs-and-triangles/similarity.tsv", "1 - s / 100"),
        ("no-row-names/similarity.csv", "1 - s"),
    ],
)
def test_similarities_are_named(file, how):
    with pytest.raises(DmanovaError, match=f"holds similarities.* {how}.$"):
        load(CASES / file)


def test_identities_without_a_diagonal_get_a_warning(tmp_path, small):
    path = written(tmp_path, LAYOUTS["mothur lower"](100 - 20 * small[0]))
    (note,) = dmanova(path, small[1], "group", method="permutation").notes[:1]
    assert note.warning and "percent identities" in note.text


def test_strict_phylip_names_and_those_that_r_rewrote(tmp_path):
    text = "3\nMouse 1     0.0 0.5 0.2\nMouse 2     0.5 0.0 0.3\nRat a       0.2 0.3 0.0\n"
    assert load(written(tmp_path, text))[0] == ["Mouse 1", "Mouse 2", "Rat a"]
    text = ",X1.a,b,X3\n1-a,0,1,2\nb,1,0,3\n3,2,3,0\n"
    assert load(written(tmp_path, text))[0] == ["X1.a", "b", "X3"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("4\na\nb 1\nc 1 2\n", "promises 4 samples, but 3 rows"),
        ("3\na\nb 1\nc 1 2\nd 1 2 3\n", "at 'd' it has more than the 3 samples"),
        ("4\na\nb 1\nc 1\nd 1 2 3\n", "1 value in the row of 'c', where its other rows call for 2"),
        ("3\na\nb x\nc 1 2\n", "'x' in the row of 'b'"),
        ("a b 1\na c 2\nb c 3\na d 1\nb d 1\n", "but not 'c' and 'd'.* cutoff"),
        ("a b 1\na c 2\nb c 3\na b 4\n", "'a' and 'b' twice"),
        ("a b 1\na c 2\nb c 3\nb a 4\n", "must be symmetric"),
        ("a b 1\na c 2\nb c 3\na d 1\nb d 1\nc d 1\nd e\n", "'d e' is not two names and a"),
        (",a,b,c\na\nb,1\n", "ends before the row of 'c'"),
        (",a,b,c\na\nc,1,2\nb,1\n", "a triangle, but its row 2, 'c'"),
        (",a,b,c,d\na\nb,1\nc,,2\nd,1,2,3\n", "nan in row 'a', column 'c'"),
        ("0,0.5,0.2,1\n0.5,0,0.3,1\n0.2,0.3,0,1\n1,1,1,0\n", "holds only numbers"),
        (",a,b,c\na,0,1,2\na,0,1,2\nc,2,3,0\n", "once each"),
    ],
)
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(DmanovaError, match=message):
        load(written(tmp_path, content))


WIDE = ",".join(f"s{place}" for place in range(5000))
NOISE = np.random.default_rng(0).bytes(2**16).hex()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(lambda: "900000\na\n", "too small to hold", id="count"),
        pytest.param(lambda: f"5000\n{NOISE}\n", "'max-memory' allows", id="PHYLIP"),
        pytest.param(lambda: "3\na\n" + " 0.1\n" * 2**22, "more than the 3 samples", id="wrapped"),
        pytest.param(lambda: f",{WIDE}\ns0\ns1,1\n{NOISE}", "'max-memory' allows", id="triangle"),
        pytest.param(lambda: "a b 1\n" * 2**22, "again and again", id="one pair"),
        pytest.param(
            lambda: "".join(f"a b{n} 1\n" for n in range(2**18)), "'max-memory' allows", id="star"
        ),
        pytest.param(lambda: "# comment\n" * 2**21, "10,000 comments", id="comments"),
    ],
)
def test_input_past_a_limit_is_refused_in_little_memory(tmp_path, small, content, message):
    dmanova(*small, "group")  # which imports all that it needs
    path = written(tmp_path, gzip.compress(content().encode(), 1))
    tracemalloc.start()
    with pytest.raises(DmanovaError, match=message):
        dmanova(path, small[1], "group", max_memory=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25


@settings(max_examples=300)
@given(
    st.sampled_from(list(LAYOUTS)), st.integers(0, 150), st.integers(0, 3), st.binary(max_size=3)
)
def test_a_corrupted_layout_gives_distances_or_our_error(tmp_path, layout, at, lost, noise):
    content = LAYOUTS[layout](studies.synthetic(5)[0].round(2)).encode()
    try:
        _, values = load(written(tmp_path, content[:at] + noise + content[at + lost :]))
    except DmanovaError:
        return
    np.testing.assert_allclose(values, values.T, atol=0.011)
