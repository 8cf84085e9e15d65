"""Every action, declared once: what it takes, and how it is described."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from q2_dmanova.errors import listing
from q2_dmanova.parameters import METRICS, PARAMETERS, Parameter, Settings
from q2_dmanova.report.looks.colours import check_colours
from q2_dmanova.result import Result

METADATA_HELP = "The sample metadata, with a row for each sample."

_MODEL = ("formula", "by", "method", "strata", "pairwise")
_CHOICES = ("where", "reference_levels", "pairwise_within")
_NAMED = ("distance_name", "figure_formats")
_LOOKS = ("ordinations", "display_names", "colors", "shape_by", "outline")
OF_THE_REPORT = (*_NAMED, *_LOOKS)
_FILTERS = ("min_prevalence", "exclude_taxa", "feature_columns", "ignore_missing_features")
_PREPARING = ("scaling", "sampling_depth", "transform", *_FILTERS)
_METHODS = ("auto", "saddlepoint", "permutation", "robust", "multilevel")
_ASYMPTOTIC = ("mixture", "box", "gamma")
_ON_THE_DISTANCES = ("parametric", "chi2", "mdmr", *_ASYMPTOTIC)
_PARAMETRIC_HELP = (
    "'parametric' assumes roughly normal samples, and so has no floor in a study as small as "
    "three against three."
)
_RAREFYING = ("schloss2024rarefaction", "hu2022rarefaction")
_SHARED = (
    "permutations",
    "random_seed",
    "missing",
    "missing_values",
    "ignore_missing_samples",
    "n_jobs",
    "max_memory",
)


@dataclass(frozen=True)
class Input:
    name: str
    help: str
    many: bool = False
    kind: str = "distances"
    """A key of `qiime.registration`'s table of types."""
    files: str = ".qza, text or HDF5"
    objects: str = "a skbio.DistanceMatrix, a DataFrame"
    last: bool = False
    """Whether it came later, and so follows the parameters in QIIME's Python API."""


ONE_MATRIX = Input(
    "distance_matrix", "The distances between samples, such as Bray-Curtis or UniFrac."
)
TABLE = Input(
    "table",
    "The counts or proportions of features, such as ASVs or genera, in each sample.",
    kind="features",
    files=".qza, BIOM, text or .xlsx",
    objects="a biom.Table, a DataFrame with a row for each sample",
)
TAXONOMY = Input(
    "taxonomy",
    "The features' lineages, to name them, to leave some out and to add them up.",
    kind="taxonomy",
    files=".qza, text or .xlsx",
    objects="a DataFrame or Series indexed by feature",
)
PHYLOGENY = Input(
    "phylogeny",
    "The tree of the features, for UniFrac.",
    kind="tree",
    files=".qza, Newick or NEXUS",
    objects="a skbio.TreeNode",
)


@dataclass(frozen=True)
class Action:
    name: str
    title: str
    description: str
    own_parameters: tuple[str, ...]
    citations: tuple[str, ...]
    input: Input = ONE_MATRIX
    optional_inputs: tuple[Input, ...] = ()
    shared_parameters: tuple[str, ...] = _SHARED
    last_parameters: tuple[str, ...] = ()
    """New ones go here, since QIIME's Python API also takes parameters by position."""
    own_methods: tuple[str, ...] = ()
    """The p-value methods that it has beside those of every action with a `method`."""
    changes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """How some of its parameters differ from their declarations."""
    metadata_help: str = METADATA_HELP

    @property
    def has_model(self) -> bool:
        """Without one, the metadata is optional, and the outcome is a matrix and not a report."""
        return self.name != "distances"

    @property
    def label(self) -> str:
        """Return the name as commands spell it."""
        return self.name.replace("_", "-")

    @property
    def methods(self) -> tuple[str, ...]:
        return (*_METHODS, *self.own_methods) if "method" in self.own_parameters else ()

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.own_parameters + self.shared_parameters + self.last_parameters

    @property
    def parameters(self) -> list[Parameter]:
        declared = [replace(PARAMETERS[n], **self.changes.get(n, {})) for n in self.parameter_names]
        return [self._method(p) if p.name == "method" else p for p in declared]

    def _method(self, general: Parameter) -> Parameter:
        """Offer and describe only this action's methods."""
        published = [name for name in self.own_methods if name != "parametric"]
        said = [general.help, *[_PARAMETRIC_HELP] * ("parametric" in self.own_methods)]
        said.append(f"To reproduce a published number, there is also {listing(published, 9)}.")
        return replace(general, choices=self.methods, help=" ".join(said))

    def run(self, data: object, metadata: object, values: Mapping[str, object]) -> Result:
        with self.running(data, metadata, values) as record:
            return Result(**vars(record))

    @contextmanager
    def running(
        self, data: object, metadata: object, values: Mapping[str, object]
    ) -> Iterator[Any]:
        """Check the parameters' values, and yield the analysis within its bound on threads."""
        from q2_dmanova.threads import use_threads

        checked: dict[str, Any] = {p.name: p.check(values.get(p.name)) for p in self.parameters}
        settings = Settings(**checked)
        check_colours(settings.colors)
        analyse = import_module(f"q2_dmanova.analyses.{self.name}").analyse
        with use_threads(settings.n_jobs):
            others = {each.name: values.get(each.name) for each in self.optional_inputs}
            yield analyse(data, metadata, settings, **others)


ACTIONS = {
    action.name: action
    for action in [
        Action(
            "beta_diversity",
            title="From a table of counts to the beta diversity of a paper",
            description="Compute several distances from a feature table, as the mean over all "
            "rarefactions, and test which variables explain them. Each variable gets one p-value "
            "for all the distances together. The report has the table and the figure for a paper, "
            "the depth of each group, the spread, the leading taxa and a methods paragraph.",
            own_parameters=(*_MODEL, "nearby", "metrics", *_PREPARING, "rank"),
            citations=(*_RAREFYING, "chen2022dmanova", "mcardle2001fitting", "bu_emanova"),
            input=TABLE,
            optional_inputs=(PHYLOGENY, TAXONOMY),
            last_parameters=(*_CHOICES, "significance_by", "figure_formats", *_LOOKS),
            own_methods=_ON_THE_DISTANCES,
        ),
        Action(
            "dmanova",
            title="Which variables explain the distances between samples? (D-MANOVA)",
            description="Find how much of the variation in a distance matrix each metadata "
            "variable explains (R²), and whether that is more than chance (p), allowing for the "
            "other variables. This is the test of adonis (PERMANOVA), but its p-values are "
            "computed directly: it takes seconds on thousands of samples, and does not stop at "
            "p = 0.001. Variables can be groups or numbers, and can have missing values.",
            own_parameters=_MODEL,
            citations=("chen2022dmanova", "mcardle2001fitting"),
            last_parameters=(*_CHOICES, "significance_by", *_NAMED, "nearby", *_LOOKS),
            own_methods=_ON_THE_DISTANCES,
        ),
        Action(
            "sqrt_f",
            title="Find effects that the main axes of variation hide (sqrt-F)",
            description="Test the same model as dmanova, but on the square root of the "
            "similarity matrix, which gives the weaker axes of variation more weight. It has more "
            "power when a few strong gradients dominate the data and the effect lies elsewhere.",
            own_parameters=_MODEL,
            citations=("shi2021distance",),
            last_parameters=(*_CHOICES, *_NAMED, "nearby", *_LOOKS),
            own_methods=_ASYMPTOTIC,
        ),
        Action(
            "emanova",
            title="Test several distance matrices at once, with one p-value (E-MANOVA)",
            description="Test each variable on several distance matrices, such as Bray-Curtis "
            "and both UniFracs, and combine the evidence into one p-value. Use it instead of "
            "trying each distance and reporting the best. The report shows which distance "
            "carries the signal.",
            own_parameters=(*_MODEL, "labels", "powers"),
            citations=("bu_emanova",),
            last_parameters=(*_CHOICES, "figure_formats", "nearby", *_LOOKS),
            own_methods=("pearson3",),
            input=Input(
                "distance_matrices",
                "Distance matrices of the same samples, such as Bray-Curtis and UniFrac. Given "
                "with keys, they take those as their labels.",
                many=True,
            ),
        ),
        Action(
            "screen",
            title="Rank every metadata column by how much it explains",
            description="Test each metadata column in turn, on the samples that have a value for "
            "it, and rank the columns by what they explain beyond chance (ω²), with q-values. "
            "Columns that cannot be tested, such "
            "as IDs and constants, are listed with the reason.",
            own_parameters=("columns", "covariates", "method", "strata"),
            citations=("chen2022dmanova", "benjamini1995controlling"),
            last_parameters=("where", *_NAMED, "nearby", *_LOOKS),
            own_methods=_ON_THE_DISTANCES,
        ),
        Action(
            "frm",
            title="Are groups more spread out, or apart, and by what ratio? (FRM)",
            description="Model the distances themselves, to say how groups differ: whether one is "
            "more spread out than another, or lies apart from it, allowing for the other "
            "variables. Each effect is a ratio of mean distances, with a 95% interval. With "
            "repeated samples, name the subjects in 'strata'.",
            own_parameters=("formula", "bootstraps", "strata"),
            citations=("liu_frm",),
            last_parameters=(*_CHOICES[:2], *OF_THE_REPORT),
        ),
        Action(
            "sample_size",
            title="How many samples does the next study need?",
            description="From a pilot study or a public one, work out the power of dmanova for "
            "each variable against the size of the study, and the size that reaches a target. "
            "With repeated samples, name the subjects in 'strata': the size then counts subjects.",
            own_parameters=(
                "formula",
                "strata",
                "sample_sizes",
                "effect_sizes",
                "alpha",
                "target_power",
            ),
            citations=("chen2022dmanova", "srivastava2005some"),
            shared_parameters=_SHARED[2:],
            last_parameters=("where", *_NAMED, "display_names"),
        ),
        Action(
            "drivers",
            title="Which taxa make the difference?",
            description="Split each variable's effect on a distance among the features of a "
            "table, allowing for the other variables. Each feature gets its share, an interval "
            "and a q-value. This explains a distance: it is no test of absolute abundance.",
            own_parameters=("formula", "strata", "metric"),
            citations=("chen2022dmanova", "benjamini1995controlling"),
            input=TABLE,
            optional_inputs=(TAXONOMY, replace(PHYLOGENY, last=True)),
            shared_parameters=_SHARED[1:],
            last_parameters=("where", "rank", "figure_formats", "nearby", *_PREPARING, *_LOOKS),
            changes={
                "scaling": {"default": "proportions"},
                "metric": {
                    "choices": METRICS[:-1],
                    "refused": {"general": "Generalized UniFrac is not split among its clades."},
                },
            },
        ),
    ]
}
"""Those that test a model, and give a report."""

DISTANCES = Action(
    "distances",
    title="Distances between samples, as the mean over all rarefactions",
    description="Compute a distance matrix from a feature table, and a tree for UniFrac. Reads "
    "are rarefied with no random draws: each distance is the mean over all possible rarefactions, "
    "so unequal depth is allowed for and no seed decides the answer.",
    own_parameters=("metric", *_PREPARING, "rank"),
    citations=_RAREFYING,
    input=TABLE,
    optional_inputs=(PHYLOGENY, TAXONOMY),
    shared_parameters=("random_seed", "ignore_missing_samples", "n_jobs", "max_memory"),
    last_parameters=("where",),
    metadata_help="The sample metadata, for 'where', or to tell which side of a table has the "
    "samples.",
)
EVERY_ACTION = {DISTANCES.name: DISTANCES} | ACTIONS
