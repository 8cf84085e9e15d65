"""Refuse a run whose parameters do not fit together, or that cannot fit in memory."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass

from q2_dmanova.core.kernels.powers import MATRICES_HELD
from q2_dmanova.core.kernels.tiles import TILE, WORKING_BYTES
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.design.formula import Formula
from q2_dmanova.design.plan import Plan
from q2_dmanova.errors import DmanovaError, listing
from q2_dmanova.inputs.matrices.source import MatrixSource
from q2_dmanova.inputs.memory import memory_limit, require_memory
from q2_dmanova.parameters import Settings
from q2_dmanova.threads import limit_threads

_PROGRAM_BYTES = 2**28
_STREAMING_BYTES = 6000
"""For each sample of a matrix on disk: the stripes in flight, and the Krylov space."""
_FEW_DRAWS = 10**6
_FIRST_THREADS = 2
"""This many threads may always run: the program's own allowance covers their tiles."""


@dataclass(frozen=True)
class Budget:
    spool: bool
    """Whether the distances must stay on disk."""
    spare_bytes: int
    """What can be spent on a working copy."""


def check_method(formula: Formula | None, settings: Settings, repeats: int) -> None:
    """Refuse a method that does not fit the model, which is tested so many times."""
    if settings.permutations > _FEW_DRAWS and settings.method == "permutation":
        tests = repeats * (len(formula.terms) + 1 if formula else 1)
        work = f"Keeping {settings.permutations:,} permutations of each test"
        needed = 8 * (tests + 4) * settings.permutations
        require_memory(needed, settings.max_memory, work, "The method 'auto' needs none.")
    if settings.nearby and not METHODS[settings.method].weighs:
        raise DmanovaError(
            f"The method '{settings.method}' takes the samples to be exchangeable, and 'nearby' "
            "says that they are not. Use 'auto'."
        )
    if settings.strata and not METHODS[settings.method].strata:
        raise DmanovaError(
            f"The method '{settings.method}' is offered as published, for independent samples. "
            "With 'strata', use 'auto' or 'permutation'."
        )
    if formula and not formula.intercept and not METHODS[settings.method].no_intercept:
        uncentred = [name for name, each in METHODS.items() if each.no_intercept]
        raise DmanovaError(
            f"The method '{settings.method}' needs an intercept. Remove '0 +' or '- 1' from the "
            f"formula: only {listing(uncentred)} have an uncentred form."
        )


def memory_budget(
    sources: Sequence[MatrixSource],
    samples: int,
    settings: Settings,
    powers: bool = False,
    plan: Plan | None = None,
) -> Budget:
    """Share out the memory, or refuse work that needs the distances whole and cannot have them.

    The need is worked out from the headers. Matrices are held one at a time. From here on, the
    run uses no more threads than there is memory for.
    """
    held = max(source.loaded_bytes for source in sources)
    mixed = mixed_bytes(plan, settings)
    if powers or METHODS[settings.method].whole_spectrum:
        require_memory(
            held + mixed + 8 * samples**2 * (MATRICES_HELD if powers else 2.1),
            settings.max_memory,
            f"Finding the whole spectrum of {samples:,} samples",
            "The action 'dmanova', with its default method, works at any size.",
        )
        return Budget(False, WORKING_BYTES)
    limit = memory_limit(settings.max_memory) - mixed
    spool = held + min(held, _PROGRAM_BYTES + WORKING_BYTES) > limit
    left = limit - 2 * _PROGRAM_BYTES - (_STREAMING_BYTES * samples if spool else held)
    left -= _afford_threads(left / 2, samples, settings)
    # A whole copy is a quarter of the matrix, but the peak is to stay within 1.2 times it.
    most = WORKING_BYTES + 8 * samples**2 / 6
    return Budget(spool, int(min(max(left, 0 if spool else WORKING_BYTES), most)))


def mixed_bytes(plan: Plan | None, settings: Settings) -> int:
    """Return what the plan's tests of units hold beside the distances, or refuse it."""
    places = [each for each in plan.placements.values() if each.mixture] if plan else []
    if not (plan and places):
        return 0
    weighs, size = METHODS[settings.method].weighs, plan.plain.model.size
    units = max((level.count for each in places for level in each.levels), default=0)
    # The flips hold sums over pairs of units. To permute takes each unit's mean row.
    needed = 4 * units**2 * any(each.flipped for each in places) + (not weighs) * 8 * units * (
        size + units
    )
    needed += int(sum(each.layout.bytes for each in {place.mixture for place in places} if each))
    if needed > _PROGRAM_BYTES / 4:
        advice = "" if weighs else "The method 'auto' needs much less."
        work = f"A test of the {units:,} units of 'strata'"
        if settings.nearby:
            work, advice = (
                f"'nearby' on {size:,} samples",
                "Round it, so that near samples share a value.",
            )
        require_memory(_PROGRAM_BYTES + needed, settings.max_memory, work, advice)
    return needed


def _afford_threads(allowed: float, samples: int, settings: Settings) -> int:
    """Keep the threads whose buffers fit in `allowed` bytes, and return what those take."""
    # Each holds a few tiles and a stripe. One that permutes has several copies of a batch too.
    batch = 40 * TILE * samples if settings.method == "permutation" else 0
    each, first = 2**24 + 8 * TILE * samples + batch, _FIRST_THREADS * batch
    further = int(min(max(allowed - first, 0), sys.maxsize) // each)
    return first + each * max(limit_threads(_FIRST_THREADS + further) - _FIRST_THREADS, 0)
