"""Read the labels, colours and shapes that were asked for, and refuse any that fit nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.design.tokens import Factor, column_named
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import DmanovaError, listing, quote, unknown_column
from q2_dmanova.inputs.metadata.columns import read_variable
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Groups, Looks
from q2_dmanova.record.samples import MOST_SHAPES
from q2_dmanova.steps.study import Study

_MARK = "::"
_MOST_LISTED = 20


def read_looks(study: Study, settings: Settings) -> Looks:
    """A column need not be in the model, so that one list can serve several runs."""
    metadata, columns = study.metadata, dict[str, str]()
    labels, colours = dict[str, dict[str, str]](), dict[str, dict[str, str]]()
    for entry in settings.display_names:
        column, level, label = _parts("display-names", entry, metadata, settings)
        if level is None:
            columns[column] = label
        else:
            labels.setdefault(column, {})[level] = label
    for entry in settings.colors:
        column, level, colour = _parts("colors", entry, metadata, settings)
        if level is None:
            raise DmanovaError(
                f"'colors' has {quote(entry)}, which names no group.",
                f"Write column::level::colour, with one of {_known(column, metadata, settings)}.",
            )
        colours.setdefault(column, {})[level] = colour
    modelled = list(dict.fromkeys(factor.column for factor in study.variables))
    _check_distinct("columns", list(dict.fromkeys([*modelled, *columns])), columns)
    for column, own in labels.items():
        _check_distinct(f"groups of {quote(column)}", _levels(column, metadata, settings), own)
    shapes_of(study, settings)
    return Looks(columns, labels, colours)


def shapes_of(study: Study, settings: Settings) -> Groups | None:
    """Return the groups of 'shape-by'. Samples that lack a value make one of their own."""
    if not (name := settings.shape_by):
        return None
    if (column := column_named(name, study.metadata.columns, [])) is None:
        raise unknown_column(name, study.metadata.columns)
    groups = _groups(column, study.metadata, study.rows, settings)
    names = groups.levels + ("no value",) * bool(groups.missing.any())
    if len(names) > MOST_SHAPES:
        raise DmanovaError(
            f"'shape-by' can tell {MOST_SHAPES} groups apart, and {quote(column)} has "
            f"{len(names):,}."
        )
    return Groups(names, groups.codes % len(names), column)


def _groups(column: str, metadata: Metadata, rows: Ints, settings: Settings) -> Categorical:
    groups = read_variable(metadata, rows, Factor(column, as_groups=True), settings.missing_values)[
        0
    ]
    assert isinstance(groups, Categorical)
    return groups


def _levels(column: str, metadata: Metadata, settings: Settings) -> tuple[str, ...]:
    return _groups(column, metadata, np.arange(len(metadata.frame)), settings).levels


def _known(column: str, metadata: Metadata, settings: Settings) -> str:
    return listing(_levels(column, metadata, settings), _MOST_LISTED)


def _parts(
    parameter: str, entry: str, metadata: Metadata, settings: Settings
) -> tuple[str, str | None, str]:
    """Return the column, any level, and the rest. A name may hold the mark itself."""
    column, rest = _starting(entry, metadata.columns)
    if column is None:
        raise DmanovaError(
            f"'{parameter}' has {quote(entry)}, which does not start with a column and '{_MARK}'.",
            f"The columns are {listing(metadata.columns, _MOST_LISTED)}.",
        )
    level = None
    if _MARK in rest:
        level, last = _starting(rest, _levels(column, metadata, settings))
        if level is None:
            raise DmanovaError(
                f"'{parameter}' has {quote(entry)}, but {quote(column)} has no group "
                f"{quote(rest.partition(_MARK)[0])}.",
                f"Its groups are {_known(column, metadata, settings)}.",
            )
        rest = last
    if not rest.strip():
        raise DmanovaError(
            f"'{parameter}' has {quote(entry)}, with nothing after the last '{_MARK}'."
        )
    return column, level, rest.strip()


def _starting(text: str, names: Sequence[str]) -> tuple[str | None, str]:
    for at in reversed(range(len(text))):
        if text.startswith(_MARK, at) and (name := text[:at].strip()) in names:
            return name, text[at + len(_MARK) :]
    return None, ""


def _check_distinct(what: str, names: Sequence[str], labels: Mapping[str, str]) -> None:
    counts = Counter(labels.get(name, name) for name in names)
    if repeated := [label for label, count in counts.items() if count > 1]:
        raise DmanovaError(f"'display-names' gives two {what} the label {quote(repeated[0])}.")
