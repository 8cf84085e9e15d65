"""Split text into rows of cells, a block at a time, whichever program saved it."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Set
from itertools import chain, islice, takewhile
from typing import IO

from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.encodings import JAPANESE, LEGACY, decode, wide_encoding
from q2_dmanova.inputs.ids import is_id_header
from q2_dmanova.record import Note

Row = tuple[int, list[str]]
"""A row's number in the file, and its cells."""
Rows = list[Row]

MOST_LINE_BYTES = 2**27

_BLOCK_BYTES = 2**20
_LINE = re.compile(r"[^\r\n]+")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.I)
_FENCE = re.compile(r"```\w*\s*")
_FIRST_CELL = re.compile(r'"?([^\t,;| "]+)"?([\t,;| ])')
_LINES_SAMPLED = 200


def text_blocks(stream: IO[bytes], described: str, most: int, notes: list[Note]) -> Iterator[str]:
    """Yield the text in whole lines. A guess at its encoding is added to the notes."""
    guessed = None
    for block in _whole_lines(_narrow(stream, described, most), described):
        text, encoding = decode(block, described, guessed)
        if encoding in (LEGACY, JAPANESE) and not guessed:
            guessed = encoding
            said = f"{described} is not UTF-8, and was read as {encoding}. Check any accents."
            notes.append(Note(said))
        yield text


def _narrow(stream: IO[bytes], described: str, most: int) -> Iterator[bytes]:
    """Yield the bytes; those of UTF-16 and UTF-32 as UTF-8."""
    block, total = stream.read(_BLOCK_BYTES), 0
    wide = wide_encoding(block)
    decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
    while block:
        if (total := total + len(block)) > most:
            raise DmanovaError(f"{described} is larger than the limit of {most >> 20:,} MiB.")
        yield decoder.decode(block).encode() if decoder else block
        block = stream.read(_BLOCK_BYTES)


def _whole_lines(blocks: Iterator[bytes], described: str) -> Iterator[bytes]:
    waiting = next(blocks, b"")
    for block in blocks:
        if end := waiting.rfind(b"\n") + 1 or waiting.rfind(b"\r", 0, -1) + 1:
            yield waiting[:end]
        elif len(waiting) > MOST_LINE_BYTES:
            raise DmanovaError(
                f"{described} has a line longer than the limit of {MOST_LINE_BYTES >> 20} MiB."
            )
        waiting = waiting[end:] + block
    yield waiting


def text_rows(
    blocks: Iterator[str], described: str, ids: Set[str] = frozenset()
) -> tuple[Iterator[Row], str]:
    """Return the rows, and the separator that was found. `ids` may begin the rows."""
    start = next(blocks, "")
    if declared := _DECLARED_SEPARATOR.match(start):
        separator, start = declared[1], start[declared.end() :]
    else:
        separator = _separator(start, ids)
    texts = chain([start], blocks)
    lines = chain.from_iterable(io.StringIO(text, newline="") for text in texts)
    return _rows(enumerate(lines, 1), separator, described), separator


def _rows(lines: Iterator[tuple[int, str]], separator: str, described: str) -> Iterator[Row]:
    for number, line in lines:
        if '"' in line or separator == " ":
            yield _quoted_row(number, line, lines, separator, described)
        elif not _FENCE.fullmatch(line):
            yield number, line.rstrip("\r\n").split(separator)


def _quoted_row(
    number: int, line: str, lines: Iterator[tuple[int, str]], separator: str, described: str
) -> Row:
    """Text after a closing quote is harmless. A quote that runs on would swallow rows."""
    taken = [line]

    def own_lines() -> Iterator[str]:
        yield line
        for _, following in lines:
            taken.append(following)
            yield following

    # Spaces before a quote must go. Others may be the indentation of Kraken's tree.
    padded = separator == " " or bool(re.search(f'(^|{re.escape(separator)}) +"', line))
    try:
        cells = next(csv.reader(own_lines(), delimiter=separator, skipinitialspace=padded))
        if taken[1:] or "".join(cells[-1:]).endswith(("\n", "\r")):
            next(csv.reader(taken, delimiter=separator, skipinitialspace=True, strict=True))
    except (csv.Error, ValueError) as error:
        if isinstance(error, DmanovaError):
            raise
        raise DmanovaError(
            f"{described} cannot be read as a table from line {number} ({error}).",
            "Look for a stray double quote.",
        ) from None
    return number + len(taken) - 1, cells


def _separator(text: str, ids: Set[str]) -> str:
    """Take what follows an ID; or tabs if most lines have them; or what splits lines evenly."""
    every = [found[0] for found in islice(_LINE.finditer(text), 10_000)]
    for line in every[:_LINES_SAMPLED]:
        first, tab, rest = line.partition("\t")
        if tab and rest.strip() and is_id_header(first.strip()):
            return tab
    every = [line for line in every if line.strip() and not _FENCE.fullmatch(line)]
    lines = [line for line in every if line[0] != "#"][:_LINES_SAMPLED]
    if 2 * sum("\t" in line.strip() for line in lines) >= len(lines):
        return "\t"
    for found in map(_FIRST_CELL.match, lines):
        if found and found[1] in ids and found[2] != " ":
            return found[2]
    # The last of the comments at the top may be the header.
    header = list(takewhile(lambda line: line[0] == "#", every))[-1:]
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in lines]

    def evenness(separator: str) -> tuple[int, int]:
        counts = Counter(line.count(separator) for line in header + unquoted if separator in line)
        return counts.total(), max(counts.values(), default=0)

    best = max(";,|", key=evenness)
    # R separates by spaces. Above its row names, the header is one cell short.
    widths = [len(line.split()) for line in unquoted]
    even = len({*widths[1:]}) == 1 and widths[1] > 1 and widths[1] - widths[0] in (0, 1)
    quoted = all(line[0] == '"' for line in lines) and 2 * evenness(best)[0] < len(lines)
    return " " if quoted or (even and best not in unquoted[0]) else best
