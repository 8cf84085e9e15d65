"""Decide whether a metadata column holds numbers or groups, and what in it is missing."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Collection, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.design.tokens import Factor
from q2_dmanova.design.variables import Categorical, Numeric, Variable
from q2_dmanova.errors import DmanovaError, listing, quote
from q2_dmanova.inputs import numerals
from q2_dmanova.inputs.ids import spelled_alike, tidy
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.inputs.numerals import PLAIN
from q2_dmanova.record import Note

MISSING_WORD = re.compile(
    r"na|n/a|#n/a|nan|null|not[ _](applicable|collected|provided|available)|restricted[ _]access"
    r"|missing(: ?.*)?",
    re.I,
)
_NOT_KNOWN = re.compile(
    r"unk(n|nown|own)?|un(specified|determined|recorded|reported|available|answered|sure)"
    r"|not ?(known|sure|specified|recorded|reported|determined|measured|given|stated|answered"
    r"|assessed|tested|done|applicable|collected|provided|available)|no ?(data|answer|response"
    r"|info(rmation)?|value|record)|(i )?(do ?not|don['’]?t) (know|remember|recall)|i am not sure"
    r"|(prefer|rather) not( to)?( say| answer)?|(declined?|refused?)( to (answer|state))?"
    r"|labcontrol test|n\.?[/ ]?a\.?|n[./]d\.?|tbd|<na>|#(value|ref|null|div/0)!|\?+|\.|-+|[–—]",
    re.I,
)
"""More words for a missing value. They draw a warning, but are never dropped unasked."""
_FEW_VALUES = 12
_FULL_WIDTH = re.compile("[\uff0b-\uff19]")
_NAMED_LIKE_AN_ID = re.compile(
    r"(?i:(^|[^a-z])id|(subject|patient|participant|individual|host|animal|mouse|study|family"
    r"|cage|tank|pen|plot|site|block|batch|plate|run|donor|pair)[^a-z]?(id|no|number)?)$|[a-z]I[Dd]$"
)
_NAMED_LIKE_A_CODE = re.compile(
    r"(^|[^a-z])(project|cohort|cent(re|er)|clinic|hospital|lab|lane|flowcell|kit|operator|country"
    r"|region|location|farm|room|household|litter|cluster|group|type|category|code)$",
    re.I,
)
_FEWEST_NUMBERS_MEANT = 10


def read_variable(
    metadata: Metadata, rows: Ints, factor: Factor, missing_values: Collection[str]
) -> tuple[Variable, list[Note]]:
    """Return a column's values in these rows, with notes on how it was read."""
    name = factor.column
    column = metadata.frame[name]
    if column.dtype.kind in "fiu" and not (factor.as_groups or missing_values):
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)[rows]
        return _numeric(name, values, column.index[rows], [])
    cells, ids = column.iloc[rows], column.index[rows]
    codes, distinct = _distinct_texts(cells, missing_values)
    present = {text for text in distinct if text}
    numeric = {text for text in present if PLAIN.fullmatch(text) or numerals.marks_of(text)}
    blanks = sorted(text for text in present - numeric if MISSING_WORD.fullmatch(text))
    words = sorted(present - numeric - set(blanks))

    declared = "categorical" if factor.as_groups else metadata.declared.get(name)
    if declared is None and name in metadata.from_objects and _holds_numbers_as_text(column):
        declared = "categorical"
    notes = []
    if words and declared != "categorical":
        sample = ids[int(np.argmax(codes == distinct.index(words[0])))]
        notes = _doubts_about_words(name, words, len(numeric), declared == "numeric", sample)
    if declared == "categorical" or words or not (numeric or declared):
        groups = _categorical(name, codes, distinct, column)
        return groups, notes + _level_notes(groups, blanks)

    mark = numerals.decimal_mark(numeric, name, name in metadata.decimal_commas)
    values = np.array([numerals.value(t, mark) if t in numeric else math.nan for t in distinct])
    variable, notes = _numeric(name, values[codes], ids, blanks)
    if example := min((text for text in numeric if not PLAIN.fullmatch(text)), default=None):
        read = f"{quote(example)} as {numerals.value(example, mark):.12g}"
        notes.append(Note(f"{quote(name)} was read as numeric, with {read}."))
    if name in metadata.categorical_in_qiime:
        text = (
            f"QIIME has {quote(name)} as categorical, but it was tested as a quantity, since it "
            f"holds numbers. If they are labels, write C({name})."
        )
        notes.append(Note(text, warning=len(numeric) <= _FEW_VALUES))
    return variable, notes


def _doubts_about_words(
    name: str, words: Sequence[str], numbers: int, declared: bool, sample: str
) -> list[Note]:
    """Refuse text in a column that was meant as numbers, and warn where it may have been."""
    as_groups = f"write C({name}) to treat every value as a group."
    many = declared or len(words) >= _FEWEST_NUMBERS_MEANT
    for kind, test, fix in [
        ("dates", numerals.is_date, "Give a number instead, such as the days since the start"),
        ("numbers with a unit", numerals.has_unit, "Remove the unit"),
    ]:
        if not numbers and 2 * sum(map(test, words)) > len(words):
            found = f"{quote(name)} holds {kind}, such as {quote(next(filter(test, words)))}"
            if many:
                raise DmanovaError(f"{found}.", f"{fix}, or {as_groups}")
            return [Note(f"{found}, and each was taken as a group. For a trend: {fix.lower()}.")]
    found = f"also holds {listing(words)} (see sample {quote(sample)})"
    if declared or numbers >= max(_FEWEST_NUMBERS_MEANT, 2 * len(words)):
        raise DmanovaError(
            f"{quote(name)} is a column of numbers, but {found}.",
            f"Correct those cells, or list them in 'missing-values', or {as_groups}",
        )
    if numbers >= max(3, 2 * len(words)):
        text = (
            f"{quote(name)} is mostly numbers, but {found}, so every value was taken as a group. "
            "If that is not meant, correct those cells or list them in 'missing-values'."
        )
        return [Note(text, warning=True)]
    return []


def _numeric(
    name: str, values: Floats, ids: pd.Index[Any], blanks: Sequence[str]
) -> tuple[Numeric, list[Note]]:
    if np.isinf(values).any():
        sample = ids[int(np.argmax(np.isinf(values)))]
        raise DmanovaError(
            f"{quote(name)} is infinite in sample {quote(sample)}. Correct that cell."
        )
    variable = Numeric(name, values)
    return variable, _number_notes(variable, blanks)


def named_like_an_id(name: str) -> bool:
    return _NAMED_LIKE_AN_ID.search(name) is not None


def _distinct_texts(
    column: pd.Series[Any], missing_values: Collection[str]
) -> tuple[Ints, list[str]]:
    """Return each cell as a place in a list of texts, in which a missing value is ""."""
    codes, values = pd.factorize(column.to_numpy(dtype=object))
    absent_numbers = {float(text) for text in missing_values if PLAIN.fullmatch(text)}
    absent = {text.strip() for text in missing_values}
    texts = [_text(value) for value in values.tolist()]
    if absent:
        texts = [
            "" if t in absent or (PLAIN.fullmatch(t) and float(t) in absent_numbers) else t
            for t in texts
        ]
    places: dict[str, int] = {}
    merged = np.array([places.setdefault(text, len(places)) for text in [*texts, ""]])
    return merged[codes], list(places)


def _text(value: object) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return repr(float(value)).removesuffix(".0")
    text = tidy(str(value))
    if _FULL_WIDTH.search(text) and numerals.marks_of(narrow := normalize("NFKC", text)):
        return narrow
    return text


def _holds_numbers_as_text(column: pd.Series[Any]) -> bool:
    """Say whether every value is text that spells a number, as after `#q2:types categorical`."""
    values = column.dropna().unique()
    return all(isinstance(value, str) and PLAIN.fullmatch(value) for value in values)


def _categorical(name: str, codes: Ints, texts: list[str], column: pd.Series[Any]) -> Categorical:
    if isinstance(column.dtype, pd.CategoricalDtype):
        given = dict.fromkeys(map(_text, column.dtype.categories))
        levels = [text for text in given if text and text in texts]
    else:
        levels = sorted(filter(None, texts), key=_natural_order)
    places = {level: place for place, level in enumerate(levels)}
    return Categorical(name, np.array([places.get(t, -1) for t in texts])[codes], tuple(levels))


def _natural_order(text: str) -> tuple[float, list[tuple[int, str]], str]:
    """Sort numbers by value, and `day 2` before `day 10`."""
    value = float(text) if PLAIN.fullmatch(text) else math.inf
    parts = re.split(r"([0-9]+)", text.casefold())
    return value, [(len(part) * (place % 2), part) for place, part in enumerate(parts)], text


def _level_notes(variable: Categorical, blanks: Sequence[str]) -> list[Note]:
    name, texts = quote(variable.name), []
    signs = "+" in variable.levels  # beside which a dash is a result
    blanks = [
        level
        for level in variable.levels
        if level in blanks
        or (_NOT_KNOWN.fullmatch(level.replace("_", " ")) and not (signs and level in "-–—"))
    ]
    if blanks:
        texts.append(
            f"In {name}, {listing(blanks)} counts as a group like any other. If it means that the "
            "value is missing, list it in 'missing-values'."
        )
    if twins := spelled_alike(variable.levels):
        texts.append(
            f"In {name}, {listing(twins)} differ only in case or spacing (or the like), and count "
            "as different groups. If they are one group, correct the metadata."
        )
    return [Note(text, warning=True) for text in texts]


def _number_notes(variable: Numeric, blanks: Sequence[str]) -> list[Note]:
    name, notes = quote(variable.name), []
    if blanks:
        notes.append(
            Note(
                f"{name} was read as numeric, with {listing(blanks)} as missing values. Write "
                f"C({variable.name}) to treat its values as groups.",
                detail=True,
            )
        )
    values = variable.values[~variable.missing]
    like = "an ID" if named_like_an_id(variable.name) else "a code"
    labels = like == "an ID" or _NAMED_LIKE_A_CODE.search(variable.name)
    if labels and (values % 1 == 0).all() and len(set(values)) > 2:
        notes.append(
            Note(
                f"{name} is named like {like}, but holds whole numbers and was tested as a "
                f"quantity. If the numbers are labels, write C({variable.name}).",
                warning=True,
            )
        )
    return notes
