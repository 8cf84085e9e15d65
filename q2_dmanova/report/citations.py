"""References for the report, from the same file that QIIME reads."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

BIBLIOGRAPHY = Path(__file__).parents[1] / "citations.bib"


@dataclass(frozen=True)
class Citation:
    short: str
    """As in running text: "Chen and Zhang 2022"."""
    full: str


@cache
def citations() -> dict[str, Citation]:
    """Return the entries by key. The file has one `field = {value}` per line."""
    entries = re.findall(r"@\w+\{(\w+),(.*?)\n\}", BIBLIOGRAPHY.read_text("utf-8"), re.S)
    return {key: _citation(dict(re.findall(r"(\w+) = \{(.*)\}", body))) for key, body in entries}


def _citation(fields: dict[str, str]) -> Citation:
    authors = [name.partition(", ") for name in fields["author"].split(" and ")]
    surnames = [surname for surname, _, _ in authors]
    short = " and ".join(surnames) if len(surnames) < 3 else f"{surnames[0]} et al."
    names = ", ".join(
        "et al." if surname == "others" else f"{surname} {''.join(filter(str.isupper, given))}"
        for surname, _, given in authors
    )
    year = f" ({fields['year']})" if "year" in fields else ""
    full = f"{(names + year).removesuffix('.')}. {fields['title']}."
    if "journal" in fields:
        pages = fields["pages"].replace("--", "\N{EN DASH}")
        full += f" {fields['journal']} {fields['volume']}: {pages}."
    if "doi" in fields:
        full += f" doi:{fields['doi']}"
    return Citation(f"{short} {fields.get('year', '')}".strip(), full)
