"""The figures in which each point is a sample: the ordinations, and each term's own axes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.record import Arrow, Constrained, Ordination, Record
from q2_dmanova.report.numbers import equation, percent
from q2_dmanova.report.panels import (
    MOST_TRACKS,
    Panel,
    Scatter,
    chosen_outline,
    legend_text,
    panels_and_colours,
)
from q2_dmanova.report.pictures.picture import Picture
from q2_dmanova.report.words import drivers, frm, terms

NAMES = {"pcoa": "PCoA", "nmds": "NMDS", "dbrda": "dbRDA"}

_MOST_ARROWS = 8
_ONE_LINE = 52


def distance_of(result: Record, term: str) -> str:
    if "best-matrix" in result.table:
        return str(result.table.loc[term, "best-matrix"])
    return result.distance


def _tests(result: Record, term: str) -> list[str]:
    """Write what the test on all axes found."""
    if result.action == "frm":
        log10_p = result.table.loc[[term]].iloc[-1][f"log10-p-{frm.lead(result)}"]
        return [] if math.isnan(log10_p) else [equation("p", log10_p)]
    row: Any = result.tables.get("terms", result.table).loc[term]
    logs = {kind: row[f"log10-{kind}-value"] for kind in "pq" if f"{kind}-value" in row}
    if term in terms.unconfirmed(result):
        logs["robust p"] = row["log10-robust-p-value"]
    return [equation(kind, log) for kind, log in logs.items() if not math.isnan(log)]


def _figures(result: Record, term: str) -> str:
    table = result.tables.get("terms", result.table)
    share = [f"R² = {percent(table['r-squared'][term])}"] if "r-squared" in table else []
    return ", ".join([*share, *_tests(result, term)])


def _axis_names(shown: Ordination) -> tuple[str, str]:
    if shown.kind == "nmds":
        return "NMDS 1", "NMDS 2"
    names = ["PCo 1", "PCo 2"]
    if shown.kind == "dbrda":
        names = ["dbRDA 1", "dbRDA 2" if shown.constrained_axes > 1 else "Residual PCo 1"]
    written = "{} (about {:.0%})" if shown.estimated else "{} ({:.1%})"
    return written.format(names[0], shown.shares[0]), written.format(names[1], shown.shares[1])


def _capital(name: str) -> str:
    """Only our own names change. A user's stays as it was typed."""
    return name[0].upper() + name[1:] if name.endswith("UniFrac") else name


def _subtitle(*parts: str) -> str:
    return (", " if len("".join(parts)) <= _ONE_LINE else "\n").join(filter(None, parts))


def _stress(shown: Ordination) -> list[str]:
    return [f"stress = {shown.stress:.3f}"] * (shown.kind == "nmds")


def _term_arrows(result: Record, shown: Ordination) -> list[tuple[Arrow, str]]:
    """Draw the figure's own term, and those with a clear effect. A dbRDA has the whole model."""
    known = {term.name for term in result.terms if not term.untested}
    table = result.tables.get("terms", result.table)
    found = []
    for arrow in (each for each in shown.arrows if each.kind == "term" and each.name in known):
        clear = "log10-p-value" in table and terms.significant(table["log10-p-value"][arrow.name])
        if arrow.name == shown.term:
            found.append((arrow, arrow.name))
        elif clear or shown.kind == "dbrda":
            found.append((arrow, "\n".join([arrow.name, *_tests(result, arrow.name)[:1]])))
    return sorted(found, key=lambda each: -each[0].r_squared)[:_MOST_ARROWS]


def _scatter(
    result: Record, shown: Ordination | Constrained, panel: Panel, subtitle: str
) -> tuple[Scatter, list[str]]:
    """Give an interaction a panel for each group of one column. Return a caption's words too."""
    across, colours = panels_and_colours(shown)
    panels = [panel]
    if across:
        order = sorted(range(len(across.names)), key=lambda code: across.styles[code].place)
        panels = [
            replace(panel, own=across.codes == c, title=across.names[c], arrows=()) for c in order
        ]
    scatter = _marked(result, shown, subtitle, panels, colours, same_axes=True)
    said = [f"Each panel is one group of {across.column}."] if across else []
    return scatter, [*said, legend_text(scatter, result.linked)]


def _marked(
    result: Record,
    shown: Ordination | Constrained,
    subtitle: str,
    panels: Sequence[Panel],
    colours: Any,
    *,
    same_axes: bool,
) -> Scatter:
    coloured = colours if shown.values is None else None
    shapes = shown.shapes or (None if coloured else colours)
    return Scatter(
        title=shown.term,
        subtitle=subtitle,
        panels=panels,
        same_axes=same_axes,
        colours=coloured,
        shapes=None if coloured and shapes and shapes.column == coloured.column else shapes,
        values=shown.values,
        value_name=shown.value_label,
        outline=chosen_outline(result.settings.outline, panels, coloured, result.linked),
    )


def _panel(shown: Ordination, arrows: Sequence[tuple[Arrow, str]]) -> Panel:
    everyone = np.ones(len(shown.coordinates), dtype=bool)
    return Panel(shown.coordinates, everyone, _axis_names(shown), arrows=arrows)


def _whole(
    result: Record, shown: Ordination, arrows: Sequence[tuple[Arrow, str]]
) -> tuple[Scatter, list[str]]:
    distance = distance_of(result, shown.term)
    about = ", ".join(filter(None, [_capital(distance), *_stress(shown)]))
    subtitle = _subtitle(about, _figures(result, shown.term))
    scatter, said = _scatter(result, shown, _panel(shown, arrows), subtitle)
    return scatter, [f"{NAMES[shown.kind]} of {terms.distances(distance)}.", *said]


def _by_metric(result: Record, own: Sequence[Ordination]) -> tuple[Scatter, list[str]]:
    """Give each metric a panel. There is room only for the term's own arrow."""
    assert result.combined is not None
    term, panels = own[0].term, []
    for part, shown in zip(result.parts.values(), own, strict=True):
        arrows = [(each, "") for each in shown.arrows if (each.kind, each.name) == ("term", term)]
        remark = ", ".join(
            [f"R² = {percent(part.table['r-squared'][term])}", *_tests(part, term)[:1]]
        )
        title = _capital(part.distance)
        title = title if "weighted-unifrac" in result.parts else title.replace("normalized ", "")
        panels.append(
            replace(_panel(shown, arrows), title=title, remark="\n".join([remark, *_stress(shown)]))
        )
    subtitle = ", ".join(_tests(result.combined, term))
    scatter = _marked(
        result,
        own[0],
        subtitle and f"All metrics together: {subtitle}",
        panels,
        own[0].groups,
        same_axes=False,
    )
    return scatter, [f"{NAMES[own[0].kind]} of each metric.", legend_text(scatter, result.linked)]


def _coordinates(shown: Ordination | Constrained, **points: Floats | None) -> pd.DataFrame:
    """Each column that describes the samples has its real name."""
    own: list[tuple[str, Any]] = [
        (f"{axis}-{at}", each)
        for axis, found in points.items()
        for at, each in enumerate(() if found is None else found.T, 1)
    ]
    real = {e.real.column: e.real for e in (*shown.factors, shown.shapes) if e and e.real}
    own += [(name, np.array(each.names, object)[each.codes]) for name, each in real.items()]
    own += [(shown.value_name, shown.values)] * (shown.values is not None)
    table = pd.DataFrame(dict(enumerate(cells for _, cells in own)))
    table.index = pd.Index(shown.ids, name="sample-id")
    table.columns = pd.Index([name for name, _ in own])
    return table


def _table(shown: Ordination) -> pd.DataFrame:
    axis = "pco" if shown.kind == "pcoa" else "axis"
    return _coordinates(shown, **{axis: shown.coordinates, "fitted": shown.fitted})


def ordinations(result: Record, kind: str) -> Iterator[Picture]:
    adjusted = {term.name: terms.some_names(term.adjusted_for) for term in result.terms}
    sources = list(result.parts.values()) or [result]
    by_term = [{e.term: e for e in each.ordinations if e.kind == kind} for each in sources]
    shared = [term for term in by_term[0] if all(term in each for each in by_term)]
    for number, term in enumerate(shared, 1):
        own = [each[term].exact() for each in by_term]
        if own[1:]:
            scatter, said = _by_metric(result, own)
        else:
            scatter, said = _whole(sources[0], own[0], _term_arrows(sources[0], own[0]))
        if adjusted[term] and kind != "dbrda":
            said.append(f"The test allows for {adjusted[term]}; the plot does not.")
        table = _table(own[0])
        if result.parts:
            table = pd.concat(
                dict(zip(result.parts, map(_table, own), strict=True)), names=["metric"]
            )
            table = table.reset_index(0, allow_duplicates=True)
        yield Picture(
            f"{kind}-{number}",
            f"{NAMES[kind]} plot coloured by {term}",
            " ".join(filter(None, said)),
            "ordination.draw_scatter",
            {"scatter": scatter},
            table,
            term,
        )


def biplots(result: Record) -> Iterator[Picture]:
    """Draw each clear term's leading features, on the metric that was split among them."""
    leading = drivers.leading(result) if "drivers" in result.tables else {}
    for number, (term, rows) in enumerate(leading.items(), 1):
        part, names = result.parts[rows["metric"].iloc[0]], rows.set_index("feature")["name"]
        for each in (each.exact() for each in part.ordinations if each.term == term):
            arrows = [(one, names[one.name]) for one in each.arrows if one.kind == "taxon"]
            scatter, said = _whole(part, each, arrows)
            if scatter.panels[1:]:
                continue
            yield Picture(
                f"taxa-{each.kind}-{number}",
                f"{NAMES[each.kind]} plot with the leading features of {term}",
                " ".join(filter(None, said)),
                "ordination.draw_scatter",
                {"scatter": scatter},
                "arrows",
                term,
            )


def shepards(result: Record) -> Iterator[Picture]:
    fits = {
        (distance_of(part, each.term), each.stress): each
        for part in list(result.parts.values()) or [result]
        for each in part.ordinations
        if each.shepard is not None
    }
    for number, ((distance, _), each) in enumerate(fits.items(), 1):
        assert each.shepard is not None
        pairs = math.comb(len(each.coordinates), 2)
        some = f" Of the {pairs:,} pairs, {len(each.shepard):,} are drawn." * (
            len(each.shepard) < pairs
        )
        table = pd.DataFrame(each.shepard, columns=["distance", "nmds-distance", "fit"])
        yield Picture(
            f"shepard-{number}",
            f"Shepard plot of the NMDS of {terms.distances(distance)}",
            "Each point is a pair of samples. The closer they lie to the line, the better the "
            f"NMDS keeps the order of the distances.{some}",
            "shepard.draw_shepard",
            {"pairs": each.shepard, "distance": _capital(distance), "stress": each.stress},
            table.set_index("distance"),
        )


def constrained(result: Record) -> Iterator[Picture]:
    """Draw the terms that have an effect to show, or else the one that comes nearest."""
    log_ps = {each.term: result.table["log10-p-value"][each.term] for each in result.constrained}
    nearest = pd.Series(log_ps, dtype=float).nsmallest(1).index
    for number, each in enumerate(result.constrained, 1):
        if not (terms.significant(log_ps[each.term]) or each.term in nearest):
            continue
        tracks, distance = _tracks(each), _capital(distance_of(result, each.term))
        subtitle = _subtitle(distance, _figures(result, each.term))
        if each.shares[1:]:
            one, two = (f"Effect axis {at} ({s:.1%})" for at, s in enumerate(each.shares, 1))
            panel = Panel(each.held_out, np.ones(len(each.ids), dtype=bool), (one, two))
            scatter, said = _scatter(result, each, panel, subtitle)
            drawer = "ordination.draw_scatter"
            arguments: dict[str, Any] = {"scatter": replace(scatter, tracks=tracks)}
        else:
            said = ["A thick line is " + ("a group's mean." if each.values is None else "a trend.")]
            drawer = "constrained.draw_one_axis"
            arguments = {"effect": each, "subtitle": subtitle, "tracks": tracks}
        said += ["Grey lines join the samples of a unit."] * bool(tracks)
        yield Picture(
            f"effect-{number}",
            f"The samples along the effect of {each.term}",
            " ".join(filter(None, ["Along the term's own effect.", *said])),
            drawer,
            arguments,
            _coordinates(each, axis=each.held_out),
            each.term,
        )


def _tracks(effect: Constrained) -> list[Ints]:
    """Return each unit's samples, in the order of the term's number or groups; if they are few."""
    if effect.units is None or effect.units.max() >= MOST_TRACKS:
        return []
    along = effect.groups.codes if effect.groups and effect.values is None else effect.values
    order = np.lexsort((np.asarray(along), effect.units))
    return np.split(order, np.cumsum(np.bincount(effect.units))[:-1])
