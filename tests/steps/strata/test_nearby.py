"""Reading times and places, their figure, and the warnings of a design that was not named."""

import numpy as np
import pandas as pd
import pytest

import q2_dmanova
from q2_dmanova import DmanovaError, dmanova, screen, simulate
from tests import dense, studies
from tests.report.pages import checked_page, figure_text
from tests.steps.strata.studies import crossed

SHOWN = ["f", "p-value", "omega-squared", "omega-squared-high"]


@pytest.fixture(scope="module")
def series():
    return crossed(0, 1, 40, drift=2)


def row(distances, metadata, nearby, **options):
    return list(
        dmanova(distances, metadata, "noise", nearby=nearby, **options).table.iloc[0][SHOWN]
    )


@pytest.mark.parametrize(
    "written",
    [
        lambda days: days.dt.strftime("%Y-%m-%d"),
        lambda days: days.dt.strftime("%Y-%m-%dT02:30:00+02:30"),
        lambda days: days.dt.strftime("%Y/%m/%d"),
        lambda days: days,
        lambda days: (-days.dt.dayofyear / 10).astype(str),
    ],
)
def test_dates_are_their_days(series, written):
    distances, metadata = series
    when = written(pd.Timestamp("2024-02-10") + pd.to_timedelta(metadata["date"], "D"))
    assert row(distances, metadata.assign(when=when), "when") == pytest.approx(row(*series, "date"))


def test_degrees_are_on_the_globe():
    distances, metadata = crossed(0, 30, 1, drift=2)
    metadata = metadata.assign(
        lat=60 + 20 * metadata["north"], Longitude=170 + 40 * metadata["east"]
    )
    north, east = np.radians(metadata["lat"]), np.radians(metadata["Longitude"])
    metadata = metadata.assign(
        a=np.cos(north) * np.cos(east), b=np.cos(north) * np.sin(east), c=np.sin(north)
    )
    metadata["Longitude"] -= 360 * (metadata["Longitude"] > 180)
    expected = row(distances, metadata, "a:b:c")
    assert row(distances, metadata, "Longitude:lat") == pytest.approx(expected, rel=1e-5)
    (note,) = dmanova(distances, metadata, "noise", nearby="lat:Longitude").messages
    assert "on the globe" in note.text and not note.warning


def test_a_sample_with_no_time_is_left_out_and_named(series):
    distances, metadata = series
    gaps = metadata.assign(date=["not provided", *metadata["date"].astype(str)[1:]])
    result = dmanova(distances, gaps, "noise", nearby="date")
    assert result.tables["dropped"]["reason"].to_dict() == {metadata.index[0]: "missing date"}
    expected = row(distances.iloc[1:, 1:], metadata, "date")
    assert list(result.table.iloc[0][SHOWN]) == pytest.approx(expected)


def test_one_time_for_all_changes_nothing(series):
    distances, metadata = series[0], series[1].assign(year=2020)
    assert row(distances, metadata, "year") == row(distances, metadata, ())
    assert (
        "changes nothing" in dmanova(distances, metadata, "noise", nearby="year").messages[0].text
    )


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"nearby": "daet"}, "Did you mean 'date'"),
        ({}, {"nearby": "date:date"}, "twice"),
        (
            {"when": "03/04/2021"},
            {"nearby": "when"},
            "such as 2024-03-31. But 'when' is '03/04/2021'",
        ),
        ({"when": "2021-02-30"}, {"nearby": "when"}, "is '2021-02-30' in sample"),
        ({"when": "2021-02-03"}, {"nearby": "when:east"}, "two entries"),
        ({"lat": 5e6, "lon": 1.0}, {"nearby": "lat:lon"}, "not on the globe"),
        ({}, {"nearby": "date", "method": "permutation"}, "Use 'auto'"),
        ({}, {"nearby": "date", "max_memory": 1e-4}, "40 different values of 'date'.*Round them"),
    ],
)
def test_refusals(series, columns, options, message):
    with pytest.raises(DmanovaError, match=message):
        dmanova(series[0], series[1].assign(**columns), "noise", **options)


def test_the_figure_shows_the_residuals_and_the_fit(series, tmp_path):
    distances, metadata = series[0], series[1].rename(columns={"date": "<b>$day^$"})
    result = dmanova(distances, metadata, "noise", nearby="<b>$day^$")
    page = checked_page(result, tmp_path)
    assert "in a shared drift along '<b>$day^$'" in page.text and "b" not in page.tags
    assert "Gap in <b>$day^$" in figure_text(tmp_path / "nearby-1.svg")
    table = pd.read_csv(tmp_path / "nearby-1.tsv", sep="\t")
    left = np.eye(40) - dense.hat(40, metadata["noise"])
    e, days = left @ dense.gower(distances) @ left, series[1]["date"].to_numpy()
    halves, gaps = (e.diagonal() + e.diagonal()[:, None]) / 2 - e, abs(days - days[:, None])
    assert table["likeness"][0] == pytest.approx(
        1 - halves[gaps == 1].mean() / halves[gaps > 0].mean()
    )
    assert table["fit"][0] == pytest.approx(table["likeness"][0], abs=0.05)
    assert table["fit"][0] > 0.3 > table["fit"][6]


@pytest.mark.parametrize("action", ["dmanova", "sqrt_f", "emanova", "screen", "drivers"])
@pytest.mark.parametrize(
    ("shape", "remedy"), [((1, 48), "nearby date"), ((48, 1), "nearby east:north")]
)
def test_every_action_warns_of_a_drift_until_it_is_named(action, shape, remedy):
    rng, metadata = np.random.default_rng(1), crossed(0, *shape)[1][["date", "east", "north"]]
    places = metadata[remedy.split()[1].split(":")].to_numpy(float)
    gaps = np.linalg.norm(places[:, None] - places, axis=2)
    smooth = np.linalg.cholesky(np.exp(-4 * gaps / gaps.max()))
    counts = pd.DataFrame(np.exp(smooth @ rng.normal(size=(48, 12))), metadata.index).add_prefix(
        "f"
    )
    metadata["x"] = places.sum(axis=1) / gaps.max() + 0.1 * rng.normal(size=48)
    data = counts if action == "drivers" else simulate.bray_curtis(counts)
    asked = {"columns": "x"} if action == "screen" else {"formula": "x"}

    def said(**options):
        result = getattr(q2_dmanova, action)(data, metadata, **asked, **options)
        return [note.text for note in result.notes if note.warning]

    (warning,) = said()
    assert warning.endswith(f"--p-{remedy}") and said(nearby=remedy.split()[1]) == []


def test_a_real_effect_on_independent_samples_gets_no_such_warning():
    distances, metadata = studies.synthetic(60, effect=1)
    ranks = metadata.sort_values("group").assign(at=range(60))["at"]
    result = dmanova(distances, metadata.assign(day=ranks, cage=ranks // 5), "group")
    assert result.table["p-value"]["group"] < 1e-6
    assert not any("are alike" in note.text for note in result.notes)


def test_a_screen_skips_what_says_when(series):
    skipped = screen(*series, nearby="date").tables["skipped"]["reason"]
    assert skipped["date"] == "'date' is in 'nearby'."
