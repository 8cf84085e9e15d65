"""Say how what the model leaves is divided among units, slopes, nearness and the samples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from q2_dmanova.core.mixed.fading import fading
from q2_dmanova.design.sources import Source
from q2_dmanova.errors import join, quote
from q2_dmanova.record import Fading, Note, Units
from q2_dmanova.steps import rows
from q2_dmanova.steps.strata.model import TermModel

_WORTH_SAYING = 0.005


@dataclass(frozen=True)
class Variation:
    """Of one matrix. All but `shares` come from the model that has the most sources."""

    shares: Mapping[str, Mapping[str, float]]
    """By term and source."""
    icc: list[rows.Row]
    note: Note
    fadings: list[Fading]


def variation(terms: Sequence[TermModel], label: str) -> Variation:
    """Among models with as many sources, that of the largest term speaks for the study."""
    fullest = max(terms, key=lambda each: (len(each.mixture.sources), each.mixed.f))
    shares, found = _shares(fullest), []
    means = {e.level: share for e, share in shares.items() if e.level and not (e.term or e.along)}
    icc = [
        {"level": level.name, "units": level.count, "matrix": label}
        | {"icc": sum(share for outer, share in means.items() if outer.contains(level))}
        for level in means
    ]
    for nearness in dict.fromkeys(each.along for each in shares if each.along):
        own = [each.level for each in shares if each.level and each.along is nearness]
        units = own[-1] if own else None
        table = fading(fullest.mixed.fit, nearness.places, units.units if units else None)
        named = Units(units.name, units.count) if units else None
        found.append(Fading(nearness.name, nearness.unit, named, table))
    by_term = {each.term.name: _by_name(_shares(each)) for each in terms}
    alike = all(each.mixture is fullest.mixture for each in terms)
    return Variation(
        by_term, icc, _sentence(shares, "" if alike else fullest.term.name, label), found
    )


def _shares(term: TermModel) -> dict[Source, float]:
    parts = term.mixed.fit.variances * term.mixture.layout.variances
    return dict(zip(term.mixture.sources, (parts / parts.sum()).tolist(), strict=True))


def _by_name(shares: Mapping[Source, float]) -> dict[str, float]:
    names = dict.fromkeys(each.name for each in shares)
    return {name: sum(share for e, share in shares.items() if e.name == name) for name in names}


def _places(shares: Mapping[Source, float]) -> Iterator[tuple[str, float]]:
    sources = {each.name: each for each in shares}
    for name, share in list(_by_name(shares).items())[1:]:
        each = sources[name]
        units = Units(each.level.name, each.level.count).plural if each.level else ""
        if each.along:
            whose = f"the own drift of {units}" if units else "a shared drift"
            yield f"in {whose} along {quote(each.along.name)}", share
        else:
            yield (
                f"in how {units} differ in {quote(each.term.name)}"
                if each.term
                else f"between {units}",
                share,
            )


def _sentence(shares: Mapping[Source, float], term: str, label: str) -> Note:
    places = sorted(_places(shares), key=lambda each: -each[1])
    shown = [each for each in places if each[1] >= _WORTH_SAYING]
    parts = [f"{share:.0%}{' lies' * (not at)} {where}" for at, (where, share) in enumerate(shown)]
    model = "the model" + f" of {quote(term)}" * bool(term)
    opening = f"Of what {model} leaves" + f" on {quote(label)}" * bool(label)
    return Note(f"{opening}, {join(parts) or 'all lies between single samples'}.", answer=True)


def tables(best: Mapping[str, Variation], every: Sequence[Variation]) -> dict[str, pd.DataFrame]:
    """`best` has, for each term, the matrix that its row describes."""
    shares = [
        {"term": term, "source": source, "share": share}
        for term, each in best.items()
        for source, share in each.shares[term].items()
    ]
    icc = [row for each in every for row in each.icc]
    found = {"icc": rows.table(icc, ("level", "units", "icc", "matrix"))} if icc else {}
    return found | ({"variance": rows.table(shares, ("term", "source", "share"))} if shares else {})
