"""Decide what a figure shows, apart from drawing it, so that its caption agrees."""

from __future__ import annotations

import numpy as np

from q2_dmanova.record import Constrained, Groups, Ordination

MOST_KEYS = 40
"""As many groups as colours and shapes together can tell apart."""
MOST_ELLIPSES = 8
FEWEST_FOR_AN_ELLIPSE = 5
MOST_TRACKS = 20
MOST_ANNOTATED = 5
"""With more columns than this, a heat map's cell has room only for a dot."""
_MOST_PANELS = 6


def panels_and_colours(shown: Ordination | Constrained) -> tuple[Groups | None, Groups | None]:
    """Return the groups that get a panel each, and those that are told apart within a panel."""
    factors = sorted(shown.factors, key=lambda each: len(each.names))
    if len(factors) + (shown.values is not None) != 2 or len(factors[0].names) > _MOST_PANELS:
        return None, shown.groups
    return factors[0], next(iter(factors[1:]), None)


def legend_text(shown: Ordination | Constrained) -> str:
    """Say what the marks are, for a caption."""
    panels, groups = panels_and_colours(shown)
    said = [f"Each panel is one group of {panels.column}."] if panels else []
    if groups and shown.values is None and len(groups.names) <= MOST_ELLIPSES:
        assert shown.groups is not None
        sizes = np.bincount(shown.groups.codes)
        said.append("Outlined symbols are the groups' centres.")
        if sizes.max() >= FEWEST_FOR_AN_ELLIPSE:
            some = f" of {FEWEST_FOR_AN_ELLIPSE} or more" * bool(
                sizes.min() < FEWEST_FOR_AN_ELLIPSE
            )
            said.append(f"An ellipse holds about 95% of a group{some}.")
    elif groups and len(groups.names) > MOST_KEYS:
        said.append(f"Symbols repeat among its {len(groups.names):,} groups.")
    return " ".join(said)
