"""Check that a matrix holds distances, in one pass over its rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from q2_dmanova.core.arrays import Distances, Flags, Floats
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.threads import parallel_map

ROUNDING = 1e-6
"""Asymmetry or a diagonal below this share of the largest distance is rounding."""

_NEGATIVE_ROUNDING = 1e-12
_USABLE_SCALE = (1e-40, 1e40)
_ENTRIES_AT_ONCE = 2**18
_ALL = slice(None)


def check_distances(distances: Distances, ids: Sequence[str], described: str) -> None:
    """Refuse a matrix that is not finite, non-negative, symmetric and zero on its diagonal."""

    def check(fault: Callable[[slice], Flags], problem: str, mirror: bool = False) -> None:
        for rows in spans(len(ids), step=64):
            if (faulty := fault(rows)).any():
                row, column = np.argwhere(faulty)[0] + (rows.start, 0)
                down, across = slice(row, row + 1), slice(column, column + 1)
                value, mirrored = distances[down, across].item(), distances[across, down].item()
                other = f", but {mirrored:.9g} the other way round" if mirror else ""
                raise DmanovaError(
                    f"{described} has {value:.9g} in row {quote(ids[row])}, column "
                    f"{quote(ids[column])}{other}. {problem}"
                )

    def asymmetric(rows: slice) -> Flags:
        gaps = np.subtract(distances[rows, _ALL], distances[_ALL, rows].T, dtype=np.float64)
        return np.abs(gaps) > tolerance

    least, most, imbalance = _survey(distances)
    if not np.isfinite([least, most]).all():
        check(
            lambda rows: ~np.isfinite(distances[rows, _ALL]),
            "Every distance must be a finite number. Samples with no reads are a common cause.",
        )
    diagonal = distances.diagonal()
    if most > 0 and diagonal.min() >= (1 - ROUNDING) * most:
        formula = "1 - s" if abs(most - 1) < ROUNDING else f"1 - s / {most:.6g}"
        raise DmanovaError(
            f"{described} holds similarities, not distances: its diagonal is {most:.6g}, its "
            "largest value.",
            f"Convert each similarity s to the distance {formula}.",
        )
    if least < (below := -_NEGATIVE_ROUNDING * max(most, 0)):
        check(lambda rows: distances[rows, _ALL] < below, "A distance cannot be negative.")
    if most == 0:
        raise DmanovaError(f"{described} is all zeros: no sample differs from any other.")
    if diagonal.max() > ROUNDING * most:
        place = int(np.argmax(diagonal > ROUNDING * most))
        raise DmanovaError(
            f"{described} has {diagonal[place]:.9g} in row and column {quote(ids[place])}. "
            "The diagonal must be zero, since a sample is at no distance from itself. Are these "
            "similarities?"
        )
    if not _USABLE_SCALE[0] < most < _USABLE_SCALE[1]:
        raise DmanovaError(
            f"{described} has {most:.3g} as its largest distance, which is too extreme to compute "
            "with. Rescale it: no test depends on the unit."
        )
    if imbalance > 1e-3 * ROUNDING * most:
        tolerance = max(ROUNDING * most, 1.01 * _last_digit(distances[:64, _ALL], most))
        check(asymmetric, "A distance matrix must be symmetric.", mirror=True)


def _last_digit(rows: Floats, most: float) -> float:
    """Return the step to which these distances were rounded, if it is a fine one; else zero.

    Two halves of a matrix that differed by a hair can be rounded a whole step apart.
    """
    for digits in range(7):
        scaled = rows * 10.0**digits
        if np.abs(scaled - np.rint(scaled)).max() < 1e-6:
            return 10.0**-digits if digits > 1 and most * 10**digits >= 500 else 0.0
    return 0.0


def _survey(distances: Distances) -> tuple[float, float, float]:
    """Return a lower bound on the entries, the greatest, and the greatest of `|Dv - D'v|`.

    For a random v that is zero only if D is symmetric (Freivalds' check), and it spares
    reading the matrix by columns. NaN carries through.
    """
    size = len(distances)
    probe = 1 + np.random.default_rng(0).random(size)

    def stripe(outer: slice) -> tuple[Floats, Floats]:
        extremes, gaps = [], np.zeros(size)
        whole = distances[outer, _ALL]
        with np.errstate(all="ignore"):
            for rows in spans(len(whole), step=_ENTRIES_AT_ONCE // size + 1):
                block = whole[rows]
                extremes.append(_extremes(block))
                # With so short a result, `@` would keep the other threads waiting; `dot` does not.
                gaps[outer][rows] += np.dot(block, probe)
                gaps -= np.dot(probe[outer][rows], block)
        return np.array(extremes, dtype=np.float64), gaps

    found, total = [], np.zeros(size)
    with np.errstate(all="ignore"):
        for extremes, gaps in parallel_map(stripe, spans(size, step=2**20 // size + 1)):
            found.append(extremes)
            total += gaps
    return float(np.vstack(found).min()), float(np.vstack(found).max()), float(np.abs(total).max())


def _extremes(block: Floats) -> tuple[float, float]:
    """Return a lower bound and the greatest entry. The bound is exact if it is negative."""
    if block.dtype == np.float64:
        # As unsigned integers, the negative numbers and NaN lie above all others.
        greatest = block.view(np.uint64).max().view(np.float64)
        if not np.signbit(greatest):
            return 0.0, greatest
    return block.min(), block.max()
