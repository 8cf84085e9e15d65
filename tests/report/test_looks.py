"""The user's labels, colours and shapes, and the table for a paper."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from matplotlib.text import Text

import q2_dmanova
from q2_dmanova import DmanovaError, demo, dmanova
from q2_dmanova.actions import ACTIONS
from q2_dmanova.report.drawing.style import label
from q2_dmanova.report.looks.dressed import dressed
from q2_dmanova.report.page import headline
from q2_dmanova.report.paper_table import _p, paper_table
from tests import studies
from tests.report.pages import Page, checked_page, figure_text

ODD = "<b>$x^2$ & 5% \\input{a} _#~ α [é]"
NAMES = [f"smoking-status::{ODD}", "smoking-status::NonSmoker::Never", "age::Years"]


def run(action, **values):
    data = demo.COUNTS if ACTIONS[action].input.kind == "features" else demo.BRAY_CURTIS
    usual = {"formula": "smoking-status + age", "columns": ["smoking-status", "age"], "powers": [1]}
    return ACTIONS[action].run(
        data, demo.METADATA, usual | {"bootstraps": 0, "pairwise": True} | values
    )


@pytest.mark.parametrize("action", ACTIONS)
def test_labels_are_for_people_and_the_tables_keep_the_names(action, tmp_path):
    page = checked_page(run(action, display_names=NAMES), tmp_path)
    shown = "".join(map(figure_text, tmp_path.glob("*.svg")))
    assert ODD in page.text and "b" not in page.tags and "<b>$x^2$" in shown
    assert not re.search("smoking-status|NonSmoker", shown)
    tables = "".join(path.read_text() for path in tmp_path.glob("*.tsv"))
    assert "smoking-status" in tables and not re.search("Never|Years|<b>", tables)
    assert ODD in Page(tmp_path / "paper-table.html").text
    latex = (tmp_path / "paper-table.tex").read_text()
    assert r"$<$b$>$\$x\textasciicircum{}2\$ \& 5\% \textbackslash{}input\{a\} \_\#" in latex
    if shutil.which("pdflatex"):
        subprocess.run(["pdflatex", "-halt-on-error", "paper-table"], cwd=tmp_path, check=True)


def test_a_group_has_its_colour_in_every_figure(tmp_path):
    chosen = ["smoking-status::Smoker::firebrick", "smoking-status::NonSmoker::0.2"]
    run(
        "beta_diversity", colors=chosen, formula="smoking-status", ordinations=["pcoa", "nmds"]
    ).save(tmp_path)
    figures = [path for path in tmp_path.glob("*.svg") if "shepard" not in path.name]
    assert {path.stem[:-2] for path in figures} >= {"nmds", "depth", "dispersion", "shares"}
    for path in figures:
        text = path.read_text()
        assert to_hex("firebrick") in text and "#333333" in text and "#e69f00" not in text, path


def test_labels_keep_the_order_and_name_the_cells(small):
    metadata = small[1].assign(dose=["low", "high", "medium"] * 10)
    names = ["dose::low::Z", "dose::high::A", "group::Arm", "group::a::One: x"]
    result = dmanova(small[0], metadata, "group * dose", display_names=names, pairwise=True)
    assert [e.get_text() for e in result.figures["pcoa-2"].legends[0].get_texts()] == [
        "Z",
        "medium",
        "A",
    ]
    assert "One: x, Z" in set(dressed(result).tables["pairwise"].loc["Arm × dose", "group-2"])


def test_shapes_have_a_key_of_their_own(small):
    metadata = small[1].assign(site=small[1]["site"].mask(np.arange(30) < 2))
    figure = dmanova(small[0], metadata, "group", shape_by="site").figures["pcoa-1"]
    colours, shapes = figure.legends
    assert [each.get_text() for each in shapes.get_texts()] == ["x", "y", "z", "no value"]
    sizes = {each.get_marker(): 0 for each in shapes.get_lines()}
    for line in (each for each in figure.axes[0].lines if each.get_markeredgewidth() == 0):
        sizes[line.get_marker()] += len(line.get_xdata())
    assert list(sizes.values()) == [*metadata["site"].value_counts().sort_index(), 2]
    assert not colours.get_window_extent().overlaps(shapes.get_window_extent())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"display_names": "grop::Group"}, "The columns are 'group', 'site' and 'age'"),
        ({"display_names": "group::c::C"}, "no group 'c'. Its groups are 'a' and 'b'"),
        ({"display_names": "group::a::b"}, "two groups of 'group' the label 'b'"),
        ({"display_names": "group:: "}, "nothing after"),
        ({"colors": "group::red"}, "names no group.*'a' and 'b'"),
        ({"colors": "group::a::reed"}, "'reed', which is no colour.*'steelblue'"),
        ({"shape_by": "age"}, "can tell 8 groups apart"),
        ({"shape_by": "sit"}, "Did you mean 'site'"),
    ],
)
def test_what_fits_nothing_is_refused_with_what_would(small, options, cause):
    with pytest.raises(DmanovaError, match=cause):
        dmanova(*small, "group", **options)


@given(
    st.lists(
        st.sampled_from(["and", "Subtropical", "savannas", "a", "Lachnospiraceae"]), max_size=30
    ),
    st.integers(6, 54),
)
def test_a_label_is_never_cut_inside_a_word(words, width):
    assert {*label(" ".join(words), width).split()} <= {*words, "…"}


@pytest.mark.parametrize(
    ("formula", "name", "before"), [("group", "pcoa-1", "group"), ("group * site", "pcoa-3", "a")]
)
def test_set_title_replaces_the_title(small, formula, name, before):
    figure = dmanova(*small, formula).figures[name]
    assert figure.axes[0].get_title() == before
    figure.axes[0].set_title("Figure 2", color="red")
    texts = [each.get_text() for each in figure.findobj(Text)]
    assert texts.count("Figure 2") == 1 and before not in texts


def test_the_papers_table_is_the_result_rounded():
    table = paper_table(dressed(dmanova(demo.BRAY_CURTIS, demo.METADATA, demo.FORMULA)))
    assert table.headings == ["Term", "df", "R²", "ω²", "95% CI", "F", "p"]
    assert table.rows[2] == [
        "smoking-status",
        "1",
        "0.044",
        "0.027",
        "0.006 to 0.087",
        "2.71",
        "0.003",
    ]
    assert "D-MANOVA" in table.caption and "The samples were the replicates" in table.caption
    assert [_p(np.log10(p)) for p in (0.0004, 0.001, 0.0496, 0.5)] == [
        "<0.001",
        "0.001",
        "0.0496",
        "0.500",
    ]


@pytest.fixture
def cages():
    """Three cages of each donor, whose effect is huge, and a small effect of the day."""
    rng, cage, day = np.random.default_rng(0), np.arange(48) // 8, np.arange(48) % 4
    points = (
        rng.normal(size=(48, 12))
        + np.outer(cage % 2, [9, *[0] * 11])
        + np.outer(day, [0, 1, *[0] * 10])
    )
    return studies.euclidean(points, donor=np.array(["h", "p"])[cage % 2], cage=cage, day=day)


def test_the_largest_effect_is_in_the_headline_and_the_caption_names_its_replicates(cages):
    result = dmanova(*cages, "donor + day", strata="cage")
    share = f"{result.table.loc['donor', 'r-squared']:.1%}"
    assert headline(result) == (
        f"donor explains most ({share}), but 6 cages are too few to be sure of it. "
        "day has a smaller, clear effect."
    )
    assert "donor was tested across 6 cages" in paper_table(dressed(result)).caption


def test_a_size_that_overshoots_the_target_says_its_own_power(cages):
    result = q2_dmanova.sample_size(*cages, "donor", strata="cage")
    size = int(result.tables["needed"]["n"].iloc[0])
    assert result.table.set_index("n")["power"][size] > 0.99
    assert headline(result).startswith(
        f"{size} cages give over 99% power for donor, and fewer fall"
    )


def test_no_ratio_is_filled_where_no_test_finds_anything():
    result = q2_dmanova.frm(demo.BRAY_CURTIS, demo.METADATA, "sex + smoking-status", bootstraps=0)
    ratios = result.tables["comparisons"].loc["sex"]
    assert "No term shows" in headline(result) and (ratios["ratio-high"] < 1).any()
    points = [each for each in result.figures["forest-1"].axes[0].lines if each.get_marker() == "o"]
    assert {each.get_markerfacecolor() for each in points} == {"white"}


def test_a_group_of_one_gets_a_warning_where_an_effect_is_claimed(throat):
    sheet = pd.DataFrame({"g": ["alone", *throat[1]["smoking-status"][1:]]}, throat[1].index)
    assert any(
        "'alone' has 1 sample" in n.text for n in dmanova(throat[0], sheet, "g").notes if n.warning
    )
