"""Read the columns of 'nearby', as numbers or ISO dates."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.design.nearby import Nearness
from q2_dmanova.design.tokens import Factor
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs import numerals
from q2_dmanova.inputs.metadata.columns import MISSING_WORD, read_variable
from q2_dmanova.inputs.metadata.source import Metadata

ISO_DATE = re.compile(
    r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?"
    r"(?:Z|([-+]\d\d):?(\d\d)?)?)?)?",
    re.A,
)


def read_nearness(
    metadata: Metadata, rows: Ints, columns: Sequence[str], missing_values: Collection[str]
) -> Nearness:
    """A sample that lacks a value has NaN."""
    read = [_read_column(metadata, rows, name, missing_values) for name in columns]
    dated = any(each for _, each in read)
    nearness = Nearness(tuple(columns), np.column_stack([each for each, _ in read]), dated)
    if dated and columns[1:]:
        raise DmanovaError(
            f"In 'nearby', {quote(nearness.name)} joins a date to another column.",
            "Give the time and the place as two entries.",
        )
    for place, most in zip(nearness.angles or (), (90, 360), strict=False):
        if len(beyond := np.flatnonzero(np.abs(nearness.values[:, place]) > most)):
            raise DmanovaError(
                f"{quote(columns[place])} is {nearness.values[beyond[0], place]:g} in sample "
                f"{quote(metadata.frame.index[rows[beyond[0]]])}, which is not on the globe.",
                "Give decimal degrees. Columns in metres need other names, such as east and north.",
            )
    return nearness


def _read_column(
    metadata: Metadata, rows: Ints, name: str, missing_values: Collection[str]
) -> tuple[Floats, bool]:
    """Return the values, and whether they are dates. A column that is typed as groups will do."""
    cells = metadata.frame[name].iloc[rows]
    if cells.dtype.kind in "fiuO" and not (missing_values or name in metadata.decimal_commas):
        with suppress(ValueError, TypeError):  # plain numbers need no more
            if np.isfinite(plain := pd.to_numeric(cells).to_numpy(float, na_value=np.nan)).all():
                return plain, False
    texts = read_variable(metadata, rows, Factor(name, as_groups=True), missing_values)[0]
    assert isinstance(texts, Categorical)
    given = [each for each in texts.levels if not MISSING_WORD.fullmatch(each) and each != "NaT"]
    dated = any(map(ISO_DATE.fullmatch, given))
    numbers = [each for each in given if numerals.marks_of(each)]
    mark = numerals.decimal_mark(numbers, name, name in metadata.decimal_commas)
    values = {text: numerals.value(text, mark) for text in numbers}
    values = {text: _days(text) for text in given} if dated else values
    for text in given:
        if not np.isfinite(values.get(text, np.nan)):
            sample = metadata.frame.index[rows[np.argmax(texts.codes == texts.levels.index(text))]]
            raise DmanovaError(
                f"'nearby' takes numbers, or dates such as 2024-03-31. But {quote(name)} is "
                f"{quote(text)} in sample {quote(sample)}.",
                "Correct such cells, or list them in 'missing-values'. Labels belong in 'strata'.",
            )
    return np.array([values.get(text, np.nan) for text in (*texts.levels, "")])[texts.codes], dated


def _days(text: str) -> float:
    """Count from 1970; NaN if it is no date."""
    if not (found := ISO_DATE.fullmatch(text)):
        return np.nan
    year, month, day, hour, minute, second, hours, minutes = (int(e or 0) for e in found.groups())
    ahead = 3600 * hours + 60 * minutes * (-1 if (found[7] or "").startswith("-") else 1)
    try:
        moment = datetime(
            year, month, day if found[3] else 15, hour, minute, second, 0, timezone.utc
        )
    except ValueError:
        return np.nan
    return (moment.timestamp() - ahead) / 86400
