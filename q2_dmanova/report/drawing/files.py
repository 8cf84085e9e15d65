"""Write a figure in the formats that journals take."""

from __future__ import annotations

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from q2_dmanova.report.drawing.frame import Frame
from q2_dmanova.report.drawing.style import styled

DPI = 300
_SCREEN_DPI = 150
"""Of the crowded points in an SVG, which are drawn as an image."""


def write_figure(figure: Figure, stem: Path, formats: Iterable[str]) -> bool:
    """Return whether the fonts had every character. In SVG, the viewer's fonts supply them."""
    pixels: Any = None
    with styled() as missing:
        for kind in sorted(formats, key="svg".__ne__):
            path = stem.with_suffix(f".{kind}")
            if kind == "svg":
                figure.savefig(path, dpi=_SCREEN_DPI, metadata={"Date": None, "Creator": None})
                missing.clear()
            elif kind == "pdf":
                figure.savefig(path, dpi=2 * DPI, metadata={"CreationDate": None})
            else:
                pixels = pixels or _pixels(figure)
                packing = {"compression": "tiff_lzw"} if kind == "tiff" else {}
                pixels.save(path, dpi=(DPI, DPI), **packing)
        return not missing


def warm_up() -> None:
    """Load the fonts and the code that a first figure would."""
    with styled():
        frame = Frame(2, "0", "0")
        frame.legend(frame.axes.plot([0, 1], "o"), ["0"])
        frame.finish().savefig(io.BytesIO(), format="svg")


def _pixels(figure: Figure) -> Image.Image:
    """Journals ask for no transparency."""
    canvas: Any = figure.canvas
    figure.set_dpi(DPI)
    canvas.draw()
    return Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB")
