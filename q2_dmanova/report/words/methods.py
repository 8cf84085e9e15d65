"""A methods paragraph to paste into a paper, and the works that it cites."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from q2_dmanova import __version__
from q2_dmanova.errors import join
from q2_dmanova.record import Record
from q2_dmanova.record.counts import SQUARED, needs_tree
from q2_dmanova.record.samples import NMDS_STARTS
from q2_dmanova.report.citations import Citation, citations
from q2_dmanova.report.words import left_out, replicates, sample_size, small, terms

_DMANOVA = (
    "distance-based multivariate analysis of variance, with the pseudo-F statistic of PERMANOVA "
    "({mcardle2001fitting}; {chen2022dmanova})"
)
_TESTS = {
    "dmanova": _DMANOVA,
    "screen": _DMANOVA,
    "drivers": _DMANOVA,
    "beta_diversity": _DMANOVA,
    "sqrt_f": "the square-root F test ({shi2021distance}), in which the Gower matrix is replaced "
    "by its square root",
    "emanova": "E-MANOVA ({bu_emanova}), which raises each Gower matrix to the exponents {powers} "
    "and combines the p-values by the Cauchy rule",
    "frm": "the functional response model ({liu_frm}), which takes the log of the mean distance "
    "between two samples to be linear in the pair of their groups and in the absolute difference "
    "of numeric variables",
}

_ADJUSTMENTS = {
    "margin": "Each term was adjusted for all other terms that do not contain it.",
    "terms": "Terms were added in order, each adjusted for those before it.",
}

_MOST_NAMED = 6


class _Blanks(dict[str, str]):
    """The values for a template. Any other name is a citation, which is noted as used."""

    def __init__(self, known: Mapping[str, Citation]) -> None:
        super().__init__()
        self._known, self.cited = known, list[str]()

    def __missing__(self, key: str) -> str:
        self.cited.append(key)
        return self._known[key].short if self._known else ""


def methods_paragraph(result: Record) -> tuple[str, list[str]]:
    """Return the paragraph and its references."""
    write = sample_size.grant_paragraph if result.action == "sample_size" else _paragraph
    write(result, draft := _Blanks({}))  # which shows the works that are cited
    works = citations(list(dict.fromkeys(draft.cited)))
    return write(result, _Blanks(works)), sorted(each.full for each in works.values())


def _paragraph(result: Record, blanks: _Blanks) -> str:
    blanks["seed"] = str(result.settings.random_seed)
    blanks["powers"] = join(f"{power:g}" for power in result.settings.powers)
    name = result.distance
    if "components" in result.tables:
        name = join(result.tables["components"]["matrix"].unique())
    rank = f", at the rank of {result.rank}," * bool(result.rank)
    sentences = [
        f"Associations with {terms.distances(name)} between {result.samples:,} samples{rank} were "
        f"tested by {_TESTS[result.action].format_map(blanks)}, using q2-dmanova {__version__}.",
        *_recipe_sentences(result, blanks),
        *_model_sentences(result),
        *_p_value_sentences(result, blanks),
        *(sentence.format_map(blanks) for sentence in _further_sentences(result)),
    ]
    sentences.append(left_out.sentence(result, "excluded", "further sample"))
    return " ".join(filter(None, sentences))


def _recipe_sentences(result: Record, blanks: _Blanks) -> Iterator[str]:
    """Where matrices were made in different ways, say which is meant."""
    every = (
        len(result.tables["components"]["matrix"].unique()) if "components" in result.tables else 0
    )
    for recipe in result.recipes:
        text = recipe.text(blanks.__getitem__)
        yield f"For {recipe.name}: {text}" if len(recipe.metrics) < every else text


def _model_sentences(result: Record) -> Iterator[str]:
    settings = result.settings
    if settings.where:
        yield f"Only the samples that met the condition {settings.where.strip()} were analysed."
    if result.action == "screen":
        covariates = _tidy(settings.covariates or "")
        which = (
            f"Each of {len(result.terms):,} variables" if result.terms[1:] else result.terms[0].name
        )
        gaps = (result.table["n"] < result.samples).any()
        yield (
            f"{which} was tested on its own{f', adjusted for {covariates}' * bool(covariates)}"
            f"{', on the samples with a value for it' * bool(gaps)}."
        )
    else:
        labelled = " + ".join(term.name for term in result.terms)
        yield f"The model was {labelled if result.looks.columns else _tidy(settings.formula)}."
        if len(result.terms) > 1 and result.action != "frm":
            yield _ADJUSTMENTS[settings.by]
    if (column := settings.pairwise_within) and "pairwise" in result.tables:
        column = result.looks.columns.get(column, column)
        yield f"Groups were also compared within each level of {column}."
    if settings.reference_levels:
        levels = (each.replace("::", " = ") for each in settings.reference_levels)
        yield f"The reference was {join(levels)}."
    if result.action == "frm" and (units := result.terms[0].replicates):
        yield (
            f"The independent units were the {units.units.counted}: pairs inside one "
            "were left out, its scores were summed in the sandwich, and any resampling took it "
            "whole."
        )
    elif result.linked and result.action != "frm":
        yield from _replicate_sentences(result)


def _replicate_sentences(result: Record) -> Iterator[str]:
    settings, parts = result.settings, []
    if settings.strata:
        parts.append(
            f"a random mean for each {join(settings.strata)}, and random slopes for the tested "
            "term and those inside it"
        )
    if settings.nearby:
        own = ", both shared and within each unit" * bool(settings.strata)
        parts.append(
            f"a sum of Gaussian covariances of doubling range in {join(settings.nearby)}{own}"
        )
    yield (
        f"The likeness of samples was described by a mixed model with {', and with '.join(parts)}."
    )
    yield from replicate_clauses(result)


def replicate_clauses(result: Record) -> list[str]:
    """Say what each term was tested across, if that was not simply the samples."""
    groups: dict[str, list[str]] = {}
    for term in result.terms:
        if each := term.replicates:
            how = f"across {each.units.counted}"
            how += f" within {each.blocks.counted}" if each.blocks else ""
            how += ", on their centroids" * bool(each.route == "permuted" and each.units.column)
            groups.setdefault(how + replicates.allowed_for(each), []).append(term.name)
    said = [f"The effect of {_some(names)} was tested {how}." for how, names in groups.items()]
    others = "The other terms were likewise tested on the units that have a value for them."
    return said[:_MOST_NAMED] + [others] * (len(said) > _MOST_NAMED)


def _some(names: list[str]) -> str:
    return join(names) if len(names) <= _MOST_NAMED else f"{len(names)} variables"


def _p_value_sentences(result: Record, blanks: _Blanks) -> list[str]:
    if result.action == "frm":
        draws = result.terms[0].draws
        resampled = f", referred to {draws:,} bootstrap samples (random seed {blanks['seed']})"
        return [
            "It was fitted by U-statistics-based generalized estimating equations, with sandwich "
            "standard errors and Wald intervals.",
            f"P-values come from score tests{resampled if draws else ''}.",
        ]
    groups: dict[str, list[str]] = {}
    for term in result.terms:
        if term.method_wording:
            blanks["draws"] = f"{term.draws:,}"
            blanks["units"] = term.replicates.units.counted if term.replicates else term.units
            blanks["signs"] = (
                f"all {term.draws:,} ways to flip the signs of their residuals"
                if term.draws
                else "a saddlepoint approximation to flipping the signs of their residuals"
            )
            groups.setdefault(term.method_wording.format_map(blanks), []).append(term.name)
    if len(groups) == 1:
        return [f"P-values {next(iter(groups))}."]
    return [f"P-values for {_some(names)} {how}." for how, names in groups.items()]


def _further_sentences(result: Record) -> Iterator[str]:
    tests, parts = result.tables.get("terms", result.table), [result, *result.parts.values()]
    if len(result.parts) > 1:
        yield (
            "Each term's p-values on the metrics were combined into one by the Cauchy rule of "
            "E-MANOVA ({bu_emanova}), with the exponent 1."
        )
    if "variance" in result.tables:
        yield "Variances were fitted by restricted maximum likelihood ({patterson1971recovery})."
    if "r-squared" in tests:
        which = ", for the distance with the smallest p-value" * ("best-matrix" in tests)
        yield f"R² is a term's share of the total sum of squares of the distances{which}."
    if "omega-squared-low" in result.table:
        how = "with a jackknife interval over samples"
        if result.linked:
            how = "as the mixed model estimates it, with an interval from the distribution of F"
        yield f"ω² is that share less what chance gives, {how}."
    if result.action == "drivers":
        yield from _feature_sentences(result)
    elif any(term.allowing_for for term in result.terms):
        every = all(t.allowing_for or t.method == "robust" for t in result.terms)
        yield (
            f"{'A' if every else 'Where the groups were large enough, a'} shift was claimed only "
            "if it held in a test that allows for unequal spread: a pseudo-F with a sandwich "
            "denominator ({bell2002bias}; {anderson2017some}), referred to flips of the signs of "
            "the residuals."
        )
    yield from _ordination_sentences(result)
    if result.constrained:
        yield (
            "Plots of effects show distance-based redundancy analysis ({legendre1999distance}), "
            f"with each {'replicate' if result.linked else 'sample'} scored on axes that "
            "were fitted without it."
        )
    if (small.terms(result) or small.pairs(result)) and result.settings.method != "parametric":
        yield (
            "Where the design allowed no p-value below 0.01, a parametric one is also given, from "
            "the F distribution with an estimate of the number of dimensions "
            "({huynh1976estimation})."
        )
    if "pairwise" in result.tables:
        yield "Pairs of groups were compared with the same model, on their own samples."
    if "pairwise" in result.tables or result.table.filter(regex="^q-").notna().any(axis=None):
        yield "Q-values control the false discovery rate ({benjamini1995controlling})."
    if any(not math.isnan(each.log_p) for part in parts for each in part.spreads):
        how = "the same mixed model" if result.linked else "analysis of variance"
        yield (
            f"Spread was tested by {how} "
            "on the jackknife pseudo-values of each "
            "group's variance, a form of PERMDISP ({anderson2006distance}) without its bias for "
            "unequal groups."
        )


def _ordination_sentences(result: Record) -> Iterator[str]:
    maps = [each for part in [result, *result.parts.values()] for each in part.ordinations]
    unit = "replicate" if result.linked else "sample"
    ways = {
        "pcoa": "principal coordinates analysis",
        "nmds": "non-metric multidimensional scaling ({kruskal1964nonmetric}), as the best of "
        f"{NMDS_STARTS} starts (random seed {{seed}})",
        "dbrda": "distance-based redundancy analysis of the whole model ({legendre1999distance}), "
        f"with each {unit} scored on axes that were fitted without it",
    }
    if kinds := [ways[kind] for kind in dict.fromkeys(each.kind for each in maps)]:
        yield f"Samples were plotted by {', and by '.join(kinds)}."
    if "arrows" in result.tables:
        yield "Arrows were fitted to the two axes by least squares."
    if "drivers" in result.tables:
        yield "Each effect with p ≤ 0.05 was split among the features, on one metric."


def _feature_sentences(result: Record) -> Iterator[str]:
    split = result.table.dropna(subset=["share"])
    if split.empty:
        yield "No term had p ≤ 0.05 and an effect to split among the features."
        return
    parts = (
        "the clades of the tree, which were the features"
        if needs_tree(result.settings.metric)
        else "features"
    )
    kind = "95%" if result.linked else "jackknife"
    what = "squared distance" if result.settings.metric in SQUARED else "distance"
    yield (
        f"The {what} is a sum over {parts}. For each term with p ≤ 0.05, its effect on that sum "
        f"beyond chance was split among them, with {kind} intervals."
    )
    tested = (split["method"] != "not tested").groupby(level=0).sum().max()
    if tested == (count := result.tables["terms"]["features"].iloc[0]):
        yield f"Each of the {count:,} features was tested on its own part of the sum."
    else:
        yield (
            f"Of the {count:,} features, up to {tested:,} leading ones were tested on their own "
            "part of the sum, and the others counted as p = 1."
        )


def _tidy(formula: str) -> str:
    return formula.strip().removeprefix("~").strip()
