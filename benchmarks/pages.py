"""Put measured tables and figures into the manual, between its marker comments."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure

from q2_dmanova.report.drawing.files import write_figure
from q2_dmanova.report.drawing.style import WIDTH, styled

DOCS = Path(__file__).parents[1] / "docs"
FIGURES = DOCS / "figures"

_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]+)?")


@contextmanager
def drawing(name: str, height: float, width: float = WIDTH) -> Iterator[Figure]:
    """Yield a figure in the reports' style, and save it for the manual."""
    with styled():
        yield (figure := Figure(figsize=(width, height), layout="constrained"))
        write_figure(figure, FIGURES / name, ["svg"])


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    first, *lines = ("| " + " | ".join(map(str, line)) + " |" for line in [headings, *rows])
    return "\n".join([first, "|" + "---|" * len(headings), *lines])


def merged(rows: Iterable[Sequence[str]], words: Sequence[str]) -> list[list[str]]:
    """Give one row of ranges to the rows that have one of the words, and differ only in numbers."""
    alike: dict[str, list[Sequence[str]]] = {}
    for row in rows:
        name = _NUMBER.sub("#", row[0]) if any(word in row[0] for word in words) else row[0]
        alike.setdefault(name, []).append(row)
    return [[_ranges(cells) for cells in zip(*own, strict=True)] for own in alike.values()]


def _ranges(cells: Sequence[str]) -> str:
    columns = zip(*map(_NUMBER.findall, cells), strict=True)
    ends = (dict.fromkeys([min(each, key=float), max(each, key=float)]) for each in columns)
    return _NUMBER.sub(lambda _: " to ".join(next(ends)), cells[0])


def fill(page: str, name: str, text: str) -> None:
    """Replace what lies between `<!-- name -->` and `<!-- end -->`, and print it."""
    path = DOCS / page
    section = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
    filled, found = section.subn(lambda at: f"{at[1]}\n{text}\n\n{at[2]}", path.read_text("utf-8"))
    if found != 1:
        raise LookupError(f"{page} should have one section '{name}', not {found}.")
    path.write_text(filled, "utf-8")
    print(f"\n{text}\n", flush=True)
