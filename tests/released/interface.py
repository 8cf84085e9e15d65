"""Describe the public interface of whichever q2_dmanova is imported.

Run this file against a release to record it: `python interface.py > <commit>.json`.
"""

import inspect
import json
import tempfile
from pathlib import Path

import click
import pandas as pd

import q2_dmanova
from q2_dmanova import cli, demo, simulate

ACTIONS = {
    "dmanova": {"formula": "sex + age", "pairwise": True},
    "sqrt_f": {"formula": "sex + age", "pairwise": True},
    "emanova": {"formula": "sex + age", "pairwise": True},
    "screen": {},
    "frm": {"formula": "sex + age", "bootstraps": 9},
}


def callables():
    """Yield the public functions, classes and methods, by their full names."""
    for module in (q2_dmanova, simulate, demo):
        own = [name for name in vars(module) if name[0] != "_" and name != "annotations"]
        for name in getattr(module, "__all__", own):
            value = getattr(module, name)
            if callable(value) and value.__module__.startswith("q2_dmanova"):
                yield f"{module.__name__}.{name}", value
                members = inspect.getmembers(value, inspect.isfunction)
                yield from ((f"{name}.{m}", each) for m, each in members if m[0] != "_")


def arguments(function):
    found = inspect.signature(function).parameters.values()
    return {
        each.name: [
            place if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.name,
            "required" if each.default is each.empty else repr(each.default),
        ]
        for place, each in enumerate(found)
    }


def flags(command):
    return {
        flag: {
            "required": option.required,
            "multiple": option.multiple,
            "choices": dict.fromkeys((option.metavar or "").strip("[]").split("|"), True)
            if "|" in (option.metavar or "")
            else {},
        }
        for option in command.get_params(click.Context(command))
        for flag in option.opts + option.secondary_opts
    }


def files(action, options):
    metadata = pd.read_csv(demo.METADATA, sep="\t", index_col=0).iloc[1:]
    run = getattr(q2_dmanova, action)
    result = run(demo.BRAY_CURTIS, metadata, ignore_missing_samples=True, **options)
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        return {
            path.name: {
                name: place
                for place, name in enumerate(path.read_text("utf-8").split("\n")[0].split("\t"))
                if path.suffix == ".tsv"
            }
            for path in sorted(Path(folder).iterdir())
        }


def interface():
    return {
        "demo": {name: True for name in vars(demo) if name.isupper() and name[0] != "_"},
        "functions": {name: arguments(each) for name, each in callables()},
        "commands": {name: flags(each) for name, each in cli.main.commands.items()},
        "files": {action: files(action, options) for action, options in ACTIONS.items()},
    }


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
