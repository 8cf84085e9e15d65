"""The figures that show a table of results."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from q2_dmanova.record import Record
from q2_dmanova.report.looks.order import times
from q2_dmanova.report.numbers import equation
from q2_dmanova.report.panels import MOST_ANNOTATED
from q2_dmanova.report.pictures.of_samples import distance_of
from q2_dmanova.report.pictures.picture import Picture
from q2_dmanova.report.words import beta_diversity, drivers, frm, sample_size, terms

_MOST_BARS = 30
_MOST_RATIOS = 15
_MOST_BOXES = 40
_MOST_LINES = 8
_MOST_GROUPS = 40


def effects(result: Record) -> Iterator[Picture]:
    if result.parts or "r-squared" not in result.table:
        return
    if (rows := terms.tested_rows(result)).empty:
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


def depths(result: Record) -> Iterator[Picture]:
    if not (found := result.depths):
        return
    few: list[Any] = [each for each in found.groups if len(each.names) <= _MOST_BOXES]
    for number, groups in enumerate(few or [None], 1):
        yield Picture(
            f"depth-{number}",
            "The reads of each sample" + (f", by {groups.column}" if groups else ""),
            "Each point is a sample.",
            "depths.draw_depths",
            {"depths": found, "groups": groups},
            "depths",
        )


def fadings(result: Record) -> Iterator[Picture]:
    for number, each in enumerate(next(iter(result.parts.values()), result).fadings, 1):
        table = pd.DataFrame(each.table, columns=["same-unit", "gap", "pairs", "likeness", "fit"])
        yield Picture(
            f"nearby-{number}",
            f"The likeness of two samples against their gap in {each.name}",
            "Each point is the mean of some pairs of samples, and is larger if they are more.",
            "fading.draw_fading",
            {"fading": each},
            table.astype({"same-unit": int, "pairs": int}).set_index("gap"),
        )


def spreads(result: Record) -> Iterator[Picture]:
    found = (
        beta_diversity.spreads(result) if result.parts else ((result, e) for e in result.spreads)
    )
    drawn = ((part, each) for part, each in found if len(each.groups.names) <= _MOST_BOXES)
    for number, (part, each) in enumerate(drawn, 1):
        tested, several = (
            not math.isnan(each.log_p),
            bool(result.parts) or "best-matrix" in part.table,
        )
        yield Picture(
            f"dispersion-{number}",
            f"Box plots of the spread within the groups of {each.term}",
            f"On {distance_of(part, each.term)}. " * several
            + "Boxes show the samples. Each diamond is a group's spread, with its 95% interval.",
            "spread.draw_spread",
            {"spread": each, "figures": f"Test of spread: {equation('p', each.log10_p)}" * tested},
            "centroid-distances",
        )


def _by_term(table: pd.DataFrame | None) -> Iterator[tuple[int, str, pd.DataFrame]]:
    groups = () if table is None else table.groupby(level=0, sort=False)
    return ((number, str(term), rows) for number, (term, rows) in enumerate(groups, 1))


def pairs(result: Record) -> Iterator[Picture]:
    column, summaries = result.settings.pairwise_within, {term.name: term for term in result.terms}
    stem, looks = "combined-pairwise" if result.parts else "pairwise", result.looks
    for number, term, rows in _by_term(result.tables.get(stem)):
        places = rows.groupby(["group-1", "group-2"], sort=False).ngroup().to_numpy()
        count = places.max() + 1
        if column and rows["omega-squared"].notna().any():
            some = (
                f" The first {_MOST_LINES} of {count} pairs are drawn."
                if count > _MOST_LINES
                else ""
            )
            real = {label: level for level, label in looks.levels.get(column, {}).items()}
            levels = [
                real.get(each, each) for each in rows["within"][places < _MOST_LINES].unique()
            ]
            name = looks.columns.get(column, column)
            yield Picture(
                f"within-{number}",
                f"The differences between the groups of {term}, at each {name}",
                f"Upright lines are 95% intervals. A point is filled where q ≤ 0.05.{some}",
                "course.draw_course",
                {
                    "term": summaries[term],
                    "column": name,
                    "pairs": rows[places < _MOST_LINES],
                    "times": times(levels),
                },
                stem,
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
                stem,
            )


def components(result: Record) -> Iterator[Picture]:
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


def spectrum(result: Record) -> Iterator[Picture]:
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


def forests(result: Record) -> Iterator[Picture]:
    for number, term, every in _by_term(result.tables.get("comparisons")):
        rows = every[every["comparison"] != "mean separation"]
        sizes = (rows["ratio"] + 1 / rows["ratio"]).groupby(rows["comparison"].to_numpy())
        shown = rows[sizes.rank(method="first", ascending=False).to_numpy() <= _MOST_RATIOS]
        yield Picture(
            f"forest-{number}",
            f"Forest plot of the ratios of mean distance for {term}",
            f"The {_MOST_RATIOS} largest of each kind." if len(shown) < len(rows) else "",
            "forest.draw_forest",
            {"term": term, "comparisons": shown, "clear": frm.clear_comparisons(result, term)},
            "comparisons",
        )


def powers(result: Record) -> Iterator[Picture]:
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


def features(result: Record) -> Iterator[Picture]:
    if "abundances" not in result.tables:
        return
    summaries = {term.name: term for term in result.terms}
    for number, (term, rows) in enumerate(drivers.leading(result).items(), 1):
        metric = result.parts[rows["metric"].iloc[0]].distance if result.parts else ""
        yield Picture(
            f"shares-{number}",
            f"Bar chart of the leading features' shares of the effect of {term}",
            "Lines are 95% intervals." + " A name is bold if q ≤ 0.05." * (not metric),
            "features.draw_shares",
            {"term": summaries[term], "rows": rows, "subtitle": metric and f"On {metric}"},
            "drivers" if metric else "results",
        )
        if metric:
            continue
        if len(means := result.tables["abundances"].loc[[term]]) <= _MOST_GROUPS * len(rows):
            yield Picture(
                f"abundances-{number}",
                f"Heat map of the leading features' abundance by {term}",
                "Mean share of a sample's reads, not adjusted for other terms.",
                "features.draw_abundances",
                {"term": summaries[term], "rows": rows, "means": means},
                "abundances",
            )


def _grid(rows: pd.DataFrame, down: str, across: str, values: str) -> pd.DataFrame:
    """Spread a column over two others, keeping their order."""
    grid = rows.pivot_table(values, down, across, aggfunc="first", dropna=False)
    return grid.reindex(index=rows[down].unique(), columns=rows[across].unique())
