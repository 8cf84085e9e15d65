"""Assemble a report: its tables, its figures and the page that shows them."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from q2_dmanova import __version__
from q2_dmanova.report import numbers, wording
from q2_dmanova.report.citations import BIBLIOGRAPHY
from q2_dmanova.report.figures.effects import draw_effects
from q2_dmanova.report.figures.ordination import MOST_KEYS, draw_ordination
from q2_dmanova.report.methods_text import methods_paragraph
from q2_dmanova.report.tables import write_tsv
from q2_dmanova.result import Result

_MOST_BARS = 40

_TABLES = {
    "results": "The main table, at full precision",
    "dropped": "The samples that were left out, and why",
}


@dataclass(frozen=True)
class Picture:
    file: str
    title: str
    caption: str = ""


def write_report(result: Result, folder: Path) -> None:
    """Write every file of the report. File names never depend on the user's text."""
    for stem, table in result.tables.items():
        write_tsv(table, folder / f"{stem}.tsv")
    shutil.copyfile(BIBLIOGRAPHY, folder / BIBLIOGRAPHY.name)
    pictures = {"effects": _effects(result, folder), "ordinations": _ordinations(result, folder)}
    methods, references = methods_paragraph(result)
    page = (
        _environment()
        .get_template(f"{result.action}.html")
        .render(
            result=result,
            version=__version__,
            rows=result.table.to_dict("index"),
            headline=wording.headline(result),
            sentences=[
                wording.sentence(term, result.table.loc[term.name]) for term in result.terms
            ],
            notes=sorted(result.notes, key=lambda note: not note.warning),
            pictures=pictures,
            methods=methods,
            references=references,
            downloads=[(f"{stem}.tsv", _TABLES[stem]) for stem in result.tables]
            + [(each.file, each.title) for group in pictures.values() for each in group]
            + [(BIBLIOGRAPHY.name, "References, as BibTeX")],
        )
    )
    (folder / "index.html").write_text(page, encoding="utf-8")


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
        "figures": numbers.figures,
        "count": "{:,}".format,
        "names": wording.some_names,
    }
    environment.tests |= {"significant": wording.significant, "given": lambda value: value == value}
    return environment


def _effects(result: Result, folder: Path) -> list[Picture]:
    rows = result.table.loc[[term.name for term in result.terms]].dropna(subset=["p-value"])
    shown = rows.sort_values("r-squared", ascending=False, kind="stable").head(_MOST_BARS)
    picture = Picture(
        "r-squared.svg",
        "Bar chart of the variation that each term explains",
        f"The {len(shown)} largest of {len(rows)} terms." if len(shown) < len(rows) else "",
    )
    draw_effects(
        folder / picture.file, shown, list(map(wording.significant, shown["log10-p-value"]))
    )
    return [picture]


def _ordinations(result: Result, folder: Path) -> list[Picture]:
    pictures = []
    for number, ordination in enumerate(result.ordinations, 1):
        others = "With the other terms removed." if len(result.terms) > 1 else ""
        groups = len(ordination.groups.names) if ordination.groups else 0
        if groups > MOST_KEYS:
            others += f" Symbols repeat among its {groups:,} groups."
        picture = Picture(f"pcoa-{number}.svg", f"PCoA plot coloured by {ordination.term}", others)
        draw_ordination(folder / picture.file, ordination)
        pictures.append(picture)
    return pictures
