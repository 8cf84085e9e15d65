import math
import os

import numpy as np
import pandas as pd
import pytest

import q2_dmanova
from q2_dmanova import DmanovaError, dmanova
from q2_dmanova.report import page as page_module
from q2_dmanova.report.numbers import p_text, percent
from q2_dmanova.report.stored import read_table
from tests import studies
from tests.report.pages import checked_page, figure_text


def test_the_report_answers_the_question(throat, tmp_path):
    result = dmanova(*throat, "sex + age + smoking-status")
    text = checked_page(result, tmp_path).text
    assert "smoking-status and sex are associated" in text
    assert "smoking-status explains 4.4% of the variation between samples, allowing for sex" in text
    assert "Chance alone could give that much (p\xa0=\xa00.72)" in text
    assert "Chen J, Zhang X (2022)" in text
    assert "NonSmoker" in figure_text(tmp_path / "pcoa-3.svg")
    exactly = {
        name: lambda text: float(text or "nan") for name in result.table.select_dtypes(float)
    }
    saved = pd.read_csv(tmp_path / "results.tsv", sep="\t", index_col=0, converters=exactly)
    assert list(saved.columns[:10]) == [
        "df",
        "sum-of-squares",
        "r-squared",
        "omega-squared",
        "f",
        "p-value",
        "log10-p-value",
        "method",
        "n",
        "tested-across",
    ]
    pd.testing.assert_frame_equal(
        saved.select_dtypes("number").drop(columns="note", errors="ignore"),
        result.table.select_dtypes("number"),
        check_exact=True,
    )


def test_a_users_text_stays_text(small, tmp_path):
    distances, metadata = small
    name = "=<script>$\\x$&../"
    levels = ["_<b>", "$\\frac$", "腸\x01"]
    metadata[name] = [None, *(levels * 10)[1:]]
    result = dmanova(distances, metadata, f"`{name}`*age")
    page = checked_page(result, tmp_path)
    assert name in page.text and "b" not in page.tags
    assert all(level.strip("\x01") in figure_text(tmp_path / "pcoa-1.svg") for level in levels)
    assert studies.read(tmp_path / "results.tsv").index[0] == "'" + name
    assert result.table.index[0] == name


@pytest.mark.parametrize("action", ["emanova", "screen", "frm"])
def test_it_stays_text_in_every_action(small, tmp_path, action):
    name = "@<i>$^$/.."
    metadata = small[1].assign(**{name: ["=1+1", "<i>$^$", "-1"] * 10})[[name]]
    options = {
        "emanova": {"formula": name, "labels": [name], "pairwise": True, "powers": 1},
        "frm": {"formula": name, "bootstraps": 0},
    }
    result = getattr(q2_dmanova, action)(small[0], metadata, **options.get(action, {}))
    page = checked_page(result, tmp_path)
    assert name in page.text and "i" not in page.tags
    for stem, table in result.tables.items():
        cells = (tmp_path / f"{stem}.tsv").read_text().replace("\n", "\t").split("\t")
        assert not [cell for cell in cells if cell.startswith(("=", "@", "'-1"))]
        stored = read_table(tmp_path / f"{stem}.tsv", main=False)
        assert list(stored.index) == list(table.index)
        assert stored.filter(like="group-").to_dict() == table.filter(regex="^group-").to_dict()


def test_a_large_report_with_untested_terms_stays_small(tmp_path):
    distances, metadata = studies.synthetic(2000, features=4)
    metadata = metadata.assign(many=[f"g{i % 45}" for i in range(2000)], copy=metadata["site"])
    page = checked_page(dmanova(distances, metadata, "many + site + copy + group*age"), tmp_path)
    assert "copy could not be tested, because it is aliased with 'site'" in page.text
    assert max(path.stat().st_size for path in tmp_path.iterdir()) < 5e6 / 13


def test_existing_files_are_never_overwritten(small, tmp_path):
    result = dmanova(*small, "group")
    (tmp_path / "mine.txt").write_text("mine")
    (tmp_path / "pcoa-1.svg").write_text("mine too")
    with pytest.raises(DmanovaError, match=r"already holds 'pcoa-1\.svg'"):
        result.save(tmp_path)
    assert {path.read_text() for path in tmp_path.iterdir()} == {"mine", "mine too"}
    with pytest.raises(DmanovaError, match="is a file"):
        result.save(tmp_path / "mine.txt" / "out")


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, os.strerror(28)), DmanovaError)],
)
def test_a_failure_leaves_nothing_behind(small, tmp_path, monkeypatch, failure, raised):
    def fail(*_):
        raise failure

    monkeypatch.setattr(page_module, "methods_paragraph", fail)
    with pytest.raises(raised):
        dmanova(*small, "group").save(tmp_path / "new" / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("p", "text"),
    [(1, "1.0"), (0.00301, "0.0030"), (0.0503, "0.0503"), (0.05, "0.050"), (9.97e-6, "1.0e-05")],
)
def test_p_values_are_rounded_without_crossing_a_threshold(p, text):
    assert p_text(math.log10(p)) == text


def test_shares():
    assert list(map(percent, [0.0439, 0.0031, 1e-6, np.nan])) == ["4.4%", "0.31%", "<0.01%", ""]


@pytest.mark.parametrize(
    ("action", "figure"), [("sqrt_f", "spectrum.svg"), ("emanova", "components-1.svg")]
)
def test_each_action_has_its_own_figure_and_those_of_groups(action, figure, tmp_path):
    distances, metadata = studies.synthetic(36)
    metadata["unit"] = np.arange(36) // 3
    result = getattr(q2_dmanova, action)(distances, metadata, "site", pairwise=True, strata="unit")
    page = checked_page(result, tmp_path)
    assert {figure, "pairwise-1.svg", "dispersion-1.svg", "pairwise.tsv"} <= page.links
    assert "It was tested across" in page.text and "a random mean for each unit" in page.text


def test_a_screen_of_two_hundred_columns_folds_most_away(tmp_path):
    distances, metadata = studies.synthetic(40)
    noise = np.random.default_rng(0).normal(size=(40, 200))
    metadata = pd.DataFrame(noise, metadata.index).add_prefix("x").assign(constant=1)
    page = checked_page(q2_dmanova.screen(distances, metadata, method="saddlepoint"), tmp_path)
    assert "Show the other 185" in page.text and "'constant' is constant" in page.text
