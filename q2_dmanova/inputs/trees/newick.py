"""Parse Newick, bare or in a NEXUS file, in one pass and with no recursion."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from q2_dmanova.errors import DmanovaError, quote

_QUOTED = r"""'(?:[^']|'')*'|"[^"]*\""""
_COMMENT = re.compile(rf"((?<=[(),\s])(?:{_QUOTED}))|\[[^\]]*\]")
_PART = re.compile(rf"([(),;])\s*({_QUOTED})?([^(),;]*)")
_TREE_LINE = re.compile(r"^\s*u?tree\b[^=]*=\s*", re.I | re.M)
_TRANSLATION = re.compile(rf"\btranslate\b((?:{_QUOTED}|[^;'\"])*);", re.I)
_PAIR = re.compile(rf"([^\s,]+)\s+({_QUOTED}|[^\s,]+)")


@dataclass(frozen=True)
class Nodes:
    """The root comes first, and each node after its parent."""

    parents: list[int]
    lengths: list[float]
    """NaN where there is none."""
    tips: list[tuple[str, int]]
    """Each tip's name and place."""
    rooted: bool | None = None
    """As far as the file says."""


def parse_newick(text: str, described: str) -> Nodes:
    declared = re.search(r"\[&([RU])\]", text[: text.find("(")], re.I)
    if "[" in text:
        text = _COMMENT.sub(lambda found: found[1] or "", text)
    text, names = _out_of_nexus(text.strip("\ufeff \t\r\n"), described)
    if not text.startswith("("):
        raise DmanovaError(
            f"{described} is not a tree in Newick format: it starts with {quote(text[:30])}, not "
            "with '('."
        )
    parents, lengths, tips = list[int](), list[float](), list[tuple[str, int]]()
    parts, inside = _PART.findall(text + ";"), -1
    for at, (mark, quoted, rest) in enumerate(parts):
        if mark == ";" or (inside < 0 and at):
            _check_end(parts[at:], inside, described)
            break
        if mark == "(":
            parents.append(inside)
            lengths.append(math.nan)
            inside = len(parents) - 1
        label, length = _label_and_length(quoted, rest, described)
        if mark == ")":  # its label is a name or a support value
            lengths[inside], inside = length, parents[inside]
        elif parts[at + 1][0] != "(":
            tips.append((names.get(label, label), len(parents)))
            parents.append(inside)
            lengths.append(length)
            continue
        if parts[at + 1][0] == "(" and (label or mark == ")"):
            raise DmanovaError(
                f"{described} is not Newick: it has '(' after {quote(label or mark)}.",
                "Put a name with brackets in single quotes.",
            )
    return Nodes(parents, lengths, tips, declared[1] in "Rr" if declared else None)


def _out_of_nexus(text: str, described: str) -> tuple[str, dict[str, str]]:
    """Return the tree, and the names for which its tips' numbers stand."""
    if text[:6].upper() != "#NEXUS":
        return text, {}
    starts = [found.end() for found in _TREE_LINE.finditer(text)]
    if len(starts) != 1:
        raise DmanovaError(f"{described} holds {len(starts):,} trees. Give a file with one.")
    table = _TRANSLATION.search(text, 0, starts[0])
    pairs = _PAIR.findall(table[1]) if table else []
    tree = re.split(r";\s*end(?:block)?\s*;", text[starts[0] :], flags=re.I)[0]
    return tree, {number: _unquoted(name) for number, name in pairs}


def _unquoted(label: str) -> str:
    if label.startswith("'"):
        return label[1:-1].replace("''", "'")
    return label[1:-1] if label.startswith('"') else label


def _label_and_length(quoted: str, rest: str, described: str) -> tuple[str, float]:
    label, colon, number = rest.rpartition(":")
    label = _unquoted(quoted) if quoted else (label if colon else rest).strip()
    if not colon or not number.strip():
        return label, math.nan
    try:
        length = float(number)
    except ValueError:
        length = math.inf
    if math.isinf(length):
        raise DmanovaError(f"{described} has {quote(number.strip())} as the length of a branch.")
    return label, length


def _check_end(rest: list[tuple[str, str, str]], inside: int, described: str) -> None:
    if inside >= 0:
        raise DmanovaError(f"{described} ends before its brackets close. Was it cut short?")
    if rest[0][0] != ";":
        raise DmanovaError(f"{described} goes on after its outermost bracket has closed.")
    if any(mark == "(" for mark, _, _ in rest):
        raise DmanovaError(f"{described} holds more than one tree. Give a file with one.")
