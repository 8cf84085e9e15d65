"""The actions as Python functions.

Each signature repeats the declarations in `actions.py`, so that editors and type checkers can see
it. A test holds the two together.
"""

from __future__ import annotations

import inspect
import os
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

from q2_dmanova.actions import ACTIONS, DISTANCES, EVERY_ACTION
from q2_dmanova.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame, Series

from typing import Literal


class Artifact(Protocol):
    def view(self, view_type: Any, /) -> Any: ...


class DistanceMatrix(Protocol):
    def redundant_form(self) -> Any: ...


class BiomTable(Protocol):
    @property
    def matrix_data(self) -> Any: ...


class TreeNode(Protocol):
    def preorder(self) -> Any: ...


class QiimeMetadata(Protocol):
    def to_dataframe(self) -> Any: ...


File: TypeAlias = "str | os.PathLike[str] | Artifact"
Distances: TypeAlias = "File | DataFrame | DistanceMatrix"
Sheet: TypeAlias = "File | DataFrame | QiimeMetadata"
Metadata: TypeAlias = "Sheet | Sequence[Sheet]"
Table: TypeAlias = "File | DataFrame | BiomTable"
Taxonomy: TypeAlias = "File | DataFrame | Series[str]"
Tree: TypeAlias = "File | TreeNode"
Names: TypeAlias = str | Iterable[str]
Codes: TypeAlias = str | float | Iterable[str | float]

Function = TypeVar("Function", bound=Callable[..., object])


def _documented(function: Function) -> Function:
    """Add the declared help of each parameter to the docstring."""
    action = EVERY_ACTION[function.__name__]
    helps = {
        each.name: f"{each.help} A path to {each.files}, {each.objects} or an artifact."
        for each in (action.input, *action.optional_inputs)
    }
    helps["metadata"] = (
        f"{action.metadata_help} A path, a DataFrame indexed by sample ID, QIIME's Metadata or an "
        "artifact; or a list of them, which are merged."
    )
    helps |= {each.name: each.help for each in action.parameters}
    entries = [
        name + "\n" + textwrap.fill(text, 84, initial_indent="    ", subsequent_indent="    ")
        for name, text in helps.items()
    ]
    summary, heading, examples = inspect.cleandoc(function.__doc__ or "").partition("Examples\n")
    lines = [summary + "Parameters", "----------", *entries, "", heading + examples]
    function.__doc__ = "\n".join(lines)
    return function


@_documented
def distances(
    table: Table,
    phylogeny: Tree | None = None,
    taxonomy: Taxonomy | None = None,
    *,
    metadata: Metadata | None = None,
    metric: str = "braycurtis",
    scaling: str = "auto",
    sampling_depth: int | None = None,
    transform: str = "none",
    min_prevalence: float = 0.0,
    exclude_taxa: Names = (),
    feature_columns: Names = (),
    ignore_missing_features: bool = False,
    rank: str | None = None,
    random_seed: int = 0,
    ignore_missing_samples: bool = False,
    n_jobs: int | Literal["auto"] = 0,
    max_memory: float | None = None,
    where: str | None = None,
) -> DataFrame:
    """Return the distances between a table's samples, as their mean over all rarefactions.

    Rarefied to D reads, a feature's count X is hypergeometric. With S(t) = P(X > t),

        E[Bray-Curtis] = 1 - Σ Sᵢ(t) Sⱼ(t) / D

    summed over the features and t, which is one matrix product. Hu and Satten (2022) did the
    same for presence and absence. The matrix's `attrs` has "methods" and "notes", and a report on
    it says how it was made. Samples that are left out are named in a warning.

    Examples
    --------
    >>> import q2_dmanova
    >>> from q2_dmanova.demo import COUNTS, TREE
    >>> matrix = q2_dmanova.distances(COUNTS, TREE, metric="unweighted-unifrac")
    >>> matrix.shape
    (60, 60)
    >>> print(matrix.attrs["methods"][:35])
    Samples were rarefied to 766 reads,
    """
    with DISTANCES.running(table, metadata, locals()) as matrix:
        frame: DataFrame = matrix.frame()
    for note in matrix.messages:
        if note.warning or not note.detail:
            warnings.warn(note.text, stacklevel=2)
    return frame


@_documented
def beta_diversity(
    table: Table,
    metadata: Metadata,
    formula: str,
    *,
    phylogeny: Tree | None = None,
    taxonomy: Taxonomy | None = None,
    by: str = "margin",
    method: str = "auto",
    strata: Names = (),
    pairwise: bool = False,
    nearby: Names = (),
    metrics: Names = (),
    scaling: str = "auto",
    sampling_depth: int | None = None,
    transform: str = "none",
    min_prevalence: float = 0.0,
    exclude_taxa: Names = (),
    feature_columns: Names = (),
    ignore_missing_features: bool = False,
    rank: str | None = None,
    permutations: int = 999,
    random_seed: int = 0,
    missing: str = "drop",
    missing_values: Codes = (),
    ignore_missing_samples: bool = False,
    n_jobs: int | Literal["auto"] = 0,
    max_memory: float | None = None,
    where: str | None = None,
    reference_levels: Names = (),
    pairwise_within: str | None = None,
    significance_by: str | None = None,
    figure_formats: Names = ("svg",),
    ordinations: Names = ("pcoa",),
    display_names: Names = (),
    colors: Names = (),
    shape_by: str | None = None,
    outline: str = "auto",
) -> Result:
    """Go from a table of counts to the beta-diversity section of a paper.

    Each metric's matrix is that of `distances`, and is tested as in `dmanova`. Each term also
    gets one p-value over all the metrics, as `emanova` gives with the power 1 (Bu et al.). That
    is the one to report, and is in `result.tables["combined"]`.

    Examples
    --------
    >>> import q2_dmanova
    >>> from q2_dmanova.demo import COUNTS, METADATA, TREE
    >>> result = q2_dmanova.beta_diversity(COUNTS, METADATA, "smoking-status", phylogeny=TREE)
    >>> print(f"p = {result.tables['combined'].loc['smoking-status', 'p-value']:.3f}")
    p = 0.003
    """
    return ACTIONS["beta_diversity"].run(table, metadata, locals())


@_documented
def dmanova(
    distance_matrix: Distances,
    metadata: Metadata,
    formula: str,
    *,
    by: str = "margin",
    method: str = "auto",
    strata: Names = (),
    pairwise: bool = False,
    permutations: int = 999,
    random_seed: int = 0,
    missing: str = "drop",
    missing_values: Codes = (),
    ignore_missing_samples: bool = False,
    n_jobs: int | Literal["auto"] = 0,
    max_memory: float | None = None,
    where: str | None = None,
    reference_levels: Names = (),
    pairwise_within: str | None = None,
    significance_by: str | None = None,
    distance_name: str | None = None,
    figure_formats: Names = ("svg",),
    nearby: Names = (),
    ordinations: Names = ("pcoa",),
    display_names: Names = (),
    colors: Names = (),
    shape_by: str | None = None,
    outline: str = "auto",
) -> Result:
    """Test which variables explain a distance matrix, without waiting for permutations.

    With G the Gower-centred matrix of -d²/2, and Qx a basis of the m directions that a term
    adds to those that it is adjusted for, the statistic is that of adonis (McArdle and
    Anderson 2001):

        F = [tr(Qx' G Qx) / m] / [residual trace of G / residual df]

    Chen and Zhang (2022) showed that its p-value can be computed rather than sampled. The
    default computes the Freedman-Lane permutation p-value, by a saddlepoint matched to the
    exact permutation moments.

    Examples
    --------
    >>> import q2_dmanova
    >>> from q2_dmanova.demo import BRAY_CURTIS, METADATA
    >>> result = q2_dmanova.dmanova(BRAY_CURTIS, METADATA, formula="sex + age + smoking-status")
    >>> row = result.table.loc["smoking-status"]
    >>> print(f"R² = {row['r-squared']:.3f}, p = {row['p-value']:.3f}")
    R² = 0.044, p = 0.003
    """
    return ACTIONS["dmanova"].run(distance_matrix, metadata, locals())


@_documented
def sqrt_f(
    distance_matrix: Distances,
    metadata: Metadata,
    formula: str,
    *,
    by: str = "margin",
    method: str = "auto",
    strata: Names = (),
    pairwise: bool = False,
    permutations: int = 999,
    random_seed: int = 0,
    missing: str = "drop",
    missing_values: Codes = (),
    ignore_missing_samples: bool = False,
    n_jobs: int | Literal["auto"] = 0,
    max_memory: float | None = None,
    where: str | None = None,
    reference_levels: Names = (),
    pairwise_within: str | None = None,
    distance_name: str | None = None,
    figure_formats: Names = ("svg",),
    nearby: Names = (),
    ordinations: Names = ("pcoa",),
    display_names: Names = (),
    colors: Names = (),
    shape_by: str | None = None,
    outline: str = "auto",
) -> Result:
    """Test which variables explain a distance matrix, giving its weaker axes more weight.

    The statistic is the pseudo-F of `dmanova` with the Gower matrix G replaced by its square
    root, K = |G|^0.5 (Shi et al.):

        F = [tr(Qx' K Qx) / m] / [residual trace of K / residual df]

    It has more power where a few strong axes hide an effect that lies along others. Sums of
    squares and R² still describe the distances themselves.

    Examples
    --------
    >>> import q2_dmanova
    >>> from q2_dmanova.demo import BRAY_CURTIS, METADATA
    >>> row = q2_dmanova.sqrt_f(BRAY_CURTIS, METADATA, formula="smoking-status").table.iloc[0]
    >>> print(f"F = {row['f']:.3f}, p = {row['p-value']:.4f}")
    F = 1.720, p = 0.0007
    """
    return ACTIONS["sqrt_f"].run(distance_matrix, metadata, locals())


@_documented
def emanova(
    distance_matrices: Distances | Sequence[Distances] | Mapping[str, Distances],
    metadata: Metadata,
    formula: str,
    *,
    by: str = "margin",
    method: str = "auto",
    strata: Names = (),
    pairwise: bool = False,
    labels: Names = (),
    powers: float | Iterable[float] = (0.125, 0.25, 0.5, 1.0, 2.0),
    permutations: int = 999,
    random_seed: int = 0,
    missing: str = "drop",
    missing_values: Codes = (),
    ignore_missing_samples: bool = False,
    n_jobs: int | Literal["auto"] = 0,
    max_memory: float | None = None,
    where: str | None = None,
    reference_levels: Names = (),
    pairwise_within: str | None = None,
    figure_formats: Names = ("svg",),
    nearby: Names = (),
    ordinations: Names = ("pcoa",),
    display_names: Names = (),
    colors: Names = (),
    shape_by: str | None = None,
    outline: str = "auto",
) -> Result:
    """Test each variable on several distance matrices at once, with one p-value for them all.

    Each matrix's Gower matrix G is raised to each power r, and the term is tested on
    K = |G|^r with T = tr(Qx' K Qx). The p-values are combined by the Cauchy rule (Bu et al.):

        p = P(Cauchy > mean(cot(π pᵢ)))

    Low powers weigh all axes of variation alike, and high powers favour the main ones.

    Examples
    --------
    >>> import q2_dmanova
    >>> from q2_dmanova.demo import BRAY_CURTIS, METADATA, UNWEIGHTED_UNIFRAC
    >>> result = q2_dmanova.emanova([UNWEIGHTED_UNIFRAC, BRAY_CURTIS], METADATA, "smoking-status")
    >>> row = result.table.loc["smoking-status"]
    >>> print(f"p = {row['p-value']:.3f}, strongest on {row['best-matrix']}")
    p = 0.001, strongest on bray-curtis
    """
    return ACTIONS["emanova"].run(distance_matrices, metadata, locals())


@_documented
def screen(
    distance_matrix: Distances,
    metadata: Metadata,
    *,
    columns: Names = (),
    covariates: str | None = None,
    method: str = "auto",
    strata: Names = (),
    permutations: int = 999,
    random_seed: int = 0,
    missing: str = "drop",
    missing_values: Codes = (),
    ignore_missing_samples: bool = False,
    n_jobs: int | Literal["auto"] = 0,
    max_memory: float | None = None,
    where: str | None = None,
    distance_name: str | None = None,
    figure_formats: Names = ("svg",),
    nearby: Names = (),
    ordinations: Names = ("pcoa",),
    display_names: Names = (),
    colors: Names = (),
    shape_by: str | None = None,
    outline: str = "auto",
) -> Result:
    """Test every metadata column in turn, and rank them by how much they explain.

    Each column is tested as in `dmanova`, adjusted for the covariates, on the samples that
    have a value for it. The q-values are Benjamini and Hochberg's, over the tested columns.
    This is the American Gut analysis of Chen and Zhang (2022) in one call.

    Examples
    --------
    >>> import q2_dmanova
    >>> from q2_dmanova.demo import BRAY_CURTIS, METADATA
    >>> result = q2_dmanova.screen(BRAY_CURTIS, METADATA, covariates="sex + age")
    >>> print(f"R² = {result.table.loc['smoking-status', 'r-squared']:.3f}")
    R² = 0.044
    """
    return ACTIONS["screen"].run(distance_matrix, metadata, locals())


@_documented
def frm(
    distance_matrix: Distances,
    metadata: Metadata,
    formula: str,
    *,
    bootstraps: int = 999,
    strata: Names = (),
    permutations: int = 999,
    random_seed: int = 0,
    missing: str = "drop",
    missing_values: Codes = (),
    ignore_missing_samples: bool = False,
    n_jobs: int | Literal["auto"] = 0,
    max_memory: float | None = None,
    where: str | None = None,
    reference_levels: Names = (),
    distance_name: str | None = None,
    figure_formats: Names = ("svg",),
    ordinations: Names = ("pcoa",),
    display_names: Names = (),
    colors: Names = (),
    shape_by: str | None = None,
    outline: str = "auto",
) -> Result:
    """Say how groups differ: whether they are more spread out, or lie apart, and by what ratio.

    The functional response model (Liu et al.) regresses each distance on its two samples:

        E[dᵢⱼ] = exp(θ'uᵢⱼ)

    A categorical term brings an indicator for each unordered pair of its groups, and a
    numeric one brings |zᵢ - zⱼ|. Standard errors allow for pairs that share a sample, or
    with `strata` a unit. Pairs inside a unit are left out.

    Examples
    --------
    >>> import q2_dmanova
    >>> from q2_dmanova.demo import BRAY_CURTIS, METADATA
    >>> result = q2_dmanova.frm(BRAY_CURTIS, METADATA, "smoking-status + age", bootstraps=0)
    >>> row = result.tables["coefficients"].set_index("coefficient").loc["within Smoker"]
    >>> print("{ratio:.2f} ({ratio-low:.2f} to {ratio-high:.2f})".format_map(row))
    0.98 (0.87 to 1.11)
    """
    return ACTIONS["frm"].run(distance_matrix, metadata, locals())


@_documented
def sample_size(
    distance_matrix: Distances,
    metadata: Metadata,
    formula: str,
    *,
    strata: Names = (),
    sample_sizes: int | Iterable[int] = (),
    effect_sizes: float | Iterable[float] = (),
    alpha: float = 0.05,
    target_power: float = 0.8,
    missing: str = "drop",
    missing_values: Codes = (),
    ignore_missing_samples: bool = False,
    n_jobs: int | Literal["auto"] = 0,
    max_memory: float | None = None,
    where: str | None = None,
    distance_name: str | None = None,
    figure_formats: Names = ("svg",),
    display_names: Names = (),
) -> Result:
    """Work out how many samples the next study needs, from a pilot.

    With Σ the covariance of the pilot's residuals, and an effect that adds Δ to a term's
    expected sum of squares, that sum has the cumulants of a noncentral mixture:

        κ₁ = m tr Σ + Δ,    κ₂ = 2m tr Σ² + 4Δv

    where v is the variance along the effect, and Δ grows with n and ω². The traces are
    estimated without bias (Srivastava 2005). The power is the chance that F passes its
    critical value. `result.tables["needed"]` has the sizes that reach the target.

    Examples
    --------
    >>> import q2_dmanova
    >>> from q2_dmanova.demo import BRAY_CURTIS, METADATA
    >>> result = q2_dmanova.sample_size(BRAY_CURTIS, METADATA, "smoking-status", effect_sizes=0.02)
    >>> int(result.tables["needed"].loc["smoking-status", "n"])
    70
    """
    return ACTIONS["sample_size"].run(distance_matrix, metadata, locals())


@_documented
def drivers(
    table: Table,
    metadata: Metadata,
    formula: str,
    *,
    taxonomy: Taxonomy | None = None,
    phylogeny: Tree | None = None,
    strata: Names = (),
    metric: str = "braycurtis",
    random_seed: int = 0,
    missing: str = "drop",
    missing_values: Codes = (),
    ignore_missing_samples: bool = False,
    n_jobs: int | Literal["auto"] = 0,
    max_memory: float | None = None,
    where: str | None = None,
    rank: str | None = None,
    figure_formats: Names = ("svg",),
    nearby: Names = (),
    scaling: str = "proportions",
    sampling_depth: int | None = None,
    transform: str = "none",
    min_prevalence: float = 0.0,
    exclude_taxa: Names = (),
    feature_columns: Names = (),
    ignore_missing_features: bool = False,
    ordinations: Names = ("pcoa",),
    display_names: Names = (),
    colors: Names = (),
    shape_by: str | None = None,
    outline: str = "auto",
) -> Result:
    """Split each term's effect on a distance among the features of a table.

    The distance, or its square, is a sum of one part cₖ for each feature or clade. With Hx
    the projection on the term's m directions and R that on the residual's df, feature k has

        excess = tr((Hx - (m / df) R) (-cₖ / 2))

    which averages zero if the term does not touch it. Its share is its part of all the
    excesses. Its p-value is that of `dmanova` (Chen and Zhang 2022) on its own part.

    Examples
    --------
    >>> import q2_dmanova
    >>> from q2_dmanova.demo import COUNTS, METADATA
    >>> row = q2_dmanova.drivers(COUNTS, METADATA, "smoking-status").table.iloc[0]
    >>> print(f"{row['feature']}: {row['share']:.0%}, higher in {row['higher-in']}")
    1490: 22%, higher in Smoker
    """
    return ACTIONS["drivers"].run(table, metadata, locals())
