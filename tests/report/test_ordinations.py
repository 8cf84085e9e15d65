"""NMDS, dbRDA, arrows and outlines, against vegan and against plain geometry."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.patches import Polygon
from scipy import optimize, stats
from scipy.spatial import ConvexHull, procrustes
from scipy.spatial.distance import pdist, squareform

import q2_dmanova
from q2_dmanova import DmanovaError, dmanova
from q2_dmanova.core.ordination.nmds import monotone
from q2_dmanova.report import outlines
from q2_dmanova.steps.figures import ordinations
from tests import studies
from tests.report.pages import checked_page, figure_text

ALL = ["pcoa", "nmds", "dbrda"]
DUNE = [studies.REFERENCE / "dune" / f"{name}.tsv" for name in ("bray-curtis", "metadata")]
VEGAN = studies.read(studies.REFERENCE / "ordinations.tsv")


def first(result, kind):
    return next(each for each in result.ordinations if each.kind == kind)


def theirs(name):
    own = VEGAN[[f"{name} 1", f"{name} 2"]]
    return (
        own.iloc[:20].to_numpy(),
        own.loc["arrow"].to_numpy(),
        own.loc["r2"].iloc[0],
        own.loc["share"],
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("study", "formula", "best"), [(DUNE, "A1", 0.1183), (studies.throat(), "sex", 0.1801)]
)
def test_the_stress_is_vegans_and_is_that_of_the_points(study, formula, best, seed):
    found = first(
        dmanova(*study, formula, ordinations="nmds", random_seed=seed, method="chi2"), "nmds"
    )
    assert found.stress <= best + 0.002
    given = squareform(
        (studies.read(study[0]) if study is DUNE else study[0]).to_numpy(), checks=False
    )
    apart = pdist(found.coordinates)
    apart = apart[np.lexsort((apart, given.round(9)))]
    assert found.stress == pytest.approx(
        np.linalg.norm(apart - monotone(apart)) / np.linalg.norm(apart)
    )
    covariance = np.cov(found.coordinates.T)
    assert abs(covariance[0, 1]) < 1e-12 and covariance[0, 0] > covariance[1, 1]


@given(st.lists(st.integers(0, 9), min_size=1, max_size=12))
def test_the_monotone_fit_is_the_least_squares_one(values):
    steps = np.tril(np.ones((len(values), len(values))))
    expected = steps @ optimize.nnls(steps, np.array(values, float) + 1, maxiter=1000)[0] - 1
    np.testing.assert_allclose(monotone(np.array(values, float)), expected, atol=1e-9)


@pytest.mark.parametrize(("kind", "tolerance"), [("pcoa", 1e-8), ("nmds", 2e-3)])
def test_the_points_and_an_arrow_against_vegan(kind, tolerance):
    result = dmanova(*DUNE, "Management + A1", ordinations=kind)
    (points, arrow, r_squared, _), own = theirs(kind), first(result, kind).coordinates
    assert procrustes(points, own)[2] < tolerance**2
    row = result.tables["arrows"].loc[[kind]].iloc[0]
    signs = np.sign(np.sum(points * own, axis=0))
    np.testing.assert_allclose(
        row[["axis-1", "axis-2"]].to_numpy(float) * signs, arrow, atol=tolerance
    )
    assert (row["name"], row["r-squared"]) == ("A1", pytest.approx(r_squared, abs=tolerance))


@pytest.mark.parametrize(("formula", "name"), [("Management + A1", "dbrda"), ("A1", "single")])
def test_the_dbrda_against_vegan(formula, name, tmp_path):
    result = dmanova(*DUNE, formula, ordinations="dbrda")
    (points, *_, shares), _ = theirs(name), result.save(tmp_path)
    table = studies.read(tmp_path / "dbrda-1.tsv")
    np.testing.assert_allclose(first(result, "dbrda").shares, shares)
    lengths = np.sqrt(shares.to_numpy() * result.table.loc["Total", "sum-of-squares"])
    np.testing.assert_allclose(
        table[["fitted-1", "fitted-2"]].abs(), np.abs(points) * lengths, atol=1e-6
    )
    assert not list(tmp_path.glob("pcoa*"))


def test_random_groups_lie_apart_only_on_the_fitted_axes():
    rng, apart = np.random.default_rng(0), []
    for _ in range(8):
        study = studies.euclidean(
            rng.normal(size=(30, 200)), group=rng.permutation(list("abc") * 10)
        )
        own = first(dmanova(*study, "group", ordinations="dbrda", method="chi2"), "dbrda")
        apart.append(
            [
                np.var(own.groups.centroids(e)[:, 0]) / np.var(e[:, 0])
                for e in (own.fitted, own.coordinates)
            ]
        )
    fitted, drawn = np.mean(apart, axis=0)
    assert fitted > 0.8 and drawn < 0.25


@pytest.mark.parametrize("action", ["dmanova", "sqrt_f", "emanova", "screen", "frm", "drivers"])
def test_every_report_with_a_pcoa_has_the_others(action, tmp_path):
    inputs = q2_dmanova.demo.COUNTS if action == "drivers" else q2_dmanova.demo.BRAY_CURTIS
    values = {
        "formula": "smoking-status",
        "columns": ["smoking-status"],
        "powers": [1],
        "bootstraps": 0,
    }
    values |= {"ordinations": ALL[1:], "display_names": ["smoking-status::Tobacco"]}
    result = q2_dmanova.actions.ACTIONS[action].run(inputs, q2_dmanova.demo.METADATA, values)
    assert "Kruskal 1964" in checked_page(result, tmp_path).text
    assert "stress = 0.180" in figure_text(tmp_path / "nmds-1.svg")
    assert all(name in figure_text(tmp_path / "dbrda-1.svg") for name in ["Tobacco", "ray"])
    assert {"axis-1", "axis-2", "smoking-status"} <= {*studies.read(tmp_path / "nmds-1.tsv")}
    assert (tmp_path / "shepard-1.svg").exists()


@pytest.mark.parametrize(("away", "said"), [(0, "which is over 0.2"), (500, "has collapsed")])
def test_a_poor_nmds_gets_a_warning(away, said):
    points = np.random.default_rng(0).normal(size=(40, 20)) + away * (np.arange(40) == 0)[:, None]
    result = dmanova(*studies.euclidean(points, x=np.arange(40) % 2), "x", ordinations="nmds")
    assert any(said in note.text for note in result.notes if note.warning)


def test_the_limit_of_an_nmds(small, monkeypatch):
    monkeypatch.setattr(ordinations, "LARGEST_NMDS", 29)
    with pytest.raises(DmanovaError, match="at most 29 samples"):
        dmanova(*small, "group", ordinations="nmds")


def test_an_arrow_of_a_large_study_fits_the_points_that_are_drawn(tmp_path):
    result = dmanova(*studies.synthetic(520), "age")
    result.save(tmp_path)
    table = studies.read(tmp_path / "pcoa-1.tsv")
    expected = np.sum(table.corr()["age"][["pco-1", "pco-2"]] ** 2)
    assert result.tables["arrows"]["r-squared"].iloc[0] == pytest.approx(expected, rel=1e-3)


def test_the_labels_of_crowded_arrows_do_not_overlap():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(40, 3)) * [3, 1, 0.3]
    columns = {f"a long name {at}": points[:, 0] + rng.normal(0, 1, 40) for at in range(8)}
    result = dmanova(*studies.euclidean(points, **columns), ".", ordinations="dbrda", method="chi2")
    figure = result.figures["dbrda-1"]
    figure.canvas.draw()
    labels = [each for each in figure.axes[0].texts if each.get_text()]
    boxes = [each.get_window_extent() for each in labels]
    assert len(boxes) == 8 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    p = q2_dmanova.report.numbers.p_text(result.table.loc["a long name 3", "log10-p-value"], True)
    assert f"a long name 3\np = {p}".replace("\xa0", " ") in [each.get_text() for each in labels]


@given(st.integers(0, 1000), st.integers(3, 40))
def test_a_hull_and_the_region_of_a_centre(seed, size):
    points = np.random.default_rng(seed).normal(size=(size, 2)) @ [[1, 2], [0, 1]]
    assert {*map(tuple, outlines.hull(points))} == {
        *map(tuple, points[ConvexHull(points).vertices])
    }
    away = outlines.centre(points) - points.mean(axis=0)
    squares = size * np.sum(away @ np.linalg.inv(np.cov(points.T)) * away, axis=1)
    np.testing.assert_allclose(
        squares, 2 * (size - 1) / (size - 2) * stats.f.ppf(0.95, 2, size - 2), 1e-6
    )


@pytest.mark.parametrize(
    ("groups", "each", "outline", "corners"),
    [
        (2, 40, "auto", [74, 74]),
        (2, 5, "auto", "few"),
        (7, 9, "auto", []),
        (2, 40, "none", []),
        (2, 3, "centre", [74, 74]),
    ],
)
def test_outlines_stay_legible_and_leave_the_points_their_room(groups, each, outline, corners):
    points = np.random.default_rng(2).normal(size=(groups * each, 2))
    sheet = {"g": pd.Series(np.arange(len(points)) % groups).map("abcdefg".__getitem__).to_numpy()}
    figure = dmanova(*studies.euclidean(points, **sheet), "g", outline=outline).figures["pcoa-1"]
    figure.canvas.draw()
    axes = figure.axes[0]
    found = [len(each.get_xy()) for each in axes.findobj(Polygon)]
    assert max(found) < 10 if corners == "few" else found == corners
    drawn = np.vstack([line.get_xydata() for line in axes.lines])
    assert max(np.ptp(drawn, axis=0) / [np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())]) > 0.55
