"""Find a table's header, below any title."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice

from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.features import headings
from q2_dmanova.inputs.features.tools import mothur
from q2_dmanova.inputs.ids import tidy
from q2_dmanova.inputs.sheets.text import Row, Rows

_MOST_TITLE_ROWS = 10_000
_ENOUGH_CELLS = 2**18


def header_and_body(rows: Iterator[Row], described: str) -> tuple[Rows, list[str], Iterator[Row]]:
    """Return the title, the header and the rest.

    The header is the first row with about as many different cells as any below it.
    """
    written = _leading(rows)
    leading = [(line, list(map(tidy, cells))) for line, cells in written]
    variety = [len({*cells} - {""}) for _, cells in leading]
    full = [at for at, count in enumerate(variety) if count >= max(0.7 * max(variety), 2)]
    if not full or full[0] == len(leading) - 1:
        raise DmanovaError(f"{described} needs a header of IDs, and then rows of counts.")
    start = full[0]
    start += _heads_instead(leading[start][1], leading[start + 1][1])
    header, below = trimmed(leading[start][1]), leading[start + 1 :]
    body: Iterator[Row] = chain(written[start + 1 :], rows)
    if leading[0][1][0].startswith(mothur.COMPRESSED):
        start = next((at for at, row in enumerate(leading) if row[1][0][:1] != "#"), start)
        header = trimmed(leading[start][1])
        body = mothur.uncompressed(chain(leading[start + 1 :], rows), len(header), described)
        return leading[:start], header, body
    widths = [len(trimmed(cells)) for _, cells in below]
    longer = 2 * widths.count(len(header) + 1) > len(widths) and max(widths) == len(header) + 1
    if longer and header[0] and not headings.names_rows(header[0]):
        header = ["", *header]  # as R writes it above its row names
    elif longer and not headings.LINEAGE.fullmatch(header[-1]):
        header = [*header, ""]
    return leading[:start], header, body


def _heads_instead(first: Sequence[str], second: Sequence[str]) -> bool:
    """Of two rows of headings, the one with a name for the IDs counts.

    mothur's label `ASV` is such a name, but begins a sample's row.
    """
    named = headings.names_rows(second[0]) and not headings.names_rows(first[0])
    return named and not mothur.own_headings(first)


def _leading(rows: Iterator[Row]) -> Rows:
    """Return the first rows, as far as a few dozen past any comments."""
    leading: Rows = []
    cells_read = plain = 0
    for line, cells in islice(rows, _MOST_TITLE_ROWS):
        leading.append((line, cells))
        cells_read, plain = cells_read + len(cells), plain + (not cells[0].startswith("#"))
        if plain > 50 or (plain > 3 and cells_read > _ENOUGH_CELLS):
            break
    return leading


def trimmed(cells: Sequence[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return list(cells[:end])
