"""Which variables explain a distance matrix, by how much, and how surely.

The analyses load on first use, so that the command and the plugin start quickly.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from q2_dmanova.errors import DmanovaError
from q2_dmanova.functions import (
    beta_diversity,
    distances,
    dmanova,
    drivers,
    emanova,
    frm,
    sample_size,
    screen,
    sqrt_f,
)
from q2_dmanova.result import Result

__version__ = "0.4.0"
__all__ = [
    "DmanovaError",
    "Result",
    "beta_diversity",
    "distances",
    "dmanova",
    "drivers",
    "emanova",
    "frm",
    "sample_size",
    "screen",
    "sqrt_f",
]

if TYPE_CHECKING:
    from q2_dmanova import demo as demo
    from q2_dmanova import simulate as simulate
else:

    def __getattr__(name: str) -> object:
        if name not in ("demo", "simulate"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.{name}")
