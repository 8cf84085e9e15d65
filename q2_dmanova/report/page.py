"""Assemble a report: its tables, its figures and the page that shows them."""

from __future__ import annotations

import shutil
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from q2_dmanova import __version__
from q2_dmanova.errors import counted
from q2_dmanova.record import Record
from q2_dmanova.report import numbers
from q2_dmanova.report.citations import BIBLIOGRAPHY
from q2_dmanova.report.looks.dressed import dressed
from q2_dmanova.report.painter import painting
from q2_dmanova.report.paper_table import as_latex, paper_table
from q2_dmanova.report.pictures import pictures_of
from q2_dmanova.report.stored import write_tsv
from q2_dmanova.report.words import (
    beta_diversity,
    drivers,
    frm,
    left_out,
    replicates,
    sample_size,
    small,
    spread,
    terms,
)
from q2_dmanova.report.words.methods import methods_paragraph

_WORDS = {
    "frm": frm,
    "sample_size": sample_size,
    "drivers": drivers,
    "beta_diversity": beta_diversity,
}
_TABLES = {
    "results": "The main table, at full precision",
    "combined": "The test of each term over all the metrics",
    "combined-pairwise": "The test of each two groups over all the metrics",
    "depths": "The reads of each sample, and whether it was kept",
    "drivers": "The leading features of each clear term",
    "clades": "The features in each leading clade",
    "arrows": "The direction and the fit of each arrow",
    "components": "The test of each distance at each exponent",
    "coefficients": "The model's coefficients, with their intervals and tests",
    "comparisons": "The ratios of spread and of separation",
    "means": "The mean distance within and between groups",
    "levels": "The evidence behind each term: across its units, and within them",
    "pairwise": "The test of each two groups",
    "dispersion": "The tests of spread",
    "spreads": "The spread of each group, with its interval",
    "centroid-distances": "Each sample's distance to the centre of its group",
    "needed": "The size that reaches the target, for each term and effect",
    "terms": "The test of each term",
    "abundances": "The mean proportion of each leading feature in each group",
    "taxa": "The shares, summed by genus and by phylum",
    "icc": "The share of what the model leaves that samples of one unit have in common",
    "variance": "How what the model leaves is divided among its sources",
    "skipped": "The columns that could not be tested, and why",
    "dropped": "The samples that were left out, and why",
}


def write_report(result: Record, folder: Path) -> None:
    """Write every file of the report. File names never depend on the user's text."""
    shown = dressed(result)
    pictures = pictures_of(shown)
    every_picture = [each for section in pictures.values() for each in section]
    formats = list(dict.fromkeys(["svg", *result.settings.figure_formats]))
    jobs = [(each.drawer, each.arguments, folder / each.name, formats) for each in every_picture]
    with painting(jobs) as finish:
        own = {each.name: each.data for each in every_picture if not isinstance(each.data, str)}
        for stem, cells in (result.tables | own).items():
            write_tsv(cells, folder / f"{stem}.tsv")
        shutil.copyfile(BIBLIOGRAPHY, folder / BIBLIOGRAPHY.name)
        methods, references = methods_paragraph(shown)
        table = paper_table(shown)
        for_word = _environment().get_template("paper_table.html").render(table=table)
        (folder / "paper-table.html").write_text(for_word, encoding="utf-8")
        (folder / "paper-table.tex").write_text(as_latex(table), encoding="utf-8")
        for name in (f"{result.action}.html", "base.html", "parts.html", "groups.html"):
            _environment().get_template(name)  # to compile it while the figures are drawn
        complete = finish()
    page = _render(
        shown,
        "base.html",
        pictures=pictures,
        formats=formats,
        fonts_lack=not all(complete),
        methods=methods,
        references=references,
        downloads=[
            ("paper-table.html", "The table for your paper, to paste into Word"),
            ("paper-table.tex", "The same, for LaTeX"),
        ]
        + [(f"{stem}.tsv", _TABLES[stem]) for stem in result.tables]
        + [(BIBLIOGRAPHY.name, "References, as BibTeX")],
    )
    (folder / "index.html").write_text(page, encoding="utf-8")


def notebook_html(result: Record) -> str:
    """Return the answer and its table, as a part of a page."""
    return _render(dressed(result), "notebook.html")


def headline(result: Record) -> str:
    """Return the answer in one sentence."""
    return str(_WORDS.get(result.action, terms).headline(dressed(result)))


def _render(result: Record, layout: str, **values: object) -> str:
    words = _WORDS.get(result.action, terms)
    table = terms.by_omega(result.table) if result.action == "screen" else result.table
    rows = (
        {} if words is not terms else dict(zip(table.index, table.to_dict("records"), strict=True))
    )
    template = _environment().get_template(f"{result.action}.html")
    return template.render(
        layout=layout,
        result=result,
        version=__version__,
        rows=rows,
        claimed=terms.claimed(result.combined or result)
        if words in (terms, beta_diversity)
        else [],
        left_out=left_out.phrase(result),
        words=words,
        small=small,
        tested=replicates.tested(result),
        compared=spread.comparison,
        robust=any(term.allowing_for for term in result.terms),
        headline=words.headline(result),
        sentences=words.sentences(result),
        answers=[note for note in result.notes if note.answer],
        details=[note for note in result.notes if note.detail and not note.warning],
        **values,
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("q2_dmanova.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "p": lambda log10_p: numbers.p_text(log10_p, typeset=True),
        "percent": numbers.percent,
        "interval": numbers.interval,
        "figures": numbers.figures,
        "count": "{:,}".format,
        "counted": counted,
        "capital": lambda text: text[:1].upper() + text[1:],
        "names": terms.some_names,
    }
    environment.tests |= {"significant": terms.significant, "given": lambda value: value == value}
    return environment
