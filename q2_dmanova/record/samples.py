"""What a figure shows of the samples."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from q2_dmanova.record.replicates import Units

if TYPE_CHECKING:
    from q2_dmanova.core.arrays import Floats, Ints
    from q2_dmanova.core.spectra.principal import PrincipalAxes


MOST_SHAPES = 8
NMDS_STARTS = 20


@dataclass(frozen=True)
class Looks:
    """The user's labels and colours, by column and then by group."""

    columns: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    colours: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Style:
    place: int
    """In a key."""
    colour: str | float
    """A name, or a place from 0 to 1 on the scale of ordered groups."""
    shape: int


@dataclass(frozen=True)
class Arrow:
    kind: str
    """`term` or `taxon`."""
    name: str
    direction: tuple[float, float]
    r_squared: float


@dataclass(frozen=True)
class Groups:
    names: tuple[str, ...]
    codes: Ints
    column: str = ""
    styles: tuple[Style, ...] = ()
    real: Groups | None = None
    """These two are set for a report, which also puts labels in the place of the names."""

    def centroids(self, points: Floats) -> Floats:
        """Return the mean of each group's points."""
        import numpy as np

        sums = np.column_stack([np.bincount(self.codes, axis) for axis in points.T])
        return sums / np.bincount(self.codes)[:, None]


@dataclass(frozen=True)
class Ordination:
    """The samples on two axes, marked by one term."""

    term: str
    coordinates: Floats
    shares: tuple[float, float]
    """Each axis's share of the positive eigenvalues, as QIIME gives it; in a dbRDA, of all."""
    groups: Groups | None
    centroids: Floats | None
    values: Floats | None
    """The term's numeric part, if it has one."""
    value_name: str
    factors: tuple[Groups, ...] = ()
    """The groups of each of the term's columns, which `groups` crosses."""
    ids: Sequence[str] = ()
    estimated: bool = False
    """Whether the sum of the positive eigenvalues is an estimate, good to a few parts in 100."""
    axes: PrincipalAxes | None = None
    shapes: Groups | None = None
    value_label: str = ""
    kind: str = "pcoa"
    arrows: tuple[Arrow, ...] = ()
    stress: float = math.nan
    collapsed: bool = False
    shepard: Floats | None = None
    """Of an NMDS: some pairs' distances, those of their points, and the monotone fit."""
    fitted: Floats | None = None
    """Of a dbRDA: the scores that vegan gives. Each of `coordinates` was left out of its fit."""
    constrained_axes: int = 0

    def exact(self) -> Ordination:
        """Replace the estimates, if that can be done. It may take a second."""
        if not self.axes:
            return self
        points, shares = self.axes.found
        points = points * (1 - 2 * ((points * self.coordinates).sum(axis=0) < 0))
        centroids = self.groups.centroids(points) if self.groups else None
        return replace(
            self, coordinates=points, shares=shares, centroids=centroids, estimated=False, axes=None
        )


@dataclass(frozen=True)
class Constrained:
    """The samples along the one or two axes on which a term has its effect."""

    term: str
    eigenvalues: Floats
    fitted: Floats
    """Their scores, as dbRDA gives them."""
    held_out: Floats
    """Their scores on the axes of the study without their own unit. These are the ones to show."""
    shares: tuple[float, ...]
    """Each axis's share of the whole variation."""
    groups: Groups | None
    values: Floats | None
    value_name: str
    units: Ints | None
    """Each sample's unit, where those have several."""
    factors: tuple[Groups, ...] = ()
    ids: Sequence[str] = ()
    shapes: Groups | None = None
    value_label: str = ""


@dataclass(frozen=True)
class Spread:
    """How far the samples lie from the centres of their groups, and the test of that."""

    term: str
    groups: Groups
    distances: Floats
    f: float
    log_p: float
    df: int
    residual_df: int
    across: str
    log_permdisp_p: float
    """vegan's test, to which `f` and the df belong."""
    replicates: Ints
    """How many independent samples or units each group has."""
    spreads: Floats
    """A row for each group: the root of its variance, and the two ends of an interval."""
    noun: str
    """What a replicate is: a sample or a unit."""

    @property
    def log10_p(self) -> float:
        return self.log_p / math.log(10)

    @property
    def log10_permdisp_p(self) -> float:
        return self.log_permdisp_p / math.log(10)


@dataclass(frozen=True)
class Fading:
    """How the likeness of two samples fades with their gap, along one entry of 'nearby'."""

    name: str
    unit: str
    """Of the gap, where it is known."""
    units: Units | None
    """Those that may each drift in their own way."""
    table: Floats
    """For each bin of pairs: whether they share a unit, their gap, count, likeness and its fit."""
