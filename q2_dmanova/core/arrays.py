"""Names for the kinds of array that the core passes around."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]


class Distances(Protocol):
    """A square array, or something on disk that is read by `[rows, columns]` as one is."""

    def __len__(self) -> int: ...

    def __getitem__(self, key: Any, /) -> Floats: ...

    def diagonal(self) -> Floats: ...
