"""What all figures share: colours, type, and safe handling of the user's text."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from q2_dmanova.report.looks.colours import COLOURS as COLOURS
from q2_dmanova.threads import process_settings

WIDTH = 4.6
"""Inches. Shrunk to a journal's column of 85 mm, or to a phone, 10-point text is over 7 points."""
SMALL = 8.5
"""The smallest type, which is over 6 points there."""

INK, MUTED, FAINT = "#1c2530", "#566270", "#aab4bf"
ACCENT = COLOURS[0]
MARKERS = ("o", "^", "s", "D", "v")
SHAPES = (*MARKERS, "P", "X", "*")
"""For a column that is told by shape alone."""

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "q2-dmanova",
}
_DRAWN = re.compile(
    r"(axes|figure\.(?!max_open)|font|grid|hatch|image|legend|lines|markers|mathtext|patch|path|pcolor"
    r"|pdf|savefig|scatter|svg|text|[xy]tick|[xy]axis).*"
)
"""The settings that a user may have changed, and that change a figure."""
_OTHER_SCRIPTS = re.compile(
    r"Noto Sans CJK JP|Noto Sans (JP|SC|KR|Thai|Devanagari)|Droid Sans Fallback|WenQuanYi.* Hei"
    r"|Arial Unicode MS|Hiragino Sans|Microsoft YaHei|Yu Gothic|Malgun Gothic"
)

_WORD = re.compile(r"[^-_:;,/|. ]*(?:[.,](?=[0-9])[^-_:;,/|. ]*)*[-_:;,/|.]* *")
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])")

_missing: ContextVar[list[str] | None] = ContextVar("missing", default=None)


@contextmanager
def styled() -> Iterator[list[str]]:
    """Draw in our style, whatever the user's settings, and put those back afterwards.

    The list gains a message for each character that no font has.
    """
    if (missing := _missing.get()) is not None:
        yield missing
        return
    with process_settings, _our_settings() as missing:
        yield missing


@contextmanager
def _our_settings() -> Iterator[list[str]]:
    usual: Any = matplotlib.rcParamsDefault
    changed = {
        name: usual[name]
        for name, value in dict.items(matplotlib.rcParams)
        if _DRAWN.fullmatch(name) and name in usual and value != usual[name]
    }
    missing: list[str] = []
    token, show = _missing.set(missing), warnings.showwarning

    def note(message: Any, *rest: Any, **more: Any) -> None:
        if str(message).startswith("Glyph"):
            missing.append(str(message))
        else:
            show(message, *rest, **more)

    settings: Any = changed | _STYLE | {"font.family": _families()}
    try:
        with matplotlib.rc_context(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Matplotlib currently does not support")
            warnings.filterwarnings("always", "Glyph")
            warnings.showwarning = note
            yield missing
    finally:
        _missing.reset(token)


@cache
def _families() -> list[str]:
    from matplotlib.font_manager import fontManager

    found = {font.name for font in fontManager.ttflist if _OTHER_SCRIPTS.fullmatch(font.name)}
    return ["sans-serif", *sorted(found)[:3]]


class PaperFigure(Figure):
    """It keeps its style whenever it is drawn, and shows in a notebook without pyplot."""

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def savefig(self, *args: Any, **options: Any) -> None:
        with styled():
            super().savefig(*args, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(file := io.BytesIO(), format="png", dpi=200)
        return file.getvalue(), {"width": round(100 * self.get_figwidth())}


def label(text: str, width: int = 24, lines: int = 3) -> str:
    """Wrap a user's text between its words, on about so many lines.

    Only what would take two lines more loses whole words, from its middle.
    """
    text = "".join(each if each.isprintable() or each == "\xa0" else " " for each in text)
    wrapped = [""]
    for piece in (piece for word in _WORD.findall(text) for piece in _pieces(word, width)):
        if wrapped[-1] and len(wrapped[-1] + piece.rstrip()) > width:
            wrapped.append("")
        wrapped[-1] += piece
    if len(wrapped) > lines + 2:
        wrapped = [*wrapped[:lines], "… " + wrapped[-1]]
    return "\n".join(line.rstrip() for line in wrapped).replace("\xa0", " ")


def _pieces(word: str, width: int) -> list[str]:
    """A word may run over its line. One that is longer than any in a dictionary is carried on."""
    most = max(width, 28)
    parts = [word] if len(word.rstrip()) <= most else _HUMP.split(word)
    return [part[at : at + most] for part in parts for at in range(0, len(part), most)]


def line_count(labels: list[str]) -> int:
    """Return the lines of the tallest label."""
    return 1 + max((each.count("\n") for each in labels), default=0)
