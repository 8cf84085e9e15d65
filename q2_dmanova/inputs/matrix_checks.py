"""Check that an array holds distances, a tile at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats
from q2_dmanova.core.kernels import spans
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.threads import parallel_map

ROUNDING = 1e-6
"""Asymmetry or a diagonal below this share of the largest distance is rounding."""

_NEGATIVE_ROUNDING = 1e-12
_USABLE_SCALE = (1e-40, 1e40)


def check_distances(distances: Floats, ids: Sequence[str], described: str) -> None:
    """Refuse a matrix that is not finite, non-negative, symmetric and zero on its diagonal."""

    def refuse(fault: Callable[[slice], Flags], problem: str, mirror: bool = False) -> DmanovaError:
        rows = next(rows for rows in spans(len(ids)) if fault(rows).any())
        row, column = np.argwhere(fault(rows))[0] + (rows.start, 0)
        other = f", but {distances[column, row]:.9g} the other way round" if mirror else ""
        return DmanovaError(
            f"{described} has {distances[row, column]:.9g} in row {quote(ids[row])}, column "
            f"{quote(ids[column])}{other}. {problem}"
        )

    least, most, asymmetry = _extremes(distances)
    if not np.isfinite([least, most, asymmetry]).all():
        raise refuse(
            lambda rows: ~np.isfinite(distances[rows]),
            "Every distance must be a finite number. Samples with no reads are a common cause.",
        )
    below = -_NEGATIVE_ROUNDING * max(most, 0)
    if least < below:
        raise refuse(lambda rows: distances[rows] < below, "A distance cannot be negative.")
    if most == 0:
        raise DmanovaError(f"{described} is all zeros: no sample differs from any other.")
    if distances.diagonal().max() > ROUNDING * most:
        place = int(np.argmax(distances.diagonal() > ROUNDING * most))
        raise DmanovaError(
            f"{described} has {distances[place, place]:.9g} in row and column {quote(ids[place])}. "
            "The diagonal must be zero, since a sample is at no distance from itself. Are these "
            "similarities?"
        )
    if asymmetry > ROUNDING * most:
        raise refuse(
            lambda rows: np.abs(_difference(distances[rows], distances[:, rows])) > ROUNDING * most,
            "A distance matrix must be symmetric.",
            mirror=True,
        )
    if not _USABLE_SCALE[0] < most < _USABLE_SCALE[1]:
        raise DmanovaError(
            f"{described} has {most:.3g} as its largest distance, which is too extreme to compute "
            "with. Rescale it: no test depends on the unit."
        )


def _difference(tile: Floats, mirrored: Floats) -> Floats:
    difference: Floats = np.subtract(tile, mirrored.T, dtype=np.float64)
    return difference


def _extremes(distances: Floats) -> tuple[float, float, float]:
    """Return the least entry, the greatest, and the greatest asymmetry. NaN carries through."""

    def stripe(rows: slice) -> list[tuple[float, float, float]]:
        found = []
        for columns in spans(len(distances), rows.start):
            # Copied first, because transposing within the cache is much the faster.
            tile, mirrored = distances[rows, columns].copy(), distances[columns, rows].copy()
            if np.array_equal(tile, mirrored.T):
                found.append((tile.min(), tile.max(), 0.0))
                continue
            with np.errstate(all="ignore"):
                asymmetry = np.abs(_difference(tile, mirrored)).max()
            both = np.array([tile, mirrored.T])
            found.append((both.min(), both.max(), asymmetry))
        return found

    extremes = np.vstack(list(parallel_map(stripe, spans(len(distances)))))
    return float(extremes[:, 0].min()), float(extremes[:, 1].max()), float(extremes[:, 2].max())
