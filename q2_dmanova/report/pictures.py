"""Choose a report's figures, and give each a file name and a caption."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from q2_dmanova.record import Record
from q2_dmanova.report.figures.constrained import draw_constrained
from q2_dmanova.report.figures.course import MOST_LINES, draw_course
from q2_dmanova.report.figures.effects import draw_effects
from q2_dmanova.report.figures.features import MOST_GROUPS, draw_abundances, draw_shares
from q2_dmanova.report.figures.forest import draw_forest
from q2_dmanova.report.figures.heatmap import MOST_ANNOTATED, draw_heatmap
from q2_dmanova.report.figures.ordination import MOST_KEYS, draw_ordination
from q2_dmanova.report.figures.power import draw_power
from q2_dmanova.report.figures.spectrum import draw_spectrum
from q2_dmanova.report.figures.spread import MOST_BOXES, draw_spread
from q2_dmanova.report.words import drivers, sample_size, terms

_MOST_BARS = 30
_MOST_OF_A_KIND = 12
_MOST_RATIOS = 15


@dataclass(frozen=True)
class Picture:
    file: str
    """Never made from the user's text."""
    title: str
    caption: str
    draw: Callable[[Path], None]


def pictures_of(result: Record) -> dict[str, list[Picture]]:
    """Return the figures of each section of the page."""
    sections = [
        _effects,
        _constrained,
        _ordinations,
        _spreads,
        _pairs,
        _components,
        _spectrum,
        _forests,
        _powers,
        _features,
    ]
    return {each.__name__[1:]: list(each(result))[:_MOST_OF_A_KIND] for each in sections}


def _effects(result: Record) -> Iterator[Picture]:
    if "r-squared" not in result.table or (rows := terms.tested_rows(result)).empty:
        return
    shown = rows.sort_values("r-squared", ascending=False, kind="stable").head(_MOST_BARS)
    found = shown.index.isin(terms.claimed(result)).tolist()
    yield Picture(
        "r-squared.svg",
        "Bar chart of the variation that each term explains",
        f"The {len(shown)} largest of {len(rows)}." if len(shown) < len(rows) else "",
        partial(draw_effects, rows=shown, found=found),
    )


def _source(result: Record, term: str) -> str:
    """Name the matrix that a term's figure shows, where there is a choice."""
    return (
        f"On {result.table.loc[term, 'best-matrix']!s}. " if "best-matrix" in result.table else ""
    )


def _constrained(result: Record) -> Iterator[Picture]:
    """Draw the terms that have an effect to show, or else the one that comes nearest."""
    log_ps = {each.term: result.table["log10-p-value"][each.term] for each in result.constrained}
    nearest = pd.Series(log_ps, dtype=float).nsmallest(1).index
    for number, each in enumerate(result.constrained, 1):
        if terms.significant(log_ps[each.term]) or each.term in nearest:
            joined = "Grey lines join the samples of a unit." * (each.units is not None)
            yield Picture(
                f"effect-{number}.svg",
                f"The samples along the constrained axes of {each.term}",
                _source(result, each.term) + joined,
                partial(draw_constrained, effect=each),
            )


def _ordinations(result: Record) -> Iterator[Picture]:
    adjusted = result.settings.covariates or (result.settings.formula and len(result.terms) > 1)
    for number, each in enumerate(result.ordinations, 1):
        caption = _source(result, each.term) + ("With the other terms removed." if adjusted else "")
        if each.groups and len(each.groups.names) > MOST_KEYS:
            caption += f" Symbols repeat among its {len(each.groups.names):,} groups."
        title = f"PCoA plot coloured by {each.term}"
        yield Picture(
            f"pcoa-{number}.svg", title, caption, partial(draw_ordination, ordination=each)
        )


def _spreads(result: Record) -> Iterator[Picture]:
    drawn = (each for each in result.spreads if len(each.groups.names) <= MOST_BOXES)
    for number, each in enumerate(drawn, 1):
        yield Picture(
            f"dispersion-{number}.svg",
            f"Box plots of the spread within the groups of {each.term}",
            _source(result, each.term)
            + "Boxes show the samples. Each diamond is a group's spread, free of the bias of small "
            "groups, with its 95% interval.",
            partial(draw_spread, spread=each),
        )


def _pairs(result: Record) -> Iterator[Picture]:
    if "pairwise" not in result.tables:
        return
    for number, (term, rows) in enumerate(
        result.tables["pairwise"].groupby(level=0, sort=False), 1
    ):
        column, count = (
            result.settings.pairwise_within,
            len(set(rows["group-1"] + "\t" + rows["group-2"])),
        )
        if column and rows["omega-squared"].notna().any():
            some = f" The first {MOST_LINES} of {count} pairs are drawn." * (count > MOST_LINES)
            yield Picture(
                f"within-{number}.svg",
                f"The differences between the groups of {term}, at each {column}",
                f"Upright lines are 95% intervals. A point is filled where q ≤ 0.05.{some}",
                partial(draw_course, term=str(term), column=column, pairs=rows),
            )
        elif result.settings.reference_levels and count == len(set(rows["group-2"])):
            continue  # a list against one group, which its table shows
        elif len(rows) > 1 and rows["q-value"].notna().any():
            grid = _grid(rows, "group-2", "group-1", "log10-q-value")
            dots = grid.shape[1] > MOST_ANNOTATED
            yield Picture(
                f"pairwise-{number}.svg",
                f"Heat map of the q-values between the groups of {term}",
                "A dot marks q ≤ 0.05." if dots else "The q-value of each pair; bold if q ≤ 0.05.",
                partial(draw_heatmap, log10s=grid, title=str(term), measure="q"),
            )


def _components(result: Record) -> Iterator[Picture]:
    if "components" not in result.tables:
        return
    for number, (term, rows) in enumerate(
        result.tables["components"].groupby(level=0, sort=False), 1
    ):
        if rows["p-value"].isna().all():
            continue
        grid = _grid(rows, "matrix", "power", "log10-p-value").rename(columns="{:g}".format)
        yield Picture(
            f"components-{number}.svg",
            f"Heat map of the p-values of {term}, by matrix and power",
            "",
            partial(draw_heatmap, log10s=grid, title=str(term), measure="p", across="Power"),
        )


def _spectrum(result: Record) -> Iterator[Picture]:
    if result.eigenvalues is not None:
        title = "The weight of each axis, before and after the square root"
        yield Picture(
            "spectrum.svg", title, "", partial(draw_spectrum, eigenvalues=result.eigenvalues)
        )


def _forests(result: Record) -> Iterator[Picture]:
    if "comparisons" not in result.tables:
        return
    table = result.tables["comparisons"].query("comparison != 'mean separation'")
    for number, (term, rows) in enumerate(table.groupby(level=0, sort=False), 1):
        sizes = (rows["ratio"] + 1 / rows["ratio"]).groupby(rows["comparison"].to_numpy())
        shown = rows[sizes.rank(method="first", ascending=False).to_numpy() <= _MOST_RATIOS]
        yield Picture(
            f"forest-{number}.svg",
            f"Forest plot of the ratios of mean distance for {term}",
            f"The {_MOST_RATIOS} largest of each kind." if len(shown) < len(rows) else "",
            partial(draw_forest, term=str(term), comparisons=shown),
        )


def _powers(result: Record) -> Iterator[Picture]:
    for number, term in enumerate(result.terms if "needed" in result.tables else (), 1):
        yield Picture(
            f"power-{number}.svg",
            f"Power for {term.name} against the size of the study",
            "",
            partial(
                draw_power,
                term=term.name,
                curves=result.table.loc[[term.name]],
                target=result.settings.target_power,
                noun=sample_size.noun(term),
            ),
        )


def _features(result: Record) -> Iterator[Picture]:
    if "abundances" not in result.tables:
        return
    for number, (term, rows) in enumerate(drivers.leading(result).items(), 1):
        yield Picture(
            f"shares-{number}.svg",
            f"Bar chart of the leading features' shares of the effect of {term}",
            "Lines are 95% intervals. A name is bold if q ≤ 0.05.",
            partial(draw_shares, term=term, rows=rows),
        )
        if len(means := result.tables["abundances"].loc[[term]]) <= MOST_GROUPS * len(rows):
            yield Picture(
                f"abundances-{number}.svg",
                f"Heat map of the leading features' abundance by {term}",
                "Mean share of a sample's reads, not adjusted for other terms.",
                partial(draw_abundances, term=term, rows=rows, means=means),
            )


def _grid(rows: pd.DataFrame, down: str, across: str, values: str) -> pd.DataFrame:
    """Spread a column over two others, keeping their order."""
    grid = rows.pivot_table(values, down, across, aggfunc="first", dropna=False)
    return grid.reindex(index=rows[down].unique(), columns=rows[across].unique())
