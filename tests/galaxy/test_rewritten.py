"""In q2galaxy's forms, Galaxy puts an X for each character outside ASCII."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from q2_dmanova import DmanovaError
from q2_dmanova.qiime.in_galaxy import check_arrived_whole

METADATA = ["site", "Zürich", "Basel", "karyotype", "XX", "XY", "dose µg", "Xanthan"]


@pytest.mark.parametrize(
    "values",
    [
        {"where": "[site] != 'ZXrich'"},
        {"where": "[site] NOT LIKE 'ZX%'"},
        {"formula": "site + dose Xg"},
        {"missing_values": ["none", "ZXrich"]},
    ],
)
def test_a_changed_word_is_refused_by_name(values):
    with pytest.raises(DmanovaError, match=r"Galaxy has changed '[\w-]+': '(Zürich|µg)' arrives"):
        check_arrived_whole(values, METADATA)


def test_an_x_that_was_typed_is_no_fault_unless_it_could_be_either():
    values = {"where": "karyotype = 'XX' AND MAX(1, 2) AND site LIKE 'Xan%' OR site LIKE 'Z%'"}
    check_arrived_whole(values, METADATA)
    with pytest.raises(DmanovaError, match="'男性' arrives as 'XX'"):
        check_arrived_whole(values, [*METADATA, "男性"])


@given(
    st.text(st.characters(exclude_categories=["Cs"]), min_size=1).filter(lambda t: not t.isascii())
)
def test_no_changed_value_passes(value):
    arrives = re.sub(r"[^\x00-\x7f]", "X", value)
    with pytest.raises(DmanovaError, match="Galaxy has changed 'where'"):
        check_arrived_whole({"where": f"[site] != '{arrives}'"}, [*METADATA, value])
