"""Numbers and dates as people write them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from q2_dmanova.errors import DmanovaError, quote

PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.I | re.A)

_GAPS = " '’\u00a0\u202f\u2009"
_WITH_MARK = {
    mark: re.compile(
        rf"[-+−]?((\d+|[1-9]\d{{0,2}}([{other}{_GAPS}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"(e[-+]?\d+)?|[-+]?inf(inity)?",
        re.I | re.A,
    )
    for mark, other in [(".", ","), (",", ".")]
}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
_DATE = re.compile(
    rf"(\d{{4}}([-/.])[01]?\d\2[0-3]?\d|[0-3]?\d([-/.])[0-3]?\d\3(\d\d){{1,2}}"
    rf"|[0-3]?\d[-. ]+{_MONTH}([- ]\d{{2,4}})?|{_MONTH} [0-3]?\d,? \d{{4}})([T ]\d?\d:\d\d.*)?",
    re.I | re.A,
)
_WITH_UNIT = re.compile(
    r"[$€£] ?[\d.,]+|[-+]?[\d.,]+( ?[%€$£]| [^\d\s]{1,8})|[-+]?\d+[.,]\d+[^\d\s]{1,8}"
)


def marks_of(text: str) -> str:
    """Return the decimal marks with which this text would be a number: none, one or both."""
    return "".join(mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text))


def uses_decimal_commas(cells: Iterable[str], semicolons: bool) -> bool:
    """Say whether a file's numbers have decimal commas. Semicolons suggest that they do."""
    shown = {marks_of(cell) for cell in cells if "," in cell or (semicolons and "." in cell)}
    return "," in shown or (semicolons and "." not in shown)


def decimal_mark(numbers: Collection[str], column: str, commas: bool) -> str:
    """Return the mark of a column's numbers, or refuse to guess it."""
    marked = sorted(text for text in numbers if "." in text or "," in text)
    clear = {marks: text for text in marked if len(marks := marks_of(text)) == 1}
    if len(clear) > 1:
        raise DmanovaError(
            f"{quote(column)} has both decimal points, as in {quote(clear['.'])}, and decimal "
            f"commas, as in {quote(clear[','])}.",
            "Use one of them throughout.",
        )
    usual = "," if commas else "."
    if clear:
        return next(iter(clear))
    if doubtful := [text for text in marked if usual not in text]:
        text = doubtful[0]
        raise DmanovaError(
            f"{quote(column)} holds {quote(text)}, which could be {value(text, '.'):g} or "
            f"{value(text, ','):g}.",
            "Save its numbers with a decimal point and no mark for thousands, in a tab-separated "
            "file.",
        )
    return usual


def value(text: str, mark: str) -> float:
    if mark == "." and PLAIN.fullmatch(text):
        return float(text)
    dropped = _GAPS + ".,".replace(mark, "")
    return float(text.translate(str.maketrans(mark + "−", ".-", dropped)))


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text) is not None


def has_unit(text: str) -> bool:
    return _WITH_UNIT.fullmatch(text) is not None
