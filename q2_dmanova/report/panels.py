"""Decide what a figure shows, apart from drawing it, so that its caption agrees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.record import Arrow, Constrained, Groups, Ordination
from q2_dmanova.report.outlines import FEWEST, legible

MOST_KEYS = 40
"""As many groups as colours and shapes together can tell apart."""
MOST_CENTRES = 8
MOST_TRACKS = 20
MOST_ANNOTATED = 5
"""With more columns than this, a heat map's cell has room only for a dot."""

_MOST_PANELS = 6
_SAID = {
    "ellipse": "An ellipse holds about 95% of a group",
    "centre": "An ellipse is the 95% region for the centre of a group",
    "hull": "A line runs round the samples of a group",
}


@dataclass(frozen=True)
class Panel:
    points: Floats
    """Of all samples, which set its limits."""
    own: Flags
    """Those that it shows."""
    axis_names: tuple[str, str]
    title: str = ""
    remark: str = ""
    """A line below its title."""
    arrows: Sequence[tuple[Arrow, str]] = ()
    """Each with its label."""


@dataclass(frozen=True)
class Scatter:
    """The samples on two axes, marked by one term."""

    title: str
    subtitle: str
    panels: Sequence[Panel]
    same_axes: bool
    """Whether the panels are parts of one ordination."""
    colours: Groups | None
    shapes: Groups | None
    """Those that have the shapes to themselves."""
    values: Floats | None
    value_name: str
    outline: str
    """Empty for the centres alone."""
    tracks: Sequence[Ints] = ()

    @property
    def zoomed(self) -> bool:
        """Say whether each panel gets limits of its own, since one would else be a blob."""
        shares = [
            np.ptp(e.points[e.own], axis=0).max() / np.ptp(e.points, axis=0).max()
            for e in self.panels
        ]
        return bool(0 < min(shares) < 0.5)

    @property
    def outlined(self) -> Groups | None:
        many = self.colours and len(self.colours.names) > (
            MOST_KEYS if self.outline else MOST_CENTRES
        )
        return None if self.values is not None or many or self.outline == "none" else self.colours


def panels_and_colours(shown: Ordination | Constrained) -> tuple[Groups | None, Groups | None]:
    """Return the groups that get a panel each, and those that are told apart within a panel."""
    factors = sorted(shown.factors, key=lambda each: len(each.names))
    if len(factors) + (shown.values is not None) != 2 or len(factors[0].names) > _MOST_PANELS:
        return None, shown.groups
    return factors[0], next(iter(factors[1:]), None)


def chosen_outline(asked: str, panels: Sequence[Panel], groups: Groups | None, linked: bool) -> str:
    """The region of a centre is too small where samples belong together, so `auto` avoids it."""
    if asked != "auto":
        return asked
    if groups is None or len(groups.names) > MOST_CENTRES:
        return ""
    codes = range(len(groups.names))
    members = [
        (p.points[p.own], [p.points[p.own & (groups.codes == c)] for c in codes]) for p in panels
    ]
    filled = [(points, [each for each in own if len(each)]) for points, own in members]
    return legible(filled, ["ellipse", "hull", *["centre"] * (not linked)])


def legend_text(scatter: Scatter, linked: bool) -> str:
    """Say what the marks are, for a caption."""
    said, kind = ["Each has a scale of its own."] * scatter.zoomed, scatter.outline
    if groups := scatter.outlined:
        sizes = np.concatenate([np.bincount(groups.codes[each.own]) for each in scatter.panels])
        said.append("Outlined symbols are the groups' centres.")
        if kind and sizes.max() >= FEWEST[kind]:
            some = f" of {FEWEST[kind]} or more" * bool(sizes[sizes > 0].min() < FEWEST[kind])
            doubt = ", as if its samples were independent" * (linked and kind == "centre")
            said.append(f"{_SAID[kind]}{some}{doubt}.")
    elif scatter.colours and len(scatter.colours.names) > MOST_KEYS:
        said.append(f"Symbols repeat among its {len(scatter.colours.names):,} groups.")
    if kinds := {arrow.kind for each in scatter.panels for arrow, _ in each.arrows}:
        what = "a number" if kinds == {"term"} else "a feature's share of the reads"
        said.append(f"An arrow points where {what} rises, and is long if these axes fit it well.")
        said += ["Its p-value is that of the test on all axes."] * any(
            "=" in text
            for each in scatter.panels
            for arrow, text in each.arrows
            if arrow.kind == "term"
        )
    return " ".join(said)
