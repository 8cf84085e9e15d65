"""What was released keeps working, and the functions' signatures follow the declarations."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest

import q2_dmanova
from q2_dmanova.actions import EVERY_ACTION
from tests.released.interface import interface

pytestmark = pytest.mark.once


def broken(released, current, path=""):
    """Yield what is gone or changed. Additions are allowed."""
    if not isinstance(released, dict):
        yield from [path] * (released != current)
        return
    for name, value in released.items():
        at = f"{path}/{name}"
        yield from broken(value, current[name], at) if name in current else [at]


@pytest.mark.parametrize(
    "record", sorted(Path(__file__).parent.glob("*.json")), ids=lambda p: p.stem
)
def test_a_release_keeps_working(record):
    released, current = json.loads(record.read_text("utf-8")), interface()
    assert list(broken(released, current)) == []
    for name, arguments in released["functions"].items():
        new = [each for key, each in current["functions"][name].items() if key not in arguments]
        assert all(default != "required" for _, default in new), name
    for name, flags in released["commands"].items():
        new = [each for key, each in current["commands"][name].items() if key not in flags]
        assert not any(each["required"] for each in new), name


@pytest.mark.parametrize("action", EVERY_ACTION.values(), ids=list(EVERY_ACTION))
def test_a_signature_is_as_declared(action):
    function = getattr(q2_dmanova, action.name)
    found = list(inspect.signature(function).parameters.values())
    required = [action.input.name, *["metadata"] * action.has_model]
    assert [each.name for each in found[: len(required)]] == required
    declared = {
        p.name: inspect.Parameter.empty if p.required else p.default for p in action.parameters
    }
    declared |= {each.name: None for each in action.optional_inputs}
    declared |= {} if action.has_model else {"metadata": None}
    assert {each.name: each.default for each in found[len(required) :]} == declared
    assert all(f"\n{each.name}\n    " in function.__doc__ for each in found)


@pytest.mark.slow
def test_a_type_checker_sees_the_arguments(tmp_path):
    calls = ['formula="x", strata=["a"]).table', 'formla="x")', '"x", permutations="many")']
    lines = ["import q2_dmanova", *(f'q2_dmanova.dmanova("d", "m", {each}' for each in calls)]
    (tmp_path / "use.py").write_text("\n".join(lines))
    words = [sys.executable, "-m", "mypy", tmp_path / "use.py"]
    root = Path(__file__).parents[2]
    said = subprocess.run(words, capture_output=True, text=True, cwd=root, check=False).stdout
    assert "use.py:2" not in said
    assert 'use.py:3: error: Unexpected keyword argument "formla"' in said
    assert 'use.py:4: error: Argument "permutations"' in said
