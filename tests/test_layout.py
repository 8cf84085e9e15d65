"""Imports run one way, and each library stays where it belongs."""

import ast
import sys
from pathlib import Path

import pytest

import q2_dmanova

PACKAGE = Path(q2_dmanova.__file__).parent

BASE = {"errors", "threads", "progress", "parameters", "result", "demo"}
MAY_IMPORT = {
    "core": {"threads", "progress"},
    "design": {"core", *BASE},
    "inputs": {"design", "core", *BASE},
    "analyses": {"inputs", "design", "core", *BASE},
    "simulate": {"inputs", "core", *BASE},
    "report": {"core.arrays", "__version__", *BASE},
    "qiime": {"actions", "report", "inputs", *BASE},
    "actions": BASE,
    "cli": {"actions", "report", "__version__", *BASE},
    "plugin_setup": {"actions", "qiime", "__version__"},
    # A Result can print and save itself, for which it loads the report when it is asked to.
    "result": {"parameters", "core.arrays", "report"},
    "parameters": {"errors"},
    "__init__": {"actions", "errors", "result"},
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
    assert layer == "report" or not libraries & {"matplotlib", "jinja2"}
