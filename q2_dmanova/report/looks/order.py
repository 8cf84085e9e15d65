"""Tell whether groups have an order, as months, doses and classes of weight do."""

from __future__ import annotations

import re
from collections.abc import Sequence

_NUMBER = r"-?[0-9]{1,12}(?:\.[0-9]+)?"
_NO_QUANTITY = re.compile(
    r"cage|tank|pen|plot|site|block|batch|plate|run|lane|subject|patient|mouse|donor|project|group"
    r"|cluster|type|farm|family|litter|strain|genotype|(\b|_)id\b",
    re.I,
)
_SCALES = [
    scale.split()
    for scale in [
        "underweight lean normal normalweight healthyweight overweight obese severeobese "
        "severelyobese morbidobese morbidlyobese",
        "none no zero control verylow low medium mid middle moderate intermediate high veryhigh",
        "healthy control none remission mild moderate severe critical",
        "never former current",
        "never rarely occasionally sometimes regularly often daily always",
        "baseline before pre early during mid middle late after post followup",
        "newborn infant baby toddler child juvenile adolescent teen young adult old elderly",
        "small medium large",
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "january february march april may june july august september october november december",
        "i ii iii iv v vi",
    ]
]


def times(levels: Sequence[str]) -> list[float]:
    """Return the numbers in labels such as 7, d7 or week 7, if all are written alike."""
    found = [re.fullmatch(rf"(\D*?)({_NUMBER})(\D*)", each) for each in levels]
    parts = [each.groups() for each in found if each]
    signed = not parts or not parts[0][0].strip()  # in day-7, the dash is no sign
    numbers = [float(each[1] if signed else each[1].lstrip("-")) for each in parts]
    alike = len({(before, after) for before, _, after in parts}) == 1
    return numbers if alike and len(set(numbers)) == len(levels) else []


def level_order(levels: Sequence[str], column: str = "") -> list[int]:
    """Return the levels' places from low to high; or nothing, if they are only names."""
    if len(levels) < 3:
        return []
    ranks: Sequence[object] = _on_a_scale(levels)
    if not ranks and not _NO_QUANTITY.search(column) and not _NO_QUANTITY.match(levels[0]):
        ranks = times(levels) or _ranges(levels)
    return sorted(range(len(ranks)), key=ranks.__getitem__)  # type: ignore[arg-type]


def _on_a_scale(levels: Sequence[str]) -> list[int]:
    words = [re.sub(r"\(.*|[\W_]", "", each.casefold()) for each in levels]
    return next(([*map(s.index, words)] for s in _SCALES if {*words} <= {*s}), [])


def _ranges(levels: Sequence[str]) -> list[tuple[float, bool]]:
    """Read classes such as <18.5, 18.5-25, (25, 30] and 30+, and dates from the year down."""
    if all(re.fullmatch(r"\d{4}-\d\d(-\d\d)?", each) for each in levels):
        return [(float(each.replace("-", "").ljust(8, "0")), True) for each in levels]
    pattern = r"([<≤]?)[>≥=(\[ ]*([0-9]+(?:\.[0-9]+)?)(?:\s*(?:[-–,]|to)\s*[0-9.]+)?[^\d]*"
    found = [each for level in levels if (each := re.fullmatch(pattern, level))]
    ranks = [(float(each[2]), not each[1]) for each in found]
    units = {re.sub(r"[\W\d]|to", "", level) for level in levels} - {""}
    return ranks if len(set(ranks)) == len(levels) and len(units) < 2 else []
