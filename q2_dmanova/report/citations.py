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


def doi(key: str) -> str:
    """Return nothing for a work that has none."""
    return _entries()[key].get("doi", "")


def bibtex(key: str) -> str:
    return _texts()[key]


@cache
def _texts() -> dict[str, str]:
    found = re.finditer(r"@\w+\{(\w+),.*?\n\}", BIBLIOGRAPHY.read_text("utf-8"), re.S)
    return {entry[1]: entry[0] for entry in found}


@cache
def _entries() -> dict[str, dict[str, str]]:
    """Return the fields by key. The file has one `field = {value}` per line."""
    return {key: dict(re.findall(r"(\w+) = \{(.*)\}", text)) for key, text in _texts().items()}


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
