"""References for the report, from the same file that QIIME reads."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from string import ascii_lowercase

BIBLIOGRAPHY = Path(__file__).parents[1] / "citations.bib"


@dataclass(frozen=True)
class Citation:
    short: str
    """As in running text: "Chen and Zhang 2022"."""
    full: str


def citations(keys: Sequence[str]) -> dict[str, Citation]:
    """Return these works. Two with the same authors and year get a letter each."""
    entries = {key: _entries()[key] for key in keys}
    shorts = [_citation(fields, "").short for fields in entries.values()]
    letters = [
        ascii_lowercase[shorts[:place].count(short)] * (shorts.count(short) > 1)
        for place, short in enumerate(shorts)
    ]
    return {key: _citation(entries[key], each) for key, each in zip(entries, letters, strict=True)}


@cache
def _entries() -> dict[str, dict[str, str]]:
    """Return the fields by key. The file has one `field = {value}` per line."""
    entries = re.findall(r"@\w+\{(\w+),(.*?)\n\}", BIBLIOGRAPHY.read_text("utf-8"), re.S)
    return {key: dict(re.findall(r"(\w+) = \{(.*)\}", body)) for key, body in entries}


def _citation(fields: dict[str, str], letter: str) -> Citation:
    authors = [name.partition(", ") for name in fields["author"].split(" and ")]
    surnames = [surname for surname, _, _ in authors]
    short = " and ".join(surnames) if len(surnames) < 3 else f"{surnames[0]} et al."
    names = ", ".join(
        "et al." if surname == "others" else f"{surname} {''.join(filter(str.isupper, given))}"
        for surname, _, given in authors
    )
    year = fields.get("year", "preprint") + letter
    full = f"{names} ({year}). {fields['title']}."
    if "journal" in fields:
        pages = fields["pages"].replace("--", "\N{EN DASH}")
        full += f" {fields['journal']} {fields['volume']}: {pages}."
    full += f" doi:{fields['doi']}" if "doi" in fields else f" {fields.get('url', '')}".rstrip()
    return Citation(f"{short} {year}", full)
