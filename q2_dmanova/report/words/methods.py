"""A methods paragraph to paste into a paper, and the works that it cites."""

from __future__ import annotations

import math
from collections.abc import Iterator

from q2_dmanova import __version__
from q2_dmanova.errors import counted, join
from q2_dmanova.record import Record
from q2_dmanova.report.citations import citations
from q2_dmanova.report.words import drivers, replicates, sample_size, small

_DMANOVA = (
    "distance-based multivariate analysis of variance, with the pseudo-F statistic of PERMANOVA "
    "({mcardle2001fitting}; {chen2022dmanova})"
)
_TESTS = {
    "dmanova": _DMANOVA,
    "screen": _DMANOVA,
    "drivers": _DMANOVA,
    "sqrt_f": "the square-root F test ({shi2021distance}), in which the Gower matrix is replaced "
    "by its square root",
    "emanova": "E-MANOVA ({bu_emanova}), which tests powers ({powers}) of the Gower matrix of "
    "each distance ({matrices}) and combines the p-values by the Cauchy rule",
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

    def __init__(self) -> None:
        super().__init__()
        self.cited: dict[str, str] = {}

    def __missing__(self, key: str) -> str:
        self.cited[key] = citations()[key].full
        return citations()[key].short


def methods_paragraph(result: Record) -> tuple[str, list[str]]:
    """Return the paragraph and its references."""
    blanks = _Blanks()
    if result.action == "sample_size":
        return sample_size.grant_paragraph(result, blanks), sorted(blanks.cited.values())
    blanks["seed"] = str(result.settings.random_seed)
    blanks["powers"] = join(f"{power:g}" for power in result.settings.powers)
    if "components" in result.tables:
        blanks["matrices"] = join(result.tables["components"]["matrix"].unique())
    sentences = [
        f"Associations with the distances between {result.samples:,} samples were tested by "
        f"{_TESTS[result.action].format_map(blanks)}, using q2-dmanova {__version__}.",
        *_model_sentences(result),
        *_p_value_sentences(result, blanks),
        *(sentence.format_map(blanks) for sentence in _further_sentences(result)),
    ]
    if "dropped" in result.tables:
        dropped = counted(len(result.tables["dropped"]), "further sample")
        sentences.append(f"Missing data excluded {dropped}.")
    return " ".join(sentences), sorted(blanks.cited.values())


def _model_sentences(result: Record) -> Iterator[str]:
    settings = result.settings
    if settings.where:
        yield f"Only the samples that met the condition {settings.where.strip()} were analysed."
    if result.action == "screen":
        adjusted = f", adjusted for {_tidy(settings.covariates)}" if settings.covariates else ""
        yield (
            f"The {counted(len(result.terms), 'variable')} were tested one at a time{adjusted}, "
            "each on the samples with a value for it."
        )
    else:
        yield f"The model was {_tidy(settings.formula)}."
        if len(result.terms) > 1 and result.action != "frm":
            yield _ADJUSTMENTS[settings.by]
    if settings.pairwise_within:
        yield f"Groups were also compared within each level of {settings.pairwise_within}."
    if settings.reference_levels:
        levels = (each.replace("::", " = ") for each in settings.reference_levels)
        yield f"The reference was {join(levels)}."
    if result.action == "frm" and result.terms[0].units:
        yield (
            f"The independent units were the {result.terms[0].units}: pairs inside one were left "
            "out, its scores were summed in the sandwich, and any resampling took it whole."
        )
    elif settings.strata and result.action != "frm":
        yield f"Samples were grouped by {join(settings.strata)}."
        yield from _replicate_sentences(result)


def _replicate_sentences(result: Record) -> Iterator[str]:
    groups: dict[str, list[str]] = {}
    for term in result.terms:
        if each := term.replicates:
            how = f"across {replicates.named(each.units)}"
            how += f" within {replicates.named(each.blocks)}" if each.blocks else ""
            if each.route in replicates.WORDINGS:
                how += f", in {replicates.WORDINGS[each.route]}"
            elif each.units.column:
                how += ", on their centroids"
            groups.setdefault(how, []).append(term.name)
    for how, names in list(groups.items())[:_MOST_NAMED]:
        yield f"The effect of {_some(names)} was tested {how}."
    if len(groups) > _MOST_NAMED:
        yield "The other terms were likewise tested on the units that have a value for them."
    if any(t.replicates and not math.isnan(t.replicates.log10_heterogeneity) for t in result.terms):
        yield (
            "Where a term varied within few units, those were its replicates if its interaction "
            "with them had p ≤ 0.25, and otherwise a fixed factor."
        )


def _some(names: list[str]) -> str:
    return join(names) if len(names) <= _MOST_NAMED else f"{len(names)} terms"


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
            blanks["units"] = (
                replicates.named(term.replicates.units) if term.replicates else term.units
            )
            blanks["signs"] = (
                f"all {term.draws:,} ways to flip the signs of their residuals"
                + ", interpolated between them and continued beyond them by rotations"
                * bool(term.replicates and term.log10_smallest_p == -math.inf)
                if term.draws
                else "a saddlepoint approximation to flipping the signs of their residuals"
            )
            groups.setdefault(term.method_wording.format_map(blanks), []).append(term.name)
    if len(groups) == 1:
        return [f"P-values {next(iter(groups))}."]
    return [f"P-values for {_some(names)} {how}." for how, names in groups.items()]


def _further_sentences(result: Record) -> Iterator[str]:
    if result.action == "drivers":
        yield (
            f"The distance was {drivers.METRICS[result.settings.metric]}"
            + f", at the rank of {result.rank}" * bool(result.rank)
            + f". {result.scaling} "
            "For each significant term, its sum of squares beyond chance was split exactly among "
            "the features, with jackknife intervals. The leading features were each tested on "
            "their own part of the distance, and the others counted as p = 1."
        )
    if "r-squared" in result.table:
        yield "R² is a term's share of the total sum of squares of the distances."
    if "omega-squared-low" in result.table:
        how = "with a jackknife interval over samples"
        if result.settings.strata:
            how = "at the term's own level, with an interval over its replicates"
        yield f"ω² is that share less what chance gives, {how}."
    if result.constrained:
        yield (
            "Plots of effects show distance-based redundancy analysis ({legendre1999distance}), "
            "with each unit scored on axes that were fitted without it."
        )
    if "icc" in result.tables:
        yield "The ICC is the distance-based intraclass correlation ({chen2022dicc})."
    if any(term.allowing_for for term in result.terms):
        yield (
            "A shift was claimed only if it held in a test that allows for unequal spread: a "
            "pseudo-F with a sandwich denominator ({bell2002bias}; {anderson2017some}), referred "
            "to flips of the signs of the residuals."
        )
    if small.terms(result) or small.pairs(result):
        yield (
            "Where the design allowed no p-value below 0.01, a parametric one is also given, from "
            "the F distribution with Huynh and Feldt's estimate of the number of dimensions."
        )
    if "pairwise" in result.tables:
        yield "Pairs of groups were compared with the same model, on their own samples."
    if "pairwise" in result.tables or result.table.columns.str.startswith("q-").any():
        yield "Q-values control the false discovery rate ({benjamini1995controlling})."
    if result.spreads:
        yield (
            "Dispersion was tested by analysis of variance on the jackknife pseudo-values of each "
            "group's variance, a form of PERMDISP ({anderson2006distance}) without its bias for "
            "unequal groups."
        )


def _tidy(formula: str) -> str:
    return formula.strip().removeprefix("~").strip()
