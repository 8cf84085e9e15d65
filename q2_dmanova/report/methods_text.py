"""A methods paragraph to paste into a paper, and the works that it cites."""

from __future__ import annotations

from q2_dmanova import __version__
from q2_dmanova.errors import counted, join
from q2_dmanova.report.citations import citations
from q2_dmanova.result import Result

_TESTS = {
    "dmanova": "distance-based multivariate analysis of variance, with the pseudo-F statistic of "
    "PERMANOVA ({mcardle2001fitting}; {chen2022dmanova})",
}

_ADJUSTMENTS = {
    "margin": "Each term was adjusted for all other terms that do not contain it.",
    "terms": "Terms were added in order, each adjusted for those before it.",
}

_METHODS = {
    "saddlepoint": "were computed without sampling, as a saddlepoint approximation to the "
    "Freedman-Lane permutation test ({freedman1983nonstochastic}) matched to its exact moments "
    "({kaziaoual1995refined})",
    "multilevel": "are those of the Freedman-Lane permutation test ({freedman1983nonstochastic}), "
    "estimated by multilevel splitting ({au2001estimation}; random seed {seed})",
    "exact": "come from all {draws} distinct arrangements, under the Freedman-Lane scheme "
    "({freedman1983nonstochastic})",
    "permutation": "come from {draws} Freedman-Lane permutations ({freedman1983nonstochastic}; "
    "random seed {seed})",
    "chi2": "come from the chi-square approximation of D-MANOVA ({chen2022dmanova})",
}


class _Blanks(dict[str, str]):
    """The values for a template. Any other name is a citation, which is noted as used."""

    def __init__(self) -> None:
        super().__init__()
        self.cited: dict[str, str] = {}

    def __missing__(self, key: str) -> str:
        self.cited[key] = citations()[key].full
        return citations()[key].short


def methods_paragraph(result: Result) -> tuple[str, list[str]]:
    """Return the paragraph and its references."""
    blanks = _Blanks()
    blanks["seed"] = str(result.settings.random_seed)
    sentences = [
        f"Associations with the distances between {result.samples:,} samples were tested by "
        f"{_TESTS[result.action].format_map(blanks)}, using q2-dmanova {__version__}.",
        f"The model was {result.settings.formula.strip().removeprefix('~').strip()}.",
    ]
    if len(result.terms) > 1:
        sentences.append(_ADJUSTMENTS[result.settings.by])
    sentences += _p_value_sentences(result, blanks)
    sentences.append("R² is a term's share of the total sum of squares of the distances.")
    if "dropped" in result.tables:
        dropped = counted(len(result.tables["dropped"]), "further sample")
        sentences.append(f"Missing data excluded {dropped}.")
    return " ".join(sentences), sorted(blanks.cited.values())


def _p_value_sentences(result: Result, blanks: _Blanks) -> list[str]:
    groups: dict[str, list[str]] = {}
    for term in result.terms:
        if (method := str(result.table.loc[term.name, "method"])) in _METHODS:
            blanks["draws"] = f"{term.draws:,}"
            groups.setdefault(_METHODS[method].format_map(blanks), []).append(term.name)
    if len(groups) == 1:
        return [f"P-values {next(iter(groups))}."]
    return [f"P-values for {join(names)} {how}." for how, names in groups.items()]
