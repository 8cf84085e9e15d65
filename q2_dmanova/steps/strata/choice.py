"""Choose a term's test. `docs/methods.md` has the same rule as a table."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from q2_dmanova.design.plan import Placement
from q2_dmanova.design.replication import FEWEST_UNITS, Replication

MANY_UNITS = 20
"""From this many, flipping the units is about as powerful as any test of their samples."""
FEWEST_BLOCKS = 10
"""With fewer, permuting the treatments of a randomised block design has much more power."""
WORTH_WEIGHING = 0.1
"""The share of a term between units that a test within them must not throw away."""
POOLED_ABOVE = 0.25
"""The usual p-value above which an interaction is pooled with the residual."""


class Route(Enum):
    WEIGHED = "weighed"
    """Each unit has a random mean, and the units are flipped."""
    SLOPES = "slopes"
    """Each has a fixed mean and a random effect of the term, and the units are flipped."""
    INTERACTION = "interaction"
    """The same weights, with the term's mean square over that of its interaction with the units."""
    BLOCKS = "blocks"
    """Permutations within units that have no replicates."""
    PERMUTED = "permuted"
    """Permutations of the centroids, or of the samples, within any coarser units."""


@dataclass(frozen=True)
class Choice:
    route: Route
    depth: int
    """The place, in the term's path, of the level that the route speaks of."""
    count: int
    """How many of that level's units the test rests on."""


class Evidence(Protocol):
    def share_between(self, depth: int) -> float:
        """Return how much of the weighed term lies between a level's units."""

    def log_heterogeneity(self, depth: int) -> float | None:
        """Return the log of p for one effect in all its units, or None with no replicates."""


def lies_between(units: Replication, evidence: Evidence, depth: int) -> bool:
    return units.hides or evidence.share_between(depth) > WORTH_WEIGHING


def choose(place: Placement, evidence: Evidence) -> Choice:
    """Go down the levels until one's units are the term's replicates."""
    for depth, units in enumerate(place.path[:-1]):  # the term varies within these
        between = lies_between(units, evidence, depth)
        count = units.level.count if between else units.telling
        flips = count >= FEWEST_UNITS and not units.small_groups
        if flips and (between or count >= MANY_UNITS):
            return Choice(Route.WEIGHED, depth, count)
        log_p, count = evidence.log_heterogeneity(depth), units.telling
        if log_p is None:
            flips &= count >= FEWEST_BLOCKS or not place.treatment
            return Choice(Route.WEIGHED if flips else Route.BLOCKS, depth, count)
        if log_p <= math.log(POOLED_ABOVE):
            return Choice(Route.SLOPES if flips else Route.INTERACTION, depth, count)
        # One effect fits all of these units, so they become a fixed factor.

    units = place.path[-1]  # the term is constant within these
    count, repeated = units.level.count, units.level.count < len(units.level.units)
    alike = count < MANY_UNITS and not (place.uneven or place.stage.costly)
    flips = repeated and not alike and count >= FEWEST_UNITS and not units.small_groups
    return Choice(Route.WEIGHED if flips else Route.PERMUTED, place.depth, count)
