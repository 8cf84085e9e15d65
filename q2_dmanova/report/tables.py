"""Tables as text for a terminal."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from q2_dmanova.record import Record
from q2_dmanova.report.numbers import figures, p_text
from q2_dmanova.report.words import drivers, left_out, replicates, small, spread
from q2_dmanova.report.words.terms import by_omega

_LEADING = 10
_MOST_PAIRS = 50
_ORDER = (
    *("term", "metric", "hypothesis", "feature", "taxon", "group-1", "group-2", "within", "df"),
    *("sum-of-squares", "r-squared", "omega-squared", "95%-interval", "share", "share-low"),
    *("share-high", "f", "p-value", "p-bootstrap-score", "p-score", "parametric-p-value"),
    *("robust-p-value", "q-value", "q-bootstrap-score", "q-score", "parametric-q-value"),
)
"""Every action's table starts with these, as far as it has them: what, how much, how surely."""
_OF_PAIRS = (
    *("group-1", "group-2", "within", "r-squared", "p-value", "robust-p-value", "q-value"),
    *("parametric-p-value", "parametric-q-value", "spread-ratio", "spread-q-value", "method", "n"),
)
_COUNTS = ("n", "n-low", "n-high", "n-exact", "features-for-half")
_NOT_PRINTED = ["residual-df", "p-value-low", "p-value-high", "note", "robust-f", "best-power"]


def summary(result: Record) -> str:
    """Return what a terminal shows of a result: its main table, or the top of a long one."""
    if "needed" in result.tables:
        parts = [as_text(result.table), f"Needed:\n{as_text(result.tables['needed'])}"]
    elif result.combined:
        parts = list(_metrics(result, result.combined))
    else:
        parts = list(_features(result) if "terms" in result.tables else _parts(result))
    parts += [_cell(note.text) for note in result.notes if note.answer]
    parts.append(left_out.sentence(result, "left out"))
    return "\n\n".join(filter(None, parts))


def _metrics(result: Record, combined: Record) -> Iterator[str]:
    """Yield each term's one answer with any pairs, and then its row on each metric."""
    if len(result.parts) == 1:
        yield from (*_parts(*result.parts.values()), result.scaling)
        return
    whole = result.tables["combined"].drop(columns=["df", "r-squared"])
    first, *others = _parts(replace(combined, tables=combined.tables | {"results": whole}))
    yield f"All metrics together:\n{first}"
    own = result.table.loc[list(whole.index)]
    shown = own.filter(regex="^(metric|df|r-squared|omega-squared.*|f|(log10-)?p-value)$")
    parametric = _parametric_in(own, own.index.isin(few := small.terms(result)))
    yield f"Each metric:\n{as_text(shown.assign(**parametric.filter(like='parametric-')))}"
    yield small.ASSUMPTION * bool(few)
    yield from others
    yield result.scaling


def _features(result: Record) -> Iterator[str]:
    yield as_text(
        result.tables["terms"][["r-squared", "p-value", "log10-p-value", "features-for-half"]]
    )
    for rows in drivers.leading(result).values():
        grouped = (rows["direction"] == "higher in " + rows["higher-in"]).all()
        unwanted = ["excess", "method", "robust-p-value", "direction" if grouped else "higher-in"]
        shown = rows.head(_LEADING).drop(columns=unwanted)
        ids = list(map(drivers.short_id, shown["feature"], shown["taxon"]))
        yield as_text(shown.assign(feature=ids).drop(columns="name"))


def _parts(result: Record) -> Iterator[str]:
    """Yield the main table, the pairs, and the sentences that go with them."""
    table, terms, pairs = result.table, small.terms(result), small.pairs(result)
    table = by_omega(table) if result.action == "screen" else table
    if "tested-across" in table:
        table = table.replace({"tested-across": replicates.tested(result)})
    yield as_text(_parametric_in(table, table.index.isin(terms)))
    if (paired := result.tables.get("pairwise")) is not None:
        paired = _parametric_in(paired, np.isin(np.arange(len(paired)), list(pairs)))
        heading = "Pairs:"
        if len(paired) > _MOST_PAIRS:
            heading = f"The {_MOST_PAIRS} clearest of {len(paired):,} pairs (pairwise.tsv has all):"
            paired = paired.sort_values("log10-p-value", kind="stable").head(_MOST_PAIRS)
        names = [name for name in _OF_PAIRS if name in paired and (paired[name] != "").any()]
        yield f"{heading}\n{as_text(paired[[*names, *paired.filter(like='log10-')]])}"
    yield small.ASSUMPTION * bool(terms or pairs)
    said = ((each.term, spread.sentence(result, each.term)) for each in result.spreads)
    yield "\n".join(_cell(f"{term}:{text}") for term, text in said if text)


def _parametric_in(table: pd.DataFrame, shown: Any) -> pd.DataFrame:
    """Keep the parametric p-values only in these rows."""
    own = table.filter(like="parametric-")
    return table.assign(**{str(name): values.where(shown) for name, values in own.items()})


def as_text(table: pd.DataFrame) -> str:
    """Return a table with aligned columns and rounded numbers."""
    flat = _for_reading(table.reset_index())
    columns = []
    for name in flat.columns.difference(_NOT_PRINTED, sort=False):
        if name.startswith("log10-") or (flat[name].isna() | (flat[name] == "")).all():
            continue
        if f"log10-{name}" in flat:
            cells = [p_text(value) for value in flat[f"log10-{name}"]]
        elif name in _COUNTS:
            cells = ["" if math.isnan(value) else f"{value:.0f}" for value in flat[name]]
        else:
            cells = [_cell(value) for value in flat[name]]
        align = str.rjust if flat[name].dtype.kind in "fi" else str.ljust
        width = max(map(len, [name, *cells]))
        columns.append([align(cell, width) for cell in [name, *cells]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _for_reading(flat: pd.DataFrame) -> pd.DataFrame:
    """Put the columns in the one order. Of FRM's four tests, keep the one to trust."""

    if "omega-squared-low" in flat and flat["omega-squared-low"].notna().any():
        ends = zip(flat.pop("omega-squared-low"), flat.pop("omega-squared-high"), strict=True)
        flat["95%-interval"] = ["" if math.isnan(a) else f"{a:.3f} to {b:.3f}" for a, b in ends]
    flat = flat[
        [
            *(name for name in _ORDER if name in flat),
            *flat.columns.difference([*_ORDER], sort=False),
        ]
    ]
    if "p-score" in flat:
        lead = "bootstrap-score" if flat["p-bootstrap-score"].notna().any() else "score"
        tests = [name for name in flat.columns if name.startswith(("p-", "q-"))]
        return flat.drop(columns=[name for name in tests if name[2:] != lead])
    return flat


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else figures(value)
    return "".join(c if c.isprintable() else " " for c in str(value))
