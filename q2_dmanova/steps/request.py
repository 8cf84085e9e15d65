"""Read the model that was asked for: its formula and its strata."""

from __future__ import annotations

from dataclasses import replace

from q2_dmanova.design.formula import Formula, parse_formula
from q2_dmanova.design.nearby import parse_nearby
from q2_dmanova.design.strata import Links, parse_strata
from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.metadata.source import Metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note


def read_model(
    text: str | None, metadata: Metadata, settings: Settings
) -> tuple[Formula, Links, Settings, list[Note]]:
    """Return the formula, the strata, the settings as they then stand, and notes on the reading."""
    formula, remarks = Formula((), intercept=True), list[str]()
    parse_strata(settings.strata, metadata.columns, remarks)  # refuses them before a `.` reads them
    if text is not None:
        formula = parse_formula(text, metadata.columns, settings.strata + settings.nearby)
    if settings.significance_by == "margin" and settings.by == "terms":
        raise DmanovaError("'significance-by' is another name for 'by'. Give only one of them.")
    entries = tuple(dict.fromkeys(settings.strata + formula.strata))
    settings = replace(settings, strata=entries, by=settings.significance_by or settings.by)
    strata = parse_strata(entries, metadata.columns, remarks)
    links = Links(strata, tuple(parse_nearby(settings.nearby, metadata.columns, remarks)))
    notes = [Note(each) for each in dict.fromkeys([*formula.notes, *remarks])]
    return formula, links, settings, notes
