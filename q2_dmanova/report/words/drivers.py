"""Which features make each term's difference, in sentences for a biologist."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from q2_dmanova.errors import counted, join
from q2_dmanova.record import LEADING_FEATURES, Record
from q2_dmanova.record.counts import needs_tree
from q2_dmanova.report.numbers import equation, percent
from q2_dmanova.report.words import replicates
from q2_dmanova.report.words.terms import Sentence, beyond_design, significant, some_names, too_few

_MOST_NAMED = 3
_LONGEST_ID = 40
_STRATUM = re.compile(r"(?!\w{1,2}__)([^|]+)\|(unclassified|[kpcofgst]__[^|]*)")
"""One species' part of a function, as HUMAnN writes it."""


def leading(result: Record) -> dict[str, pd.DataFrame]:
    """Return the leading features of each term that has shares, with a `name` and a `direction`."""
    found, quantities = {}, {term.name: term.quantity for term in result.terms}
    table = result.tables.get("drivers", result.table)
    for term, rows in table.dropna(subset=["share"]).groupby(level=0, sort=False):
        top = rows.head(LEADING_FEATURES)
        found[str(term)] = top.assign(
            name=list(map(name_of, top["feature"], top["taxon"])),
            direction=[direction(each, quantities[str(term)]) for each in top["higher-in"]],
        )
    return found


def direction(higher_in: str, quantity: str) -> str:
    """Put a cell of `higher-in` into words."""
    if not quantity:
        return f"higher in {higher_in}"
    if higher_in.endswith(ending := f", at high {quantity}"):
        return f"rises most with {quantity} in {higher_in.removesuffix(ending)}"
    return f"{'rises' if higher_in.startswith('high') else 'falls'} with {quantity}"


def name_of(feature: str, taxon: str) -> str:
    """An ID that is a hash or a sequence is cut short beside its taxon."""
    if clade := re.fullmatch(r"(.+)( and [0-9,]+ relatives?)", feature):
        return name_of(clade[1], taxon) + clade[2]
    if not taxon and re.fullmatch("[0-9a-f]{32,}|[ACGT]{32,}", feature):
        return feature[:12] + "…"
    if not taxon or feature.startswith(taxon):
        return feature
    if stratum := _STRATUM.fullmatch(feature):
        return f"{stratum[1].partition(': ')[0]} in {taxon}"
    if taxon.split()[-1] in feature:  # the ID is the lineage
        return taxon
    return f"{taxon} ({feature if len(feature) <= 12 else feature[:6] + '…'})"


def short_id(feature: str, taxon: str) -> str:
    """Leave out of a long ID what the taxon beside it says: a lineage, or a function's species."""
    if len(feature) <= _LONGEST_ID:
        return feature
    if stratum := _STRATUM.fullmatch(feature):
        return stratum[1] if taxon else feature
    return re.split("[|;]", feature.rstrip(";"))[-1] if taxon and ": " not in feature else feature


def noun(result: Record) -> str:
    return "clade" if needs_tree(result.settings.metric) else "feature"


def headline(result: Record) -> str:
    terms = result.tables["terms"].dropna(subset=["features-for-half"])
    if terms.empty and (limited := beyond_design(result)):
        return too_few(limited)
    if terms.empty:
        return "No term has a clear effect, so there is none to split among the features."
    name, half = str(terms["log10-p-value"].idxmin()), terms["features-for-half"]
    verb = "makes" if half[name] == 1 else "make"
    count = f"{int(half[name]):,} of {counted(terms['features'][name], noun(result))}"
    return f"{count} {verb} half of the effect of {name}."


def sentences(result: Record) -> list[Sentence]:
    top, said, part = leading(result), [], noun(result)
    for term in result.terms:
        row: Any = result.tables["terms"].loc[term.name]
        p = equation("p", row["log10-p-value"])
        if term.name not in top:
            text = f"has no clear effect to split ({p}). Shares would mean nothing; none are shown."
            if limit := replicates.too_small(term, row["log10-p-value"]):
                text = f"explains {percent(row['r-squared'])} of the variation. {limit} Shares are "
                text += "shown only for an effect that is beyond chance."
            said.append(Sentence(term.name, text + replicates.sentence(term), False))
            continue
        allowing = f", allowing for {some_names(term.adjusted_for)}" * bool(term.adjusted_for)
        named = [
            f"{each['name']} ({percent(each['share'])}, {each['direction']})"
            for each in top[term.name].head(_MOST_NAMED).to_dict("records")
        ]
        clear = sum(map(significant, result.table.loc[[term.name], "log10-q-value"]))
        text = (
            f"explains {percent(row['r-squared'])} of the variation{allowing} ({p}). Half of that "
            f"effect comes from {counted(int(row['features-for-half']), part)}. The largest "
            f"shares are those of {join(named)}. "
        )
        text += counted(clear, f"{part} has", f"{part}s have") if clear else f"No {part} has"
        text += " q ≤ 0.05."
        if term.allowing_for and not significant(row["log10-robust-p-value"]):
            robust = equation("robust p", row["log10-robust-p-value"])
            text += f" The effect may be one of {term.allowing_for}, not a shift ({robust})."
        said.append(Sentence(term.name, text + replicates.sentence(term), True))
    return said
