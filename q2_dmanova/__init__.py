"""Which variables explain a distance matrix, by how much, and how surely.

The analyses load on first use, so that the command and the plugin start quickly.
"""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

from q2_dmanova.actions import ACTIONS
from q2_dmanova.errors import DmanovaError
from q2_dmanova.result import Result

__version__ = "0.2.0"
__all__ = ["DmanovaError", "Result", "dmanova", "emanova", "frm", "screen", "sqrt_f"]

dmanova: Callable[..., Result]
sqrt_f: Callable[..., Result]
emanova: Callable[..., Result]
screen: Callable[..., Result]
frm: Callable[..., Result]


def __getattr__(name: str) -> object:
    if name in ("demo", "simulate"):
        return import_module(f"{__name__}.{name}")
    if name not in ACTIONS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    function = globals()[name] = ACTIONS[name].function()
    return function


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
