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


@contextmanager
def drawing(name: str, height: float, width: float = WIDTH) -> Iterator[Figure]:
    """Yield a figure in the reports' style, and save it for the manual."""
    with styled():
        yield (figure := Figure(figsize=(width, height), layout="constrained"))
        write_figure(figure, FIGURES / name, ["svg"])


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    first, *lines = ("| " + " | ".join(map(str, line)) + " |" for line in [headings, *rows])
    return "\n".join([first, "|" + "---|" * len(headings), *lines])


def fill(page: str, name: str, text: str) -> None:
    """Replace what lies between `<!-- name -->` and `<!-- end -->`, and print it."""
    path = DOCS / page
    section = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
    filled, found = section.subn(lambda at: f"{at[1]}\n{text}\n\n{at[2]}", path.read_text("utf-8"))
    if found != 1:
        raise LookupError(f"{page} should have one section '{name}', not {found}.")
    path.write_text(filled, "utf-8")
    print(f"\n{text}\n", flush=True)
