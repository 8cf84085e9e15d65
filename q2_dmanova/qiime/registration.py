"""Turn a declared action into QIIME's functions, types and descriptions."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import qiime2
import qiime2.plugin
from decorator import FunctionMaker
from q2_types.distance_matrix import DistanceMatrix, DistanceMatrixDirectoryFormat
from q2_types.feature_data import FeatureData, Taxonomy, TSVTaxonomyDirectoryFormat
from q2_types.feature_table import BIOMV210DirFmt, FeatureTable, Frequency, RelativeFrequency
from q2_types.tree import NewickDirectoryFormat, Phylogeny, Rooted, Unrooted
from qiime2.plugin import Bool, Choices, Float, Int, List, Metadata, Range, Str

from q2_dmanova.actions import DISTANCES, OF_THE_REPORT, Action
from q2_dmanova.parameters import Parameter
from q2_dmanova.qiime.association_table import (
    AssociationTable,
    AssociationTableDirectoryFormat,
    stored,
)
from q2_dmanova.qiime.in_galaxy import check_arrived_whole, in_galaxy, table_output
from q2_dmanova.qiime.usage import USAGE
from q2_dmanova.record import Note
from q2_dmanova.result import Result

_INPUTS = {
    "distances": (DistanceMatrix, DistanceMatrixDirectoryFormat),
    "features": (FeatureTable[Frequency | RelativeFrequency], BIOMV210DirFmt),
    "taxonomy": (FeatureData[Taxonomy], TSVTaxonomyDirectoryFormat),
    "tree": (Phylogeny[Rooted | Unrooted], NewickDirectoryFormat),
}
"""Each kind's type and view. Our own readers take the stored formats, and are much faster."""
_PRIMITIVES = {str: Str, int: Int, float: Float, bool: Bool}


def register_action(plugin: Any, action: Action, citations: Any) -> None:
    _register_report(plugin, action, citations)
    names = tuple(name for name in action.last_parameters if name not in OF_THE_REPORT)
    _register_table(plugin, replace(action, last_parameters=names), citations)


def _register_report(plugin: Any, action: Action, citations: Any) -> None:
    def visualize(output_dir: str, **values: Any) -> None:
        _run(action, values).save(Path(output_dir))

    plugin.visualizers.register_function(
        function=_with_signature(visualize, action, action.name, {"output_dir": str}, None),
        name=action.title,
        description=action.description + _choices(action),
        examples=USAGE[action.name],
        **_interface(action, citations),
    )


def _register_table(plugin: Any, action: Action, citations: Any) -> None:
    def tabulate(**values: Any) -> AssociationTableDirectoryFormat:
        return stored(_run(action, values))

    twin, output = f"{action.name}_table", table_output(action.name)
    plugin.methods.register_function(
        function=_with_signature(tabulate, action, twin, {}, AssociationTableDirectoryFormat),
        name=f"The results of {action.label}, as an artifact",
        description=f"{action.description} This is {action.label} with its tables as an artifact "
        f"instead of a report. The main table can be used as metadata.{_choices(action)}",
        outputs=[(output, AssociationTable)],
        output_descriptions={output: "The results, with the other tables and the notes."},
        examples=USAGE[twin],
        **_interface(action, citations),
    )


def register_distances(plugin: Any, citations: Any) -> None:
    """Provenance holds only what an action was called with, and a later report reads it there.

    So this is a pipeline, which calls itself again with the scaling and the depth that it chose.
    """

    def measure(ctx: Any, **values: Any) -> Any:
        _check_text(values)
        with DISTANCES.running(values["table"], values["metadata"], values) as matrix:
            chosen = {
                "scaling": matrix.recipe.scaling,
                "sampling_depth": matrix.recipe.depth or None,
            }
            if chosen.items() <= values.items():
                matrix.write(
                    Path(str(folder := DistanceMatrixDirectoryFormat()), "distance-matrix.tsv")
                )
                _show(matrix.messages)
                return ctx.make_artifact(DistanceMatrix, folder)
        return ctx.get_action("dmanova", DISTANCES.name)(**values | chosen).distance_matrix

    function = _with_signature(measure, DISTANCES, DISTANCES.name, {"ctx": object}, None)
    function.__annotations__ = {}  # a pipeline takes artifacts, not views
    plugin.pipelines.register_function(
        function=function,
        name=DISTANCES.title,
        description=DISTANCES.description + _choices(DISTANCES),
        outputs=[("distance_matrix", DistanceMatrix)],
        output_descriptions={"distance_matrix": "The distances between the samples."},
        examples=USAGE[DISTANCES.name],
        **_interface(DISTANCES, citations),
    )


def _run(action: Action, values: dict[str, Any]) -> Result:
    _check_text(values)
    result = action.run(values[action.input.name], values["metadata"], values)
    _show(result.messages)
    return result


def _check_text(values: dict[str, Any]) -> None:
    if in_galaxy() and values["metadata"] is not None:
        frame = values["metadata"].to_dataframe().reset_index()
        check_arrived_whole(values, map(str, {*frame, *frame.to_numpy().ravel()}))


def _show(messages: list[Note]) -> None:
    """Recent releases of the `qiime` command show one kind of warning even without --verbose."""
    always_shown = getattr(sys.modules.get("rachis.core.exceptions"), "RachisWarning", None)
    for note in messages:
        if note.warning and always_shown:
            warnings.warn(note.text, always_shown, stacklevel=1)
        else:
            print(note, file=sys.stderr)


def _choices(action: Action) -> str:
    """Repeat the help of the parameters with choices, which q2galaxy's forms do not show."""
    chosen = [p for p in action.parameters if p.choices and in_galaxy()]
    return "".join(f"\n\n{p.label}: {p.help}" for p in chosen)


def _interface(action: Action, citations: Any) -> dict[str, Any]:
    # A Collection also takes a list. But q2galaxy would key it by the names of datasets, which
    # fails on a space, and keeps only one of two that are named alike.
    several = List if in_galaxy() else getattr(qiime2.plugin, "Collection", List)
    inputs = action.input, *action.optional_inputs
    types = {each: _INPUTS[each.kind][0] for each in inputs}
    return {
        "inputs": {each.name: several[kind] if each.many else kind for each, kind in types.items()},
        "input_descriptions": {each.name: each.help for each in inputs},
        "parameters": {"metadata": Metadata} | {p.name: _type(p) for p in action.parameters},
        "parameter_descriptions": {"metadata": action.metadata_help}
        | {p.name: p.help for p in action.parameters},
        "citations": [citations[key] for key in action.citations],
    }


def _type(parameter: Parameter) -> Any:
    kind = _PRIMITIVES[parameter.kind]
    if parameter.many:
        return List[kind % Choices(list(parameter.choices)) if parameter.choices else kind]
    if parameter.name == "n_jobs" and hasattr(qiime2.plugin, "Threads"):
        return qiime2.plugin.Threads  # Galaxy then keeps it out of the form
    if parameter.choices:
        kind %= Choices(list(parameter.choices))
    if parameter.least is not None and parameter.kind is int:
        kind %= Range(parameter.least, parameter.most and parameter.most + 1)
    if parameter.kind is float:
        end = parameter.below if parameter.below < math.inf else None
        kind %= Range(0, end, inclusive_start=parameter.least == 0)
    return kind | Str % Choices(list(parameter.words)) if parameter.words else kind


def _with_signature(
    function: Callable[..., Any], action: Action, name: str, leading: dict[str, type], returns: Any
) -> Callable[..., Any]:
    """Give a function of keywords the name and signature from which QIIME reads its views."""
    views = leading | {action.input.name: _INPUTS[action.input.kind][1]}
    kinds = {p.name: list if p.many else p.kind for p in action.parameters}
    inputs = {each: _INPUTS[each.kind][1] for each in action.optional_inputs}
    defaults: dict[str, object] = {each.name: None for each in inputs if not each.last}
    defaults |= {} if action.has_model else {"metadata": None}
    defaults |= {p.name: _default(p) for p in action.parameters if not p.required}
    defaults |= {each.name: None for each in inputs if each.last}
    every = {"metadata": qiime2.Metadata} | kinds | {e.name: view for e, view in inputs.items()}
    views |= {name: view for name, view in every.items() if name not in defaults}
    views |= {name: every[name] for name in defaults}
    # QIIME rewrites this function's signature, so it has to be a real one.
    made: Callable[..., Any] = FunctionMaker.create(
        f"{name}({', '.join(views)})",
        "return function(**locals())",
        {"function": function},
        defaults=tuple(defaults.values()),
        module=__name__,
        addsource=False,
    )
    made.__annotations__ = views | {"return": returns}
    return made


def _default(parameter: Parameter) -> object:
    return (list(parameter.default) or None) if parameter.many else parameter.default
