"""Choose a report's figures, and give each a name and a caption. None is drawn until asked for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from q2_dmanova.record import Constrained, Ordination, Record
from q2_dmanova.report import painter
from q2_dmanova.report.numbers import equation, percent
from q2_dmanova.report.panels import MOST_ANNOTATED, MOST_TRACKS, legend_text
from q2_dmanova.report.words import drivers, frm, sample_size, terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from q2_dmanova.core.arrays import Floats

_MOST_BARS = 30
_MOST_OF_A_KIND = 12
_MOST_RATIOS = 15
_MOST_BOXES = 40
_MOST_LINES = 8
_MOST_GROUPS = 40


@dataclass(frozen=True)
class Picture:
    name: str
    """The stem of its files, which is never made from the user's text."""
    title: str
    caption: str
    drawer: str
    """A module of `figures/` and a function in it, which takes the `arguments`."""
    arguments: Mapping[str, Any]
    data: str | pd.DataFrame
    """The name of the table that holds what is drawn, or a table of its own."""
    term: str = ""

    @property
    def data_file(self) -> str:
        return f"{self.data if isinstance(self.data, str) else self.name}.tsv"

    def draw(self) -> Figure:
        return painter.draw(self.drawer, self.arguments)


class Figures(Mapping[str, "Figure"]):
    """Figures by the names of their files. Each is drawn when it is first asked for."""

    def __init__(self, result: Record) -> None:
        self._pictures = {each.name: each for own in pictures_of(result).values() for each in own}
        self._drawn: dict[str, Figure] = {}

    def __getitem__(self, name: str) -> Figure:
        if name not in self._drawn:
            self._drawn[name] = self._pictures[name].draw()
        return self._drawn[name]

    def __contains__(self, name: object) -> bool:
        return name in self._pictures

    def __iter__(self) -> Iterator[str]:
        return iter(self._pictures)

    def __len__(self) -> int:
        return len(self._pictures)

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {each.title}" for name, each in self._pictures.items())


def pictures_of(result: Record) -> dict[str, list[Picture]]:
    """Return the figures of each section of the page."""
    sections = [
        _effects,
        _ordinations,
        _constrained,
        _fadings,
        _spreads,
        _pairs,
        _components,
        _spectrum,
        _forests,
        _powers,
        _features,
    ]
    return {each.__name__[1:]: list(islice(each(result), _MOST_OF_A_KIND)) for each in sections}


def _effects(result: Record) -> Iterator[Picture]:
    if "r-squared" not in result.table or (rows := terms.tested_rows(result)).empty:
        return
    ranked = terms.ranked(result, rows)
    shown = ranked.head(_MOST_BARS)
    yield Picture(
        "r-squared",
        "Bar chart of the variation that each term explains",
        f"The {len(shown)} largest of {len(ranked)}." if len(shown) < len(ranked) else "",
        "effects.draw_effects",
        {"rows": shown, "found": shown.index.isin(terms.claimed(result)).tolist()},
        "results",
    )


def _distance(result: Record, term: str) -> str:
    if "best-matrix" in result.table:
        return str(result.table.loc[term, "best-matrix"])
    return result.distance


def _figures(result: Record, term: str) -> str:
    """Write what the test found, for the head of a figure."""
    if result.action == "frm":
        whole: Any = result.table.loc[[term]].iloc[-1]
        log10_p = whole[f"log10-p-{frm.lead(result)}"]
        return "" if math.isnan(log10_p) else equation("p", log10_p)
    row: Any = result.tables.get("terms", result.table).loc[term]
    said = [f"R² = {percent(row['r-squared'])}"]
    said += [equation(kind, row[f"log10-{kind}-value"]) for kind in "pq" if f"{kind}-value" in row]
    if term in terms.unconfirmed(result):
        said.append(equation("robust p", row["log10-robust-p-value"]))
    return ", ".join(each for each in said if each[-1] != "\N{NO-BREAK SPACE}")


def _coordinates(shown: Ordination | Constrained, points: Floats, axis: str) -> pd.DataFrame:
    """Each column that describes the samples has the user's name for it."""
    own: list[tuple[str, Any]] = [(f"{axis}-{at}", each) for at, each in enumerate(points.T, 1)]
    own += [(each.column, np.array(each.names, object)[each.codes]) for each in shown.factors]
    own += [(shown.value_name, shown.values)] * (shown.values is not None)
    table = pd.DataFrame(dict(enumerate(cells for _, cells in own)))
    table.index, table.columns = (
        pd.Index(shown.ids, name="sample-id"),
        pd.Index([n for n, _ in own]),
    )
    return table


def _ordinations(result: Record) -> Iterator[Picture]:
    adjusted = {term.name: terms.some_names(term.adjusted_for) for term in result.terms}
    for number, each in enumerate(map(Ordination.exact, result.ordinations), 1):
        distance = _distance(result, each.term)
        said = [f"PCoA of {terms.distances(distance)}.", legend_text(each)]
        if adjusted[each.term]:
            said.append(f"The test allows for {adjusted[each.term]}; the plot does not.")
        yield Picture(
            f"pcoa-{number}",
            f"PCoA plot coloured by {each.term}",
            " ".join(filter(None, said)),
            "ordination.draw_ordination",
            {"ordination": each, "figures": _figures(result, each.term)},
            _coordinates(each, each.coordinates, "pco"),
            each.term,
        )


def _constrained(result: Record) -> Iterator[Picture]:
    """Draw the terms that have an effect to show, or else the one that comes nearest."""
    log_ps = {each.term: result.table["log10-p-value"][each.term] for each in result.constrained}
    nearest = pd.Series(log_ps, dtype=float).nsmallest(1).index
    for number, each in enumerate(result.constrained, 1):
        if terms.significant(log_ps[each.term]) or each.term in nearest:
            joined = each.units is not None and bool(each.units.max() < MOST_TRACKS)
            lines = "a trend" if each.values is not None else "a group's mean"
            marks = legend_text(each) if each.shares[1:] else f"A thick line is {lines}."
            said = ["Along the term's own effect.", marks]
            said += ["Grey lines join the samples of a unit."] * joined
            yield Picture(
                f"effect-{number}",
                f"The samples along the effect of {each.term}",
                " ".join(filter(None, said)),
                "constrained.draw_constrained",
                {"effect": each, "figures": _figures(result, each.term), "joined": joined},
                _coordinates(each, each.held_out, "axis"),
                each.term,
            )


def _fadings(result: Record) -> Iterator[Picture]:
    for number, each in enumerate(result.fadings, 1):
        table = pd.DataFrame(each.table, columns=["same-unit", "gap", "pairs", "likeness", "fit"])
        yield Picture(
            f"nearby-{number}",
            f"The likeness of two samples against their gap in {each.name}",
            "Each point is the mean of some pairs of samples, and is larger if they are more.",
            "fading.draw_fading",
            {"fading": each},
            table.astype({"same-unit": int, "pairs": int}).set_index("gap"),
        )


def _spreads(result: Record) -> Iterator[Picture]:
    drawn = (each for each in result.spreads if len(each.groups.names) <= _MOST_BOXES)
    for number, each in enumerate(drawn, 1):
        tested = not math.isnan(each.log_p)
        yield Picture(
            f"dispersion-{number}",
            f"Box plots of the spread within the groups of {each.term}",
            f"On {_distance(result, each.term)}. " * ("best-matrix" in result.table)
            + "Boxes show the samples. Each diamond is a group's spread, with its 95% interval.",
            "spread.draw_spread",
            {"spread": each, "figures": f"Test of spread: {equation('p', each.log10_p)}" * tested},
            "centroid-distances",
        )


def _by_term(table: pd.DataFrame | None) -> Iterator[tuple[int, str, pd.DataFrame]]:
    groups = () if table is None else table.groupby(level=0, sort=False)
    return ((number, str(term), rows) for number, (term, rows) in enumerate(groups, 1))


def _pairs(result: Record) -> Iterator[Picture]:
    column = result.settings.pairwise_within
    for number, term, rows in _by_term(result.tables.get("pairwise")):
        places = rows.groupby(["group-1", "group-2"], sort=False).ngroup().to_numpy()
        count = places.max() + 1
        if column and rows["omega-squared"].notna().any():
            some = (
                f" The first {_MOST_LINES} of {count} pairs are drawn."
                if count > _MOST_LINES
                else ""
            )
            yield Picture(
                f"within-{number}",
                f"The differences between the groups of {term}, at each {column}",
                f"Upright lines are 95% intervals. A point is filled where q ≤ 0.05.{some}",
                "course.draw_course",
                {"term": term, "column": column, "pairs": rows[places < _MOST_LINES]},
                "pairwise",
            )
        elif result.settings.reference_levels and count == len(set(rows["group-2"])):
            continue  # a list against one group, which its table shows
        elif len(rows) > 1 and rows["q-value"].notna().any():
            grid = _grid(rows, "group-2", "group-1", "log10-q-value")
            dots = grid.shape[1] > MOST_ANNOTATED
            yield Picture(
                f"pairwise-{number}",
                f"Heat map of the q-values between the groups of {term}",
                "A dot marks q ≤ 0.05." if dots else "The q-value of each pair; bold if q ≤ 0.05.",
                "heatmap.draw_heatmap",
                {"log10s": grid, "title": term, "measure": "q"},
                "pairwise",
            )


def _components(result: Record) -> Iterator[Picture]:
    for number, term, rows in _by_term(result.tables.get("components")):
        if rows["p-value"].notna().any():
            grid = _grid(rows, "matrix", "power", "log10-p-value").rename(columns="{:g}".format)
            yield Picture(
                f"components-{number}",
                f"Heat map of the p-values of {term}, by distance and exponent",
                "",
                "heatmap.draw_heatmap",
                {"log10s": grid, "title": term, "measure": "p", "across": "Exponent"},
                "components",
            )


def _spectrum(result: Record) -> Iterator[Picture]:
    if (values := result.eigenvalues) is not None:
        axes = pd.RangeIndex(1, len(values) + 1, name="axis")
        yield Picture(
            "spectrum",
            "The weight of each axis, before and after the square root",
            "",
            "spectrum.draw_spectrum",
            {"eigenvalues": values},
            pd.DataFrame({"eigenvalue": sorted(values, key=abs, reverse=True)}, axes),
        )


def _forests(result: Record) -> Iterator[Picture]:
    for number, term, every in _by_term(result.tables.get("comparisons")):
        rows = every[every["comparison"] != "mean separation"]
        sizes = (rows["ratio"] + 1 / rows["ratio"]).groupby(rows["comparison"].to_numpy())
        shown = rows[sizes.rank(method="first", ascending=False).to_numpy() <= _MOST_RATIOS]
        yield Picture(
            f"forest-{number}",
            f"Forest plot of the ratios of mean distance for {term}",
            f"The {_MOST_RATIOS} largest of each kind." if len(shown) < len(rows) else "",
            "forest.draw_forest",
            {"term": term, "comparisons": shown},
            "comparisons",
        )


def _powers(result: Record) -> Iterator[Picture]:
    for number, term in enumerate(result.terms if "needed" in result.tables else (), 1):
        curves, target = result.table.loc[[term.name]], result.settings.target_power
        yield Picture(
            f"power-{number}",
            f"Power for {term.name} against the size of the study",
            "",
            "power.draw_power",
            {"term": term.name, "curves": curves, "target": target, "noun": sample_size.noun(term)},
            "results",
        )


def _features(result: Record) -> Iterator[Picture]:
    if "abundances" not in result.tables:
        return
    for number, (term, rows) in enumerate(drivers.leading(result).items(), 1):
        yield Picture(
            f"shares-{number}",
            f"Bar chart of the leading features' shares of the effect of {term}",
            "Lines are 95% intervals. A name is bold if q ≤ 0.05.",
            "features.draw_shares",
            {"term": term, "rows": rows},
            "results",
        )
        if len(means := result.tables["abundances"].loc[[term]]) <= _MOST_GROUPS * len(rows):
            yield Picture(
                f"abundances-{number}",
                f"Heat map of the leading features' abundance by {term}",
                "Mean share of a sample's reads, not adjusted for other terms.",
                "features.draw_abundances",
                {"term": term, "rows": rows, "means": means},
                "abundances",
            )


def _grid(rows: pd.DataFrame, down: str, across: str, values: str) -> pd.DataFrame:
    """Spread a column over two others, keeping their order."""
    grid = rows.pivot_table(values, down, across, aggfunc="first", dropna=False)
    return grid.reindex(index=rows[down].unique(), columns=rows[across].unique())
