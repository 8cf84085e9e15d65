"""The results as a journal prints them, for a word processor and for LaTeX."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from q2_dmanova.errors import join
from q2_dmanova.record import Record
from q2_dmanova.report.words import beta_diversity, frm, sample_size, small, terms
from q2_dmanova.report.words.methods import replicate_clauses

_TESTS = {
    "sqrt_f": "Square-root F test",
    "emanova": "E-MANOVA",
    "frm": "Functional response model",
    "sample_size": "Sample sizes for D-MANOVA",
}
_USUAL_TEST = "Distance-based analysis of variance (D-MANOVA, with the pseudo-F of PERMANOVA)"
_MINUS = "\N{MINUS SIGN}"
_LATEX = {mark: f"\\{mark}" for mark in "#$%&_{}"} | {mark: f"${mark}$" for mark in "<>|"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}", '"': r"\texttt{\char34}", "\xa0": "~"}
_LATEX |= {"²": "$^2$", "×": r"$\times$", _MINUS: "$-$", "≤": r"$\le$", "≥": r"$\ge$"}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


@dataclass(frozen=True)
class PaperTable:
    caption: str
    headings: list[str]
    rows: list[list[str]]
    words: int
    """How many of the first columns hold text."""


def paper_table(result: Record) -> PaperTable:
    """Take a record that is dressed. A column that is empty is left out."""
    makers = {"beta_diversity": _of_metrics, "frm": _of_hypotheses, "sample_size": _of_sizes}
    rows = list(makers.get(result.action, _of_terms)(result))
    names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    headings = [name for name in names if any(row.get(name) for row in rows)]
    if "Robust p" in headings and not _doubted(result):
        headings.remove("Robust p")
    words = sum(
        name in ("Term", "Metric", "Clearest on", "Hypothesis", "Counting") for name in headings
    )
    cells = [[row.get(name, "") for name in headings] for row in rows]
    return PaperTable(" ".join(_caption(result, headings)), headings, cells, words)


def _doubted(result: Record) -> bool:
    """The robust p-values get a column only where one of them changes an answer."""
    return any(map(terms.unconfirmed, [result.combined or result, *result.parts.values()]))


def _number(value: float, digits: int) -> str:
    text = "" if math.isnan(value) else f"{value:.{digits}f}"
    return text.replace("-", _MINUS if text.strip("-0.") else "")


def _p(log10_p: float) -> str:
    """Three decimals, or more where rounding would carry the value to 0.05."""
    if log10_p < -3 - 1e-9:
        return "<0.001"
    p = 10**log10_p
    return _number(p, next((d for d in range(3, 7) if round(p, d) != 0.05), 3))


def _omega(row: Any) -> dict[str, str]:
    low, high = (_number(row.get(f"omega-squared-{end}", math.nan), 3) for end in ("low", "high"))
    return {
        "ω²": _number(row.get("omega-squared", math.nan), 3),
        "95% CI": low and f"{low} to {high}",
    }


def _tests(result: Record, name: str, row: Any) -> dict[str, str]:
    cells = {"p": _p(row["log10-p-value"]), "q": _p(row.get("log10-q-value", math.nan))}
    cells["Robust p"] = _p(row["log10-robust-p-value"]) * (name != "Model")
    shown = name in small.terms(result)
    return cells | {"Parametric p": _p(row["log10-parametric-p-value"]) if shown else ""}


def _anova(result: Record, name: str, row: Any) -> dict[str, str]:
    df = f"{row['df']:.0f}"
    if result.linked and not math.isnan(row["residual-df"]):
        df += ", " + f"{row['residual-df']:.1f}".removesuffix(".0")
    return (
        {"df": df, "R²": _number(row["r-squared"], 3)}
        | _omega(row)
        | {"F": _number(row.get("f", math.nan), 2)}
        | _tests(result, name, row)
    )


def _of_terms(result: Record) -> Iterator[dict[str, str]]:
    table, screen = result.tables.get("terms", result.table), result.action == "screen"
    for name, row in (terms.by_omega(table) if screen else table).iterrows():
        cells = {"Term": str(name), "Clearest on": row.get("best-matrix", "")}
        if name != "Model" or len(result.terms) > 1:
            yield cells | {"n": f"{row['n']:,}" * screen} | _anova(result, str(name), row)


def _of_metrics(result: Record) -> Iterator[dict[str, str]]:
    combined = beta_diversity.combined(result)
    for name, row in combined.table.iterrows():
        first = str(name)
        if len(result.parts) > 1:
            yield {"Term": first, "Metric": "All together"} | _tests(combined, first, row)
            first = ""
        for part in result.parts.values():
            metric = part.distance[0].upper() + part.distance[1:]
            yield {"Term": first, "Metric": metric} | _anova(
                part, str(name), part.table.loc[str(name)]
            )


def _of_hypotheses(result: Record) -> Iterator[dict[str, str]]:
    for name, row in result.table.iterrows():
        tests = {each: _p(row[f"log10-{each}-{frm.lead(result)}"]) for each in "pq"}
        named = {"Term": str(name), "Hypothesis": frm.HYPOTHESES[row["hypothesis"]]}
        yield named | {"df": str(row["df"])} | tests


def _of_sizes(result: Record) -> Iterator[dict[str, str]]:
    for term, row in sample_size.needs(result):
        size, low, high = (_number(row[each], 0) or "no bound" for each in ("n", "n-low", "n-high"))
        yield {
            "Term": term.name,
            "Counting": sample_size.noun(term),
            "ω²": _number(row["omega-squared"], 3),
            "n": size,
            "95% CI": f"{low} to {high}" * (not math.isnan(row["n-low"])),
        }


def _caption(result: Record, headings: list[str]) -> Iterator[str]:
    settings, name = result.settings, result.distance
    if "components" in result.tables:
        name = join(result.tables["components"]["matrix"].unique())
    test = _TESTS.get(result.action, _USUAL_TEST)
    yield f"{test} of {terms.distances(name)} between {result.samples:,} samples."
    for recipe in result.recipes[:1] if len(result.recipes) == 1 else ():
        if recipe.scaling == "rarefy":
            yield f"Distances are means over rarefactions to {recipe.depth:,} reads."
    if result.action == "sample_size":
        yield f"n gives {settings.target_power:.0%} power at α = {settings.alpha:g}."
        return
    if result.action == "screen":
        covariates = f", adjusted for {join(result.terms[0].adjusted_for)}" * bool(
            result.terms[0].adjusted_for
        )
        yield f"Each variable was tested on its own{covariates}."
    elif len(result.terms) > 1:
        others = "the others" if settings.by == "margin" else "those above it"
        yield f"Each term is adjusted for {others}."
    yield from replicate_clauses(result) or ["The samples were the replicates."]
    if len(result.parts) > 1:
        yield "The metrics were tested together by E-MANOVA."
    meanings = {
        "df": "degrees of freedom"
        + " of the term and its error" * (result.linked and "R²" in headings),
        "R²": "share of the variation",
        "ω²": "that share less what chance gives",
        "95% CI": "interval of ω²",
        "p": "by the " + frm.lead(result).replace("-", " ") + " test"
        if result.action == "frm"
        else "",
        "q": "false discovery rate",
        "Robust p": "allowing for unequal spread",
        "Parametric p": "assuming normal samples",
    }
    yield "; ".join(f"{e}, {meanings[e]}" for e in headings if meanings.get(e)) + "."


def as_latex(table: PaperTable) -> str:
    """It needs no package, and compiles alone or inside a paper."""
    lines = [" & ".join(map(_escaped, row)) + r" \\" for row in [table.headings, *table.rows]]
    widths = [max(map(len, column)) for column in zip(table.headings, *table.rows, strict=True)]
    room = max(108 - sum(widths[table.words :]) - 2 * len(widths), 14 * table.words)
    texts = widths[: table.words]
    kinds = [
        "l" if sum(texts) <= room else f"p{{{room * e / sum(texts) / 2:.1f}em}}" for e in texts
    ]
    return "\n".join(
        [
            r"% Compile this alone, \input it, or copy the table. Other scripts need XeLaTeX.",
            r"\ifdefined\section\def\closetable{}\else",
            r"\def\closetable{\end{document}}",
            r"\documentclass{article}\usepackage[margin=2cm]{geometry}\begin{document}",
            r"\fi",
            r"\begin{table}[htbp]",
            rf"\caption{{{_escaped(table.caption)}}}",
            r"\medskip\centering\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.2}",
            rf"\begin{{tabular}}{{{''.join(kinds)}{'r' * (len(widths) - table.words)}}}",
            *(r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"),
            r"\end{tabular}",
            r"\end{table}",
            "\\closetable\n",
        ]
    )


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_character, text)))


def _character(character: str) -> str:
    if character in _LATEX or character in _LIKE_LATIN:
        return _LATEX.get(character) or _LIKE_LATIN[character]
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if "α" <= character.lower() <= "ω":
            return f"$\\{name if greek[1] == 'SMALL' else name.capitalize()}$"
    return character if character.isprintable() else " "
