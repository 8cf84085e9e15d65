"""Figures are fit for a paper: right, legible at a column's width, and in every format."""

import re

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text
from PIL import Image
from scipy import stats

import q2_dmanova
from q2_dmanova import DmanovaError, demo, dmanova
from q2_dmanova.report.drawing.style import label
from q2_dmanova.report.looks.order import level_order
from q2_dmanova.report.outlines import ellipse
from q2_dmanova.report.pictures import Picture
from tests import studies
from tests.report.pages import checked_page, figure_text

COLUMN = 85 / 25.4


def texts(figure):
    figure.canvas.draw()
    return [each for each in figure.findobj(Text) if each.get_visible() and each.get_text()]


@pytest.mark.parametrize(("size", "action"), [(40, "dmanova"), (520, "dmanova"), (520, "screen")])
def test_the_pcoa_is_the_plain_one(tmp_path, size, action):
    distances, metadata = studies.synthetic(size, effect=0.6)
    options = {"formula": "group + age"} if action == "dmanova" else {"covariates": "age"}
    result = getattr(q2_dmanova, action)(distances, metadata, **options)
    result.save(tmp_path)
    centre = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centre @ distances.to_numpy() ** 2 @ centre / 2)
    table = studies.read(tmp_path / "pcoa-1.tsv")
    expected = np.abs(vectors[:, :-3:-1] * np.sqrt(values[:-3:-1]))
    np.testing.assert_allclose(table[["pco-1", "pco-2"]].abs(), expected, atol=1e-4)
    assert table["group"].equals(
        metadata["group"].astype(table["group"].dtype).rename_axis("sample-id")
    )
    text, row = figure_text(tmp_path / "pcoa-1.svg"), result.table.loc["group"]
    assert f"PCo 1 ({values[-1] / values[values > 0].sum():.1%})" in text
    assert f"R² = {row['r-squared']:.1%}, p =" in text


def test_an_ellipse_is_where_the_mahalanobis_distance_is_twice_fs_quantile():
    points = np.random.default_rng(0).normal(size=(12, 2)) @ [[1, 2], [0, 1]]
    away = ellipse(points) - points.mean(axis=0)
    squares = np.sum(away @ np.linalg.inv(np.cov(points.T)) * away, axis=1)
    np.testing.assert_allclose(squares, 2 * stats.f.ppf(0.95, 2, 11))


def test_an_interaction_has_panels_and_a_key(small):
    figure = dmanova(*small, "group * site").figures["pcoa-3"]
    assert [axes.get_title("left") for axes in figure.axes] == ["a", "b"]
    assert [each.get_text() for each in figure.legends[0].get_texts()] == ["x", "y", "z"]


@pytest.mark.parametrize(
    "levels",
    [
        ["underweight", "lean", "overweight", "obese"],
        ["day 2", "day 10", "day 30"],
        ["0 mg", "2.5 mg", "10 mg"],
        ["<18.5", "18.5-25", "25-30", "30+"],
        ["Low", "Medium", "High"],
        ["Jan", "Feb", "Dec"],
    ],
)
def test_ordered_groups_get_ordered_colours(small, levels):
    metadata = small[1].assign(x=(levels * 10)[:30])
    legend = dmanova(small[0], metadata, "x").figures["pcoa-1"].legends[0]
    assert [each.get_text() for each in legend.get_texts()] == levels
    light = [np.dot(matplotlib.colors.to_rgb(e.get_color()), [2, 7, 1]) for e in legend.get_lines()]
    assert np.all(np.diff(light) > 0)


@pytest.mark.parametrize(("levels", "column"), [("gut palm tongue", ""), ("1 2 3", "cage_id")])
def test_names_have_no_order(levels, column):
    assert level_order(levels.split(), column) == []


@given(st.text("ab -_:Z", max_size=72))
def test_a_label_keeps_its_spelling(text):
    assert re.sub(r"\s", "", label(text)) == text.replace(" ", "")


@pytest.mark.parametrize("action", q2_dmanova.actions.ACTIONS)
def test_all_text_is_inside_the_figure_and_legible_in_a_column(action):
    data = demo.COUNTS if action in ("drivers", "beta_diversity") else demo.BRAY_CURTIS
    values = {"formula": "smoking-status + age", "pairwise": True, "bootstraps": 0}
    values |= (
        {"ordinations": ["pcoa", "nmds", "dbrda"], "shape_by": "sex"} if action == "dmanova" else {}
    )
    result = q2_dmanova.actions.ACTIONS[action].run(data, demo.METADATA, values)
    assert result.figures
    for name, figure in result.figures.items():
        smallest = min(each.get_fontsize() for each in texts(figure))
        assert smallest * COLUMN / figure.get_figwidth() >= 6, name
        box = figure.get_tightbbox(figure.canvas.get_renderer())
        assert min(box.x0, box.y0) > -0.02 and all(box.max < figure.get_size_inches() + 0.02), name


@pytest.mark.once
def test_every_format_keeps_a_users_text(small, tmp_path):
    import pypdf

    name, levels = "=$\\x$<b>", ["$\\frac$", "_Zoë (1)", "=1+1"]
    metadata = small[1].assign(**{name: levels * 10})
    formats = ["pdf", "png", "tiff"]
    page = checked_page(dmanova(small[0], metadata, f"`{name}`", figure_formats=formats), tmp_path)
    assert {f"pcoa-1.{kind}" for kind in [*formats, "svg", "tsv"]} <= page.links
    sheet = pypdf.PdfReader(tmp_path / "pcoa-1.pdf").pages[0]
    assert all(each in sheet.extract_text() for each in [name, *levels])
    assert "/Type3" not in {font["/Subtype"] for font in sheet["/Resources"]["/Font"].values()}
    for kind in formats[1:]:
        with Image.open(tmp_path / f"pcoa-1.{kind}") as image:
            assert image.mode == "RGB" and image.width == 1380
            assert np.allclose(np.array(image.info["dpi"], float), 300, atol=0.01)
    cells = re.split("[\t\n]", (tmp_path / "pcoa-1.tsv").read_text("utf-8"))
    assert {f"'{name}", "'=1+1"} <= {*cells} and not any(each[:1] == "=" for each in cells)


def test_a_character_that_no_font_has_is_pointed_out(small, tmp_path):
    metadata = small[1].assign(x=["\U00013000", "b"] * 15)
    page = checked_page(dmanova(small[0], metadata, "x", figure_formats="png"), tmp_path)
    assert "only the SVG files show them" in page.text


def test_another_format_is_refused(small):
    with pytest.raises(DmanovaError, match="'figure-formats' must be one of"):
        dmanova(*small, "group", figure_formats="jpg")


def test_a_figure_is_drawn_when_asked_for_and_leaves_matplotlib_alone(small, monkeypatch):
    drawn, draw = [], Picture.draw
    monkeypatch.setattr(Picture, "draw", lambda self: drawn.append(self.name) or draw(self))
    with matplotlib.rc_context({"text.usetex": True, "axes.grid": True, "font.size": 30}):
        before, figures = dict(dict.items(matplotlib.rcParams)), dmanova(*small, "group").figures
        assert "pcoa-1" in figures and len(list(figures)) > 2 and not drawn
        assert figures["pcoa-1"] is figures["pcoa-1"] and drawn == ["pcoa-1"]
        assert max(each.get_fontsize() for each in texts(figures["pcoa-1"])) == 11
        assert dict(dict.items(matplotlib.rcParams)) == before


@pytest.mark.once
@pytest.mark.slow
def test_in_a_jupyter_kernel():
    import nbclient
    import nbformat

    cells = [
        "import sys, pandas, q2_dmanova as q\n"
        "sheet = pandas.read_csv(q.demo.METADATA, sep='\\t', index_col=0)\n"
        "sheet = sheet.rename(columns={'sex': '<b>$x$'})\n"
        "result = q.dmanova(q.demo.BRAY_CURTIS, sheet, '`<b>$x$`')\n"
        "result",
        "'matplotlib' in sys.modules",
        "result.figures['pcoa-1']",
        "'matplotlib.pyplot' in sys.modules",
        "import matplotlib.pyplot as plt; plt.close(plt.figure()); result.figures['pcoa-1']",
    ]
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(book, kernel_name="python3")
    shown = [output["data"] for cell in book.cells for output in cell.outputs]
    assert len(shown) == 5 and shown[1]["text/plain"] == shown[3]["text/plain"] == "False"
    assert "<table>" in shown[0]["text/html"] and "&lt;b&gt;$x$" in shown[0]["text/html"]
    assert (
        "<b>" not in shown[0]["text/html"] and "image/png" in shown[2] and "image/png" in shown[4]
    )


def test_the_heat_map_of_features_has_a_key():
    figure = q2_dmanova.drivers(demo.COUNTS, demo.METADATA, "smoking-status").figures[
        "abundances-1"
    ]
    assert "Mean abundance" in figure.axes[1].get_xlabel()
