"""The fields of a tool's form, and the way back from a filled form to an action's arguments.

Galaxy hands the form over as a JSON file, so no text of the user's passes through a shell.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

from q2_dmanova.actions import Action
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.parameters import Parameter

_FIRST = (
    *("formula", "columns", "covariates", "strata", "nearby", "pairwise", "effect_sizes"),
    *("metric", "metrics", "sampling_depth", "rank", "where", "ordinations", "figure_formats"),
)
_WITHOUT_A_FIELD = ("n_jobs", "max_memory", "significance_by", "labels")
"""The server grants cores and memory, `by` needs no second name, and each matrix has its label."""
_MOST_NAME_BYTES = 200
_ESCAPES = {
    f"__{code}__": character
    for code, character in zip(
        ["gt", "lt", "sq", "dq", "ob", "cb", "oc", "cc", "pd"], "><'\"[]{}#", strict=True
    )
}


def fields(action: Action) -> tuple[list[Parameter], list[Parameter]]:
    """Return the parameters that a form shows at once, and those under "More options"."""
    offered = {p.name: p for p in action.parameters if p.name not in _WITHOUT_A_FIELD}
    return [offered.pop(name) for name in _FIRST if name in offered], list(offered.values())


def read_form(action: Action, path: Path) -> tuple[object, list[str], dict[str, Any]]:
    """Return the data, the metadata and the other values. Datasets are linked in this folder."""
    form = json.loads(path.read_text("utf-8"))
    form |= form.pop("more")
    values = {p.name: _value(p, form[p.name]) for part in fields(action) for p in part}
    for each in action.optional_inputs:
        values[each.name] = _linked(form[each.name])
    sheets = map(_linked, [form["metadata"], *(form["more_metadata"] or [])])
    metadata = list(filter(None, sheets))
    given = form[action.input.name]
    if not action.input.many:
        return _linked(given), metadata, values
    if any(map(_is_filled, (each["label"] for each in given))):
        values["labels"] = [
            each["label"] if _is_filled(each["label"]) else _name(each["matrix"]) for each in given
        ]
    return [_linked(each["matrix"]) for each in given], metadata, values


def _value(parameter: Parameter, entered: Any) -> object:
    """An empty field means the default."""
    if parameter.many and not parameter.choices:
        return [each["value"] for each in entered if _is_filled(each["value"])]
    return entered if _is_filled(entered) else None


def _is_filled(entered: object) -> bool:
    return entered is not None and bool(str(entered).strip())


def _name(dataset: Mapping[str, Any]) -> str:
    """Galaxy always escapes a dataset's name. Only its X for other symbols cannot be undone."""
    return re.sub("|".join(_ESCAPES), lambda code: _ESCAPES[code[0]], dataset["element_identifier"])


def _linked(dataset: Mapping[str, Any] | None) -> str | None:
    """Give a dataset its name from the history, which messages and the report then use."""
    if not dataset or not dataset["source_path"]:
        return None
    if dataset["ext"] == "html":  # A form starts out with the newest dataset.
        raise DmanovaError(
            f"The dataset {quote(_name(dataset))} is a report, not data.",
            "Choose each dataset in the form.",
        )
    name = re.sub(r"[/\x00-\x1f]", " ", _name(dataset)).lstrip("~. ")
    name = name.encode(errors="replace")[:_MOST_NAME_BYTES].decode(errors="ignore") or "dataset"
    places = (Path(str(number), name) if number > 1 else Path(name) for number in count(1))
    link = next(place for place in places if not place.exists() and not place.parent.is_file())
    link.parent.mkdir(exist_ok=True)
    link.symlink_to(dataset["source_path"])
    return str(link)
