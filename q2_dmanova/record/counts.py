"""How distances were made from a table of counts, and how deeply its samples were read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from q2_dmanova.errors import join

if TYPE_CHECKING:
    from q2_dmanova.core.arrays import Flags, Floats
    from q2_dmanova.record.samples import Groups

METRIC_NAMES = {
    "braycurtis": "Bray-Curtis",
    "jaccard": "Jaccard",
    "aitchison": "Aitchison",
    "euclidean": "Euclidean",
    "hellinger": "Hellinger",
    "unweighted-unifrac": "unweighted UniFrac",
    "weighted-unifrac": "weighted UniFrac",
    "weighted-normalized-unifrac": "weighted normalized UniFrac",
    "generalized-unifrac": "generalized UniFrac",
}
OF_PRESENCE = ("jaccard", "unweighted-unifrac")
SQUARED = ("aitchison", "euclidean", "hellinger")
"""The metrics whose square is a sum over features."""
DRAWS = 100
"""So many rarefactions are averaged where their mean has no closed form."""
TOO_FEW_READS, NO_READS = "too few reads", "no counts"
"""Why a sample was left out."""

_SOURCES = {
    "hellinger": "legendre2001ecologically",
    "unweighted-unifrac": "lozupone2005unifrac",
    "weighted-unifrac": "lozupone2007quantitative",
    "weighted-normalized-unifrac": "lozupone2007quantitative",
    "generalized-unifrac": "chen2012associating",
}
_TRANSFORMS = {
    "sqrt": "replaced by their square roots",
    "fourth-root": "replaced by their fourth roots",
    "log1p": "replaced by log(1 + x)",
    "wisconsin": "divided by each feature's largest, and then by each sample's total",
}


def needs_tree(metric: str) -> bool:
    return metric.endswith("unifrac")


@dataclass(frozen=True)
class Recipe:
    """What was done to a table. Nothing in it is `auto`."""

    metrics: tuple[str, ...]
    scaling: str
    depth: int = 0
    """The fewest reads that a sample could have."""
    transform: str = "none"
    min_prevalence: float = 0.0
    exclude_taxa: tuple[str, ...] = ()
    rank: str = ""
    pseudocount: float = 0.0
    """That of Aitchison's distance, where it is known."""
    rerooted: bool = False

    @property
    def name(self) -> str:
        return join(METRIC_NAMES[each] for each in self.metrics)

    def text(self, cite: Callable[[str], str] | None = None) -> str:
        """Return it as sentences. `cite` gives a reference's short form by its key."""

        def cited(*keys: str) -> str:
            return f" ({'; '.join(map(cite, keys))})" if cite and keys else ""

        said = [*self._filters(), *self._scaling(cited)]
        if cite and (sourced := [each for each in self.metrics if each in _SOURCES]):
            named = (
                f"{METRIC_NAMES[each]} distances follow {cite(_SOURCES[each])}" for each in sourced
            )
            said.append(f"The {', and the '.join(named)}.")
        said += ["Generalized UniFrac had α = 0.5."] * ("generalized-unifrac" in self.metrics)
        said += ["The tree was rooted at its midpoint."] * self.rerooted
        return " ".join(said)

    def _filters(self) -> Iterator[str]:
        if self.exclude_taxa:
            yield f"Features of {join(self.exclude_taxa)} were removed."
        if self.rank and not all(map(needs_tree, self.metrics)):
            but = ", except for UniFrac" * any(map(needs_tree, self.metrics))
            yield f"Features were counted at the rank of {self.rank}{but}."
        if self.min_prevalence:
            share = f"{100 * self.min_prevalence:g}%"
            yield f"Features found in less than {share} of the samples were removed."
        if self.depth and self.scaling != "rarefy":
            yield f"Samples needed at least {self.depth:,} reads."

    def _scaling(self, cited: Callable[..., str]) -> Iterator[str]:
        weighing = [each for each in self.metrics if each not in OF_PRESENCE]
        transformed = self.transform != "none" and bool(weighing)
        if self.scaling == "rarefy":
            mean = f"of {DRAWS} random" if transformed else "over all possible"
            works = ["schloss2024rarefaction", *["hu2022rarefaction"] * (not transformed)]
            yield (
                f"Samples were rarefied to {self.depth:,} reads, and each distance is the mean "
                f"{mean} rarefactions{', computed with no random draws' * (not transformed)}"
                f"{cited(*works)}."
            )
        elif not weighing:
            yield "Counts were reduced to presence and absence, with no rarefying."
        elif self.scaling == "none":
            yield "Counts were used as they were, with no rarefying."
        elif transformed or weighing != ["aitchison"]:
            yield "Each sample's counts were divided by their total, with no rarefying."
        else:
            yield "Counts were not rarefied."
        if transformed:
            yield f"Before distances were taken, the values were {_TRANSFORMS[self.transform]}."
        if "aitchison" in self.metrics:
            added = f"{self.pseudocount:.3g}" if self.pseudocount else "a pseudocount"
            yield (
                f"Zeros were treated by adding {added} to every value, before taking centred "
                "log-ratios over the features that occur."
            )


@dataclass(frozen=True)
class Depths:
    """The samples that had all else that the model needs."""

    reads: Floats
    kept: Flags
    cut: int
    groups: Sequence[Groups]
    """Those of each column of the model that has any."""
