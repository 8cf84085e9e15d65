"""Lineages as classifiers write them, and their names at a rank."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

RANKS = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
UNASSIGNED = "unassigned"

Clade = tuple[str, str]
"""A rank and a name. Either is empty where it is not known."""

_LETTERS = dict(zip("dkpcofgst", RANKS, strict=True))
_RANK_WORDS = {
    **{rank: rank for rank in RANKS},
    "superkingdom": "domain",
    "division": "phylum",
    "phyla": "phylum",
    "genera": "genus",
}
_PREFIXES = {
    **_LETTERS,
    **_RANK_WORDS,
    "sk": "domain",
    **{f"d_{depth}": rank for depth, rank in enumerate(RANKS[1:8])},
}
_MARK = rf"(?:(?:D_[0-9]+|[a-z]{{1,3}}|{'|'.join(_RANK_WORDS)})__|(?:[a-z]|{'|'.join(RANKS)}):)"
_PREFIX = re.compile(rf"{_MARK}|(?-i:[dkpcofgst]_(?=[A-Z]))", re.I)
_BETWEEN = re.compile(rf"[;|]|\s>\s|(?:,[ '\"]*|[./ ])(?={_MARK})", re.I)
_SUPPORT = re.compile(r"\s*\([0-9]+(\.[0-9]+)?%?\)$")
_ROOTS = re.compile(r"root|cellular[ _]organisms|life", re.I)
_NO_NAME = re.compile(
    r"[-_?. ]*|n/?a|nan|none|null|others?|no[ _](blast[ _])?hits?|ambiguous[ _]taxa"
    r"|(.*[ _])?(un(assigned|classified|identified|cultured|known)|metagenome|incertae[ _.]sedis)"
    r"([ _].*)?|(human|mouse|wallaby)[ _]gut|(.*[ _])?spp?\.?|(?-i:.*_(ge|fa|or|cl|ph))",
    re.I,
)
_AROUND_A_RANK = re.compile(r"^tax(on|onomy)?[ _.]|[ _.]name$")
_ENDINGS = {"ales": "order", "aceae": "family"}


@dataclass(frozen=True)
class Lineage:
    clades: tuple[Clade, ...] = ()
    """Only those with both a rank and a name."""

    def name_at(self, rank: str) -> str:
        return next((name for own, name in self.clades if own == rank), UNASSIGNED)

    def down_to(self, rank: str) -> Lineage:
        above = RANKS[: RANKS.index(rank) + 1]
        return Lineage(tuple(clade for clade in self.clades if clade[0] in above))

    @property
    def rank(self) -> str:
        """Return the lowest that has a name."""
        return self.clades[-1][0] if self.clades else ""

    @property
    def short_name(self) -> str:
        """Return the lowest name; for a species or a strain, with what it belongs to."""
        if not self.clades:
            return UNASSIGNED
        name, above = self.clades[-1][1], Lineage(self.clades[:-1])
        if (self.rank, above.rank) not in [("species", "genus"), ("strain", "species")]:
            return name
        return name if above.clades[-1][1] in name else f"{above.short_name} {name}"

    def __str__(self) -> str:
        letters = {rank: letter for letter, rank in _LETTERS.items()}
        return ";".join(f"{letters[rank]}__{name}" for rank, name in self.clades) or UNASSIGNED


def rank_named(text: str, letters: bool = False) -> str:
    """Return the rank that a header or a cell names, or nothing."""
    word = _AROUND_A_RANK.sub("", text.strip().lower())
    return _RANK_WORDS.get(word) or (_LETTERS.get(word, "") if letters else "")


def split(text: str) -> list[str]:
    """Return a lineage's parts as they are written."""
    if text.startswith(("['", '["')):  # a list, as Python prints it
        text = text[1:-1].replace(",", ";")
    parts = _BETWEEN.split(text.removeprefix("tax="))
    if len(parts) == 1 and text.count(",") > 1:
        parts = text.split(",")
    parts = [part.strip() for part in parts]
    return parts[:-1] if parts[1:] and not parts[-1] else parts


def is_lineage(text: str) -> bool:
    return bool(re.match(_MARK, text)) or (";" in text.rstrip(";") and "=" not in text)


def are_lineages(texts: Sequence[str]) -> bool:
    """Say whether most of these IDs or cells are lineages."""
    some = [text for text in texts[:: len(texts) // 1000 + 1] if text]
    several = sum(
        is_lineage(text) or (len(split(text)) > 2 and not re.search("[0-9]", text[:20]))
        for text in some
    )
    return 2 * several > len(some)


@lru_cache(maxsize=2**16)
def clade(part: str) -> Clade:
    """Return the rank that a part's prefix gives, "other" for one between the ranks, or none."""
    text = _SUPPORT.sub("", part).strip(" '\"")
    rank = ""
    if prefix := _PREFIX.match(text):
        rank = _PREFIXES.get(prefix[0].rstrip("_:").lower(), "other")
        text = text[prefix.end() :].strip(" '\"")
    return rank, "" if _NO_NAME.fullmatch(text) else text


def from_texts(texts: Sequence[str]) -> list[Lineage]:
    """Rank each part by its prefix; without prefixes, by its place."""
    parts = {text: [clade(part) for part in split(text)] for text in dict.fromkeys(texts)}
    for own in parts.values():
        while own and _ROOTS.fullmatch(own[0][1]):
            del own[0]
    by_place = _ranks_by_place(own for own in parts.values() if not any(rank for rank, _ in own))
    found = {
        text: _lineage(
            own
            if any(rank for rank, _ in own)
            else [(rank, name) for rank, (_, name) in zip(by_place, own, strict=False)]
        )
        for text, own in parts.items()
    }
    return [found[text] for text in texts]


def from_columns(columns: Iterable[tuple[str, Sequence[str]]]) -> list[Lineage]:
    """Join a column for each rank. A name with another rank's prefix only fills a gap."""
    ranked = sorted(dict(reversed(list(columns))).items(), key=lambda each: RANKS.index(each[0]))
    rows = list(zip(*(cells for _, cells in ranked), strict=True))
    found = {}
    for row in dict.fromkeys(rows):
        named = zip((rank for rank, _ in ranked), map(clade, row), strict=True)
        found[row] = _lineage(
            [(rank, name) for rank, (own, name) in named if own in ("", rank) or rank in RANKS[:2]]
        )
    return [found[row] for row in rows]


def _lineage(clades: Sequence[Clade]) -> Lineage:
    kept: list[Clade] = []
    for rank, name in clades:
        # PR2 fills a gap with the name above it and an X for each rank.
        filler = kept and re.fullmatch(r"_X+", name.removeprefix(kept[-1][1]))
        if name and rank in RANKS and not filler:
            kept.append((rank, name))
    return Lineage(tuple(kept))


def _ranks_by_place(lineages: Iterable[list[Clade]]) -> list[str]:
    """Start at the kingdom, unless the endings of orders and families show another start."""
    starts: Counter[int] = Counter()
    for own in lineages:
        for place, (_, name) in enumerate(own):
            starts.update(
                RANKS.index(rank) - place for end, rank in _ENDINGS.items() if name.endswith(end)
            )
    start = max(starts, key=lambda each: (starts[each], each == 1), default=1)
    return [""] * -min(start, 0) + list(RANKS[max(start, 0) : -1])
