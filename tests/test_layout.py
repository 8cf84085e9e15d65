"""Imports run one way, and each library stays where it belongs."""

import ast
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import q2_dmanova

PACKAGE = Path(q2_dmanova.__file__).parent

BASE = {"cgroups", "errors", "threads", "progress", "parameters", "record", "demo", "startup"}
MAY_IMPORT = {
    "core": {"threads", "progress"},
    "design": {"core", *BASE},
    "inputs": {"design", "core", *BASE},
    "steps": {"inputs", "design", "core", *BASE},
    "analyses": {"steps", "inputs", "design", "core", *BASE},
    "simulate": {"inputs", "core", *BASE},
    "report": {"core.arrays", "__version__", *BASE},
    "galaxy": {"actions", "examples", "report", "__version__", *BASE},
    "examples": {"demo"},
    "qiime": {"actions", "examples", "result", "report", "inputs", *BASE},
    "actions": {"result", "report.looks.colours", *BASE},
    "functions": {"actions", "result", *BASE},
    "cli": {"actions", "galaxy", "inputs.memory", "simulate", "report", "__version__", *BASE},
    "plugin_setup": {"actions", "qiime", "__version__"},
    "result": {"record", "report"},
    "record": {"errors", "parameters", "core.arrays", "core.spectra.principal"},
    "threads": {"cgroups"},
    "parameters": {"errors"},
    "__init__": {"functions", "errors", "result", "demo", "simulate"},
    "__main__": {"cli"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "layer", sorted({p.relative_to(PACKAGE).parts[0] for p in PACKAGE.rglob("*.py")})
)
def test_imports_run_one_way(layer):
    paths, layer = (
        [*(PACKAGE / layer).rglob("*.py")] or [PACKAGE / layer],
        layer.removesuffix(".py"),
    )
    allowed = tuple(f"q2_dmanova.{each}." for each in {layer, *MAY_IMPORT.get(layer, ())})
    names = {name for path in paths for name in imported(path)}
    assert [
        n for n in names if n.startswith("q2_dmanova") and not f"{n}.".startswith(allowed)
    ] == []
    libraries = {name.split(".")[0] for name in names} - {"q2_dmanova", *sys.stdlib_module_names}
    assert layer != "core" or libraries == {"numpy", "scipy"}
    assert layer in ("qiime", "plugin_setup") or not libraries & {"qiime2", "q2_types"}
    assert layer == "report" or "matplotlib" not in libraries
    assert layer in ("report", "galaxy") or "jinja2" not in libraries


def test_the_layers_have_no_cycle():
    layers = {name: {each.split(".")[0] for each in uses} for name, uses in MAY_IMPORT.items()}
    assert list(TopologicalSorter(layers).static_order())


@pytest.mark.parametrize("layer", ["core", "inputs", "report", "analyses"])
def test_the_parts_of_a_layer_have_no_cycle(layer):
    """A part is a folder, or a module beside the folders."""
    uses = {}
    for path in (PACKAGE / layer).rglob("*.py"):
        own = path.relative_to(PACKAGE / layer).parts[0].removesuffix(".py")
        names = [name.split(".") for name in imported(path)]
        parts = {name[2] for name in names if name[:2] == ["q2_dmanova", layer]}
        uses.setdefault(own, set()).update(parts - {own})
    order = list(TopologicalSorter(uses).static_order())
    assert layer != "core" or order.index("permuting") < order.index("pvalues")


def test_no_folder_has_more_than_about_a_dozen_modules():
    sizes = Counter(path.parent for path in PACKAGE.rglob("*.py") if path.stem[0] != "_")
    assert [folder.name for folder, size in sizes.items() if size > 13] == []
