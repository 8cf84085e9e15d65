"""What cannot be read safely gets one message that names the cause, and quickly."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_dmanova import DmanovaError, dmanova, frm
from q2_dmanova.inputs import numerals
from q2_dmanova.inputs.metadata import source as metadata
from q2_dmanova.inputs.sheets import xlsx
from tests import studies
from tests.inputs import test_saved_files as clean
from tests.inputs.test_saved_files import DISTANCES, METADATA, saved


def column(values, separator="\t"):
    return METADATA.assign(x=np.resize(values, 24))[["x"]].to_csv(sep=separator)


def archive(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return file.getvalue()


def artifact(matrix):
    return archive(
        {"u/metadata.yaml": "type: DistanceMatrix", "u/data/distance-matrix.tsv": matrix}
    )


DAYS = pd.date_range("2020-01-01", periods=24)
FAULTS = {
    "holds dates, such as '2020-01-01'. Give a number": column(DAYS.strftime("%Y-%m-%d")),
    "holds dates, such as '01.01.2020'": column(DAYS.strftime("%d.%m.%Y"), ";"),
    "holds dates, such as '2020-01-01'": clean.workbook(
        [["id", "x"], *zip(clean.IDS, DAYS, strict=True)]
    ),
    "holds numbers with a unit, such as '0.5 kg'": column([f"{each}.5 kg" for each in range(24)]),
    r"also holds '<5' \(see sample 's.17'\)": column([*map(str, range(23)), "<5"]),
    "both decimal points, as in '1.5', and decimal commas, as in '2,5'": column(["1.5", "2,5"]),
    "'1,234', which could be 1234 or 1.234": column(["1,234", "987"]),
    "'1.234', which could be 1.234 or 1234": column(["1.234", "987"], ";"),
    "3 cells on line 3, but 2 in its header": "id,x\na,1\nb,1,5\nc,2\n",
    "no sample ID on line 3": "id,x\na,1\n,2\n",
    "duplicate sample IDs: 'a'": "id,x\na,1\na,2\n",
    "more than one column named 'x'": "id,x,x\na,1,2\n",
    "from line 2 .* stray double quote": 'id,x\na,"1\nb,2\nc,3\n',
    "only one column": "id\na\nb\n",
    "needs a header row": "",
    "gives 'x' the type 'number'": "id,x\n#q2:types,number\na,1\n",
    "is not text in UTF-8": b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR",
    "old or password-protected Excel": b"\xd0\xcf\x11\xe0" + bytes(100),
    "not an Excel workbook": archive({"a": "b"}),
    "'DistanceMatrix', which is no table": artifact(clean.MATRIX),
    "damaged or incomplete": clean.SHEETS["xlsx"][:-50],
    "formula in cell B2 of 'samples'": clean.workbook([["id", "x"], ["a", "=1+1"]]),
}


@pytest.mark.parametrize("message", FAULTS)
def test_metadata_that_is_refused(tmp_path, message):
    with pytest.raises(DmanovaError, match=message):
        dmanova(DISTANCES, saved(tmp_path, FAULTS[message]), "x")


def test_dates_in_a_data_frame_are_groups_only_if_few_or_asked_for():
    with pytest.raises(DmanovaError, match="holds dates"):
        dmanova(DISTANCES, METADATA.assign(x=DAYS), "x")
    assert dmanova(DISTANCES, METADATA.assign(x=DAYS[:12].repeat(2)), "C(x)").table["df"]["x"] == 11
    (note,) = dmanova(DISTANCES, METADATA.assign(x=DAYS[:2].repeat(12)), "x").notes
    assert "each was taken as a group" in note.text


def test_a_word_among_a_few_numbers_is_pointed_out(tmp_path):
    result = dmanova(DISTANCES, saved(tmp_path, column(["1", "2", "4", "high"])), "x")
    assert any(note.warning and "mostly numbers" in note.text for note in result.notes)


@pytest.mark.parametrize(
    ("in_matrix", "in_metadata", "difference"),
    [
        ("Ab1", "ab1", "by upper and lower case"),
        ("0222", "222", "by leading zeros"),
        ("a_1", "a-1", "by '-', '_' or '.'"),
        ("X7.a", "7_a", "by the 'X' that R puts"),
        ("2e5", "2.00E+05", "in how the same number is written"),
    ],
)
def test_ids_that_nearly_match(in_matrix, in_metadata, difference):
    distances = DISTANCES.rename(index={"s.3": in_matrix}, columns={"s.3": in_matrix})
    with pytest.raises(DmanovaError) as refusal:
        dmanova(distances, METADATA.rename(index={"s.3": in_metadata}), "C")
    assert f"'{in_matrix}' and '{in_metadata}' differ only {difference}" in str(refusal.value)


def test_sex_that_is_fixed_within_each_id():
    sheet = METADATA.assign(ID=np.repeat(list("abcdef"), 4), Sex=np.repeat(["F", "M"], 12))
    result = dmanova(DISTANCES, sheet, "ID*Sex")
    assert list(result.table["method"][1:3]) == ["not tested"] * 2
    assert "'Sex' was not tested, because it is aliased with 'ID'" in result.notes[0].text
    assert "move it to 'strata'" in result.notes[0].text


LARGE_HEADER = "".join(f"\ts{place}" for place in range(200_000)) + "\ns0\t0\n"
PADDING = clean.MATRIX + "\n" * 2**26


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(lambda: LARGE_HEADER, "too small to hold .* 200,000 columns", id="header"),
        pytest.param(
            lambda: gzip.compress(LARGE_HEADER.encode()), "too small", id="gzipped header"
        ),
        pytest.param(lambda: artifact(LARGE_HEADER), "too small to hold", id="header in a .qza"),
        pytest.param(
            lambda: artifact(PADDING), "far more text than .* 24 samples", id="padded .qza"
        ),
        pytest.param(lambda: gzip.compress(PADDING.encode()), "far more text", id="padded gzip"),
        pytest.param(lambda: gzip.compress(b"x" * 2**26), "limit of 8 MiB", id="endless line"),
    ],
)
def test_a_matrix_past_a_limit_is_refused_in_little_memory(tmp_path, content, message):
    path = saved(tmp_path, content())
    tracemalloc.start()
    with pytest.raises(DmanovaError, match=message):
        dmanova(path, METADATA, "C", n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25


@pytest.mark.parametrize(
    ("module", "limit", "form", "message"),
    [
        (metadata, "MOST_BYTES", "gzip", "larger than the limit"),
        (xlsx, "MOST_UNPACKED_BYTES", "xlsx", "unpacks to more than"),
        (xlsx, "MOST_CELLS", "xlsx", "more than 50 cells"),
    ],
)
def test_metadata_past_a_limit(tmp_path, monkeypatch, module, limit, form, message):
    monkeypatch.setattr(module, limit, 50)
    with pytest.raises(DmanovaError, match=message):
        dmanova(DISTANCES, saved(tmp_path, clean.SHEETS[form]), "C")


@pytest.mark.parametrize(
    ("action", "options", "message"),
    [
        (dmanova, {"permutations": 10**11}, "'permutations' must be at most 100,000,000"),
        (frm, {"bootstraps": 10**10}, "'bootstraps' must be at most 10,000,000"),
        (dmanova, {"permutations": 10**8, "method": "permutation", "max_memory": 1}, "Keeping"),
    ],
)
def test_too_many_draws(action, options, message):
    with pytest.raises(DmanovaError, match=message):
        action(DISTANCES, METADATA, "C", **options)


def test_too_many_groups():
    inputs = studies.labelled(np.zeros((2100, 2100), "i1"), x=[f"g{n % 2001}" for n in range(2100)])
    with pytest.raises(DmanovaError, match=r"'x' has 2,001 groups. The limit is 2,000"):
        dmanova(*inputs, "x")


@given(st.floats(-1e12, 1e12), st.sampled_from([".,", ",.", ", ", ".'"]))
def test_numbers_read_back_in_each_convention(number, marks):
    text = f"{number:,.2f}".translate(str.maketrans(".,", marks))
    assert numerals.value(text, numerals.decimal_mark([text], "x", False)) == float(f"{number:.2f}")


NOISE = st.binary(max_size=6) | st.text('\t\r\n,;"# 0.-e\x00é', max_size=6).map(str.encode)


def damaged(forms, data):
    content = forms[data.draw(st.sampled_from(list(forms)))]
    content = content if isinstance(content, bytes) else content.encode()
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, 80) | st.integers(0, len(content)))
        lost = data.draw(st.sampled_from([0, 1, 5, 10**6]))
        content = content[:at] + data.draw(NOISE) + content[at + lost :]
    return content


def answers_or_refuses(distances, sheet):
    try:
        table = dmanova(distances, sheet, clean.FORMULA, method="saddlepoint").table
    except DmanovaError as error:
        return "\n" not in str(error)
    return table["r-squared"].notna().all() and table["p-value"].dropna().between(0, 1).all()


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data())
def test_damaged_metadata_raises_only_our_error(tmp_path, data):
    assert answers_or_refuses(DISTANCES, saved(tmp_path, damaged(clean.SHEETS, data)))


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data())
def test_damaged_matrices_raise_only_our_error(tmp_path, data):
    forms = clean.MATRICES | {"qza": artifact(clean.MATRIX)}
    assert answers_or_refuses(saved(tmp_path, damaged(forms, data)), METADATA)
