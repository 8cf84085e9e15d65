"""Every parameter, declared once.

The Python functions, the command and the QIIME plugin are all built from `Settings`.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any
from unicodedata import normalize

from q2_dmanova.errors import DmanovaError, listing, quote

METRICS = (
    *("braycurtis", "jaccard", "aitchison", "euclidean", "hellinger", "unweighted-unifrac"),
    *("weighted-unifrac", "weighted-normalized-unifrac", "generalized-unifrac"),
)

_METRICS_HELP = (
    "'jaccard' and 'unweighted-unifrac' ask which features are present, and the others how much "
    "there is of each. UniFrac counts related features as alike, and needs a tree."
)
_KIND_NAMES = {str: "text", int: "a whole number", float: "a number", bool: "True or False"}


@dataclass(frozen=True)
class Parameter:
    kind: type
    help: str
    name: str = ""
    default: Any = None
    required: bool = False
    many: bool = False
    choices: tuple[str, ...] = ()
    least: int | None = None
    """The smallest allowed value. Without it, real numbers must be above zero."""
    most: int | None = None
    below: float = math.inf
    """A bound that real numbers must stay under."""
    refused: Mapping[str, str] = field(default_factory=dict)
    """Parts of values that are likely to be asked for, and why they are not among the choices."""
    words: Mapping[str, int] = field(default_factory=dict)
    """Words that stand for numbers."""

    @property
    def label(self) -> str:
        """Return the name as commands and messages spell it."""
        return self.name.replace("_", "-")

    def check(self, value: object) -> object:
        """Return the value in the type that `Settings` holds, or refuse it."""
        if value is None and not self.required:
            return self.default
        if not self.many:
            return self._check_one(value)
        several = isinstance(value, Iterable) and not isinstance(value, str)
        items = tuple(value) if several else (value,)  # type: ignore[arg-type]
        return tuple(self._check_one(item) for item in items) or self.default

    def _check_one(self, value: object) -> object:
        if isinstance(value, str) and value in self.words:
            return self.words[value]
        if self.many and self.kind is str and isinstance(value, numbers.Real):
            return str(value)
        accepted: Any = {int: numbers.Integral, float: numbers.Real}.get(self.kind, self.kind)
        if not isinstance(value, accepted) or isinstance(value, bool) != (self.kind is bool):
            raise self._refuse(value, _KIND_NAMES[self.kind])
        checked = self.kind(value)
        if self.kind is str:
            checked = normalize("NFC", checked.encode(errors="replace").decode())
        if self.choices and checked not in self.choices:
            why = " ".join(text for part, text in self.refused.items() if part in checked.lower())
            raise self._refuse(value, "one of " + listing(self.choices, len(self.choices)), why)
        if self.least is not None and checked < self.least:
            raise self._refuse(value, f"at least {self.least}")
        if self.most is not None and checked > self.most:
            raise self._refuse(value, f"at most {self.most:,}")
        if self.kind is float and not (checked < self.below and (checked > 0 or self.least == 0)):
            lowest = "at least 0" if self.least == 0 else "above 0"
            bounded = f"{lowest} and below {self.below:g}"
            raise self._refuse(value, bounded if self.below < math.inf else "positive and finite")
        return checked

    def _refuse(self, value: object, wanted: str, why: str = "") -> DmanovaError:
        return DmanovaError(f"{quote(self.label)} must be {wanted}, not {quote(value)}.", why)


def _declare(kind: type, default: object, help: str, **rules: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help, **rules})


@dataclass(frozen=True)
class Settings:
    """The parameters of one run. Each action takes some of them."""

    formula: str = _declare(
        str,
        "",
        "The metadata columns to test, joined by +, such as 'sex + body-site'. a:b is the "
        "interaction of two columns, and a*b is short for a + b + a:b. C(x) treats a column of "
        "numbers as groups. Names with hyphens or spaces need no extra quoting. R's "
        "log(x), poly(x, 2), ns(x, 3), (a + b)^2 and (1|subject) work too.",
        required=True,
    )
    by: str = _declare(
        str,
        "margin",
        "What each term is adjusted for. 'margin': all the other terms, so their order does not "
        "matter. 'terms': only those before it, as in adonis.",
        choices=("margin", "terms"),
    )
    significance_by: str | None = _declare(
        str, None, "The name that adonis has for 'by'.", choices=("margin", "terms")
    )
    method: str = _declare(
        str,
        "auto",
        "How p-values are found. 'auto' suits nearly every study: it computes what a very long "
        "permutation test would give, and tries every arrangement when there are few. With "
        "'strata' or 'nearby', it fits a mixed model. 'robust' always takes "
        "the test that allows for groups of unequal spread and subjects that drift. "
        "'saddlepoint' is the computed permutation test alone, and 'multilevel' also measures "
        "every very small p-value that is in doubt, which can take minutes. 'permutation' "
        "shuffles the samples.",
    )
    strata: tuple[str, ...] = _declare(
        str,
        (),
        "Columns that say which samples belong together, such as the subject in repeated "
        "sampling, cage and mouse, or site and date. They may cross, and their order does not "
        "matter. Each term is then tested across its true replicates, and the report says which "
        "those were. Write a/b where b's labels start afresh in each a, as in 'treatment/tank'.",
        many=True,
    )
    nearby: tuple[str, ...] = _declare(
        str,
        (),
        "Columns that say when or where a sample was taken, if near samples may be alike: 'day' "
        "for a time series, and 'east:north' or 'latitude:longitude' for places. Times are "
        "numbers, or dates such as 2024-03-31.",
        many=True,
    )
    pairwise: bool = _declare(
        bool,
        False,
        "Also compare each two groups of every categorical term, adjusted for the other terms, "
        "with q-values.",
    )
    reference_levels: tuple[str, ...] = _declare(
        str,
        (),
        "A group to compare the others with, as column::level, such as 'treatment::control'. Only "
        "those pairs are then tested. In frm it is the baseline of the coefficients.",
        many=True,
    )
    pairwise_within: str | None = _declare(
        str,
        None,
        "A column, such as the day. The groups of the other terms are compared inside each of its "
        "levels, instead of over all samples.",
    )
    where: str | None = _declare(
        str,
        None,
        "Keep only the samples that meet this condition on the metadata, in the SQLite syntax of "
        "QIIME's filters, such as [body-site]='gut'.",
    )
    labels: tuple[str, ...] = _declare(
        str,
        (),
        "A name for each distance matrix, in the same order, to use in the report. By default, "
        "what the files' names or the artifacts' provenance say.",
        many=True,
    )
    powers: tuple[float, ...] = _declare(
        float,
        (0.125, 0.25, 0.5, 1.0, 2.0),
        "The exponents to which each matrix is raised. Low ones weigh all axes of variation alike; "
        "high ones favour the main axes.",
        many=True,
    )
    columns: tuple[str, ...] = _declare(
        str,
        (),
        "The metadata columns to test, one at a time. By default, all of them. C(x) treats a "
        "column of numbers as groups.",
        many=True,
    )
    covariates: str | None = _declare(
        str,
        None,
        "What every test is adjusted for, as a formula such as 'sex + age'.",
    )
    sample_sizes: tuple[int, ...] = _declare(
        int,
        (),
        "The sizes of study at which to give the power: all groups together, and with 'strata' "
        "in units such as subjects. By default, a range that takes in the sizes needed.",
        many=True,
        least=1,
        most=10**6,
    )
    effect_sizes: tuple[float, ...] = _declare(
        float,
        (),
        "The effects to plan for, as ω²: the share of the variation that a term truly explains, "
        "such as 0.02. By default, each term's effect in the pilot.",
        many=True,
        least=0,
        below=1,
    )
    alpha: float = _declare(
        float, 0.05, "The p-value at or below which the next study will claim an effect.", below=1
    )
    target_power: float = _declare(
        float, 0.8, "The wanted chance that the next study finds the effect.", below=1
    )
    metric: str = _declare(
        str,
        "braycurtis",
        f"The distance between two samples. {_METRICS_HELP}",
        choices=METRICS,
    )
    metrics: tuple[str, ...] = _declare(
        str,
        (),
        "The distances to test. By default, Bray-Curtis and Jaccard, and with a tree also "
        f"unweighted and weighted normalized UniFrac. {_METRICS_HELP}",
        many=True,
        choices=METRICS,
    )
    scaling: str = _declare(
        str,
        "auto",
        "How to allow for unequal depth. 'rarefy' gives the mean distance over all rarefactions, "
        "with no random draws. 'proportions' divides each sample by its total, and 'none' leaves "
        "the counts alone, as vegan does. 'auto' rarefies whole numbers whose median total is 500 "
        "or more, or if there is a 'sampling-depth'. Otherwise it takes proportions.",
        choices=("auto", "rarefy", "proportions", "none"),
    )
    sampling_depth: int | None = _declare(
        int,
        None,
        "Samples with fewer reads are left out, and any rarefying is to this depth. By default, "
        "the smallest total that is at least a tenth of the median.",
        least=1,
    )
    transform: str = _declare(
        str,
        "none",
        "What to do to the values after scaling, so that the commonest features count for less. "
        "With one, the scaling 'auto' takes proportions.",
        choices=("none", "sqrt", "fourth-root", "log1p", "wisconsin"),
    )
    min_prevalence: float = _declare(
        float,
        0.0,
        "Leave out the features that are in less than this share of the samples, such as 0.1.",
        least=0,
        most=1,
    )
    exclude_taxa: tuple[str, ...] = _declare(
        str,
        (),
        "Leave out the features whose lineage has one of these names, such as 'chloroplast' and "
        "'mitochondria'.",
        many=True,
    )
    feature_columns: tuple[str, ...] = _declare(
        str,
        (),
        "For one sheet that holds both the variables and the counts: the columns of the features, "
        "as names or as first..last. By default, the numbers that the model does not use.",
        many=True,
    )
    ignore_missing_features: bool = _declare(
        bool, False, "Leave out the features that the tree lacks, instead of stopping."
    )
    rank: str | None = _declare(
        str,
        None,
        "The rank at which to look, such as 'genus'. Features with a taxonomy are added up to it. "
        "From a table with a row for every clade, as MetaPhlAn and Kraken write, only that rank "
        "is used. 'community' takes HUMAnN's whole functions. By default, the lowest.",
        choices=(
            *("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species"),
            *("strain", "community"),
        ),
    )
    bootstraps: int = _declare(
        int,
        999,
        "The number of bootstrap samples, for the tests that are safest in small groups. 0 leaves "
        "those tests out, and is much faster.",
        least=0,
        most=10**7,
    )
    distance_name: str | None = _declare(
        str,
        None,
        "What the report calls the distance, such as 'Bray-Curtis'. By default, what the "
        "artifact's provenance or the file's name says.",
    )
    ordinations: tuple[str, ...] = _declare(
        str,
        ("pcoa",),
        "The maps of the samples to draw. 'pcoa' shows the two largest axes of variation. 'nmds' "
        "keeps the order of the distances as well as two axes can. 'dbrda' shows the two axes "
        "that the whole model explains best.",
        many=True,
        choices=("pcoa", "nmds", "dbrda"),
    )
    display_names: tuple[str, ...] = _declare(
        str,
        (),
        "Labels for the figures, the sentences and the paper's table, as column::label or "
        "column::level::label, such as 'trt::Treatment' and 'trt::ctl::Control'. The .tsv files "
        "keep the real names.",
        many=True,
    )
    colors: tuple[str, ...] = _declare(
        str,
        (),
        "Colours for groups, as column::level::colour, such as 'trt::ctl::grey' or "
        "'trt::drug::#d55e00'.",
        many=True,
    )
    shape_by: str | None = _declare(
        str, None, "A column whose groups give the points their shapes."
    )
    outline: str = _declare(
        str,
        "auto",
        "The line around each group. 'ellipse' holds 95% of its samples, 'centre' is the 95% "
        "region of its centre, and 'hull' runs round its samples. 'auto' takes the first of "
        "ellipse, hull and centre that stays legible.",
        choices=("auto", "ellipse", "centre", "hull", "none"),
    )
    figure_formats: tuple[str, ...] = _declare(
        str,
        ("svg",),
        "The formats of the report's figures. PDF keeps text as text, and PNG and TIFF have 300 "
        "dpi. SVG is always written, since the page shows it.",
        many=True,
        choices=("svg", "pdf", "png", "tiff"),
    )
    permutations: int = _declare(
        int,
        999,
        "The number of random draws, for the methods that sample. 'auto' uses it only in very "
        "small studies, and draws more where a p-value needs them.",
        least=1,
        most=10**8,
    )
    random_seed: int = _declare(
        int, 0, "The seed of all random draws. The same seed gives the same results.", least=0
    )
    missing: str = _declare(
        str,
        "drop",
        "What to do with samples that lack a value that the model needs. 'drop' leaves them out "
        "and lists them in the report. 'error' stops.",
        choices=("drop", "error"),
    )
    missing_values: tuple[str, ...] = _declare(
        str,
        (),
        "More words or codes that mean a missing value in your metadata, such as 'unknown' or "
        "999. Empty cells always count as missing.",
        many=True,
    )
    ignore_missing_samples: bool = _declare(
        bool,
        False,
        "Leave out samples that have distances but no row in the metadata, instead of stopping.",
    )
    n_jobs: int = _declare(
        int,
        0,
        "The number of processor cores to use. 0 or 'auto' uses all of them.",
        least=0,
        words={"auto": 0},
    )
    max_memory: float | None = _declare(
        float,
        None,
        "The most memory to use, in GiB. A larger matrix is streamed from a scratch file, with "
        "the same results; tests that need it whole stop before reading it. By default, 80% of "
        "the memory that is free.",
    )


PARAMETERS = {
    each.name: Parameter(name=each.name, default=each.default, **each.metadata)
    for each in fields(Settings)
}
