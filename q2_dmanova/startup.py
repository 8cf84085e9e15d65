"""Load the libraries without the parts that no run needs. Only our own processes may do this."""

from __future__ import annotations

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any


def load_quickly() -> None:
    """This saves a fifth of a small run's time."""
    if sys.modules.keys() & {"pandas", "pyarrow"}:
        return
    # SciPy asks NumPy for every name that it has, which would load its tools for Fortran and tests.
    numpy = vars(import_module("numpy"))
    for name in {"f2py", "testing"} - numpy.keys():
        numpy[name] = deferred = ModuleType(f"numpy.{name}")
        vars(deferred)["__getattr__"] = partial(_from_module, deferred.__name__)
    # pandas does without Arrow if it finds none. A large matrix loads it later.
    modules: dict[str, Any] = sys.modules
    modules["pyarrow"] = None
    try:
        import_module("pandas")
    finally:
        del modules["pyarrow"]


def _from_module(module: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module(module), name)
