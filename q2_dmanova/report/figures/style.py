"""What all figures share: colours, type, and safe handling of the user's text."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

WIDTH = 4.6
"""Inches. At this width, 10-point text is still legible when a phone shrinks the figure."""

INK, MUTED, FAINT = "#1c2530", "#566270", "#aab4bf"
ACCENT = "#0072b2"
# Okabe and Ito's palette, which the colour-blind can tell apart. Shapes repeat the message.
COLOURS = (ACCENT, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#3b3b3b", "#b8a900")
MARKERS = ("o", "^", "s", "D", "v")

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "q2-dmanova",
}


@contextmanager
def drawing(path: Path, height: float, width: float = WIDTH) -> Iterator[Figure]:
    """Yield a figure in our style, whatever the user's settings, and save it as SVG."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Text stays text in the SVG, so the viewer's fonts supply what Matplotlib's lack.
        warnings.filterwarnings("ignore", message="Glyph|Matplotlib currently does not support")
        figure = Figure(figsize=(width, height), layout="constrained")
        canvas: Any = FigureCanvasAgg(figure)
        yield figure
        # Laying it out here spares `savefig` a rehearsal of the whole drawing.
        ConstrainedLayoutEngine().execute(figure)
        box = figure.get_tightbbox(canvas.get_renderer()).padded(0.1)
        figure.set_layout_engine(None)
        figure.savefig(path, dpi=150, bbox_inches=box, metadata={"Date": None, "Creator": None})


def label(text: str, width: int = 24, lines: int = 2) -> str:
    """Wrap a user's text to fit, shortening its middle if need be."""
    text = "".join(character if character.isprintable() else " " for character in text)
    room = width * lines
    if len(text) > room:
        text = text[: room // 2] + "…" + text[-(room - room // 2 - 1) :]
    pieces = re.findall(r"[^-_: ]*[-_: ]?", text)
    wrapped = [""]
    for piece in pieces:
        if wrapped[-1] and len(wrapped[-1] + piece.rstrip()) > width:
            wrapped.append("")
        wrapped[-1] += piece
    if len(wrapped) > lines or max(map(len, wrapped)) > width + 4:
        wrapped = [text[start : start + width] for start in range(0, len(text), width)]
    return "\n".join(line.rstrip() for line in wrapped)


def legend_below(axes: Any, handles: Sequence[Any], names: Sequence[str], columns: int = 0) -> None:
    """Hang a legend under the figure, in as many columns as its names allow."""
    labels = [label(name, 44 if len(names) <= 10 else 19, 1) for name in names]
    columns = columns or min(max(50 // (max(map(len, labels)) + 6), 1), 5)
    legend = axes.figure.legend(
        handles,
        ["."] * len(labels),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncol=columns,
        columnspacing=1.2,
        handletextpad=0.3,
    )
    # Set afterwards, because Matplotlib drops a label that starts with an underscore.
    for text, name in zip(legend.get_texts(), labels, strict=True):
        text.set_text(name)
