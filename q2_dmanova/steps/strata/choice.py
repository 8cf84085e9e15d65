"""Choose a term's test. `docs/methods.md` has the same rule as a table."""

from __future__ import annotations

from enum import Enum

from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Placement

MANY_UNITS = 20
"""From this many, flipping the units is about as powerful as any test of their samples."""


class Route(Enum):
    FLIPPED = "flipped"
    PERMUTED = "permuted"
    MIXED = "mixed"


def choose(term: Term, place: Placement) -> Route:
    """The design alone decides, so every kernel and feature gets the same test."""
    units = place.flipped
    many = units and place.levels and units.level is place.levels[0]
    if units and many and units.level.count >= MANY_UNITS and not units.small_groups:
        return Route.FLIPPED
    return Route.PERMUTED if exchangeable(term, place) else Route.MIXED


def exchangeable(term: Term, place: Placement) -> bool:
    """Say whether the term was given to the coarsest units, or to one of a pair in each."""
    if not (place.flipped and place.levels and term in place.stage.design.hypotheses):
        return False
    given = place.own.level is place.levels[0] or (place.paired and place.outer is place.levels[0])
    return given and not (place.uneven or place.stage.spare < 0)
