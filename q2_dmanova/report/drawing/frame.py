"""Lay a figure out, once: a title, the plots, and any keys below them, in a fixed width."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from q2_dmanova.report.drawing.style import WIDTH, PaperFigure, label, line_count

_EDGE, _LINE, _BAR = 0.07, 0.19, 0.62
"""Inches: around everything, for a line of the title, and for a colour bar with its text."""
_TICK_OVERHANG = 0.14


class Frame:
    """`height` is that of the plots with their labels. Use it within `styled`."""

    def __init__(
        self,
        height: float,
        title: str = "",
        subtitle: str = "",
        panels: tuple[int, int] = (1, 1),
        width: float = WIDTH,
    ) -> None:
        self.figure = PaperFigure(figsize=(width, height))
        self._renderer = FigureCanvasAgg(self.figure).get_renderer()  # type: ignore[no-untyped-call]
        gaps = {"wspace": 0.08, "hspace": 0.25}
        self.panels: list[Any] = list(
            self.figure.subplots(*panels, squeeze=False, gridspec_kw=gaps).flat
        )
        self.axes = self.panels[0]
        self._titles = [(label(title, 44), "bold"), (label(subtitle, 56), "normal")]
        self._legend: Any = None
        self._bar: tuple[ScalarMappable, str, dict[str, Any]] | None = None

    def legend(self, handles: Sequence[Any], names: Sequence[str], title: str = "") -> None:
        """Put a legend below, in as many columns as its names allow."""
        labels = [label(name, 54 if len(names) <= 12 else 24, 2) for name in names]
        longest = max(len(line) for each in labels for line in each.split("\n"))
        self._legend = self.figure.legend(
            handles,
            ["."] * len(labels),
            title=label(title, 54) or None,
            title_fontsize=9,
            loc="lower center",
            ncol=min(max(60 // (longest + 5), 1), 6, len(labels)),
            columnspacing=1.1,
            handlelength=1.4,
            handletextpad=0.4,
            borderaxespad=0.1,
        )
        # Set afterwards, because Matplotlib drops a label that starts with an underscore.
        for text, name in zip(self._legend.get_texts(), labels, strict=True):
            text.set_text(name)

    def colour_bar(self, colours: ScalarMappable, name: str, **options: Any) -> None:
        self._bar = colours, label(name, 56, 1), options

    def finish(self) -> Figure:
        """Grow the figure for its title and keys, and give the plots the room that is left."""
        figure, (width, height) = self.figure, self.figure.get_size_inches()
        shown = [each for each in self.panels if each.get_visible()]
        inner = Bbox.union([each.bbox for each in shown])
        outer = Bbox.union([e.get_tightbbox(self._renderer, for_layout_only=True) for e in shown])
        overhang = (inner.get_points() - outer.get_points()) * [[1], [-1]] / figure.dpi
        left, below, right, above = (overhang + _EDGE).flat
        right = max(right, _TICK_OVERHANG)
        legend = (
            self._legend.get_window_extent(self._renderer).height / figure.dpi
            if self._legend
            else 0
        )
        keys = legend + _BAR * bool(self._bar)
        heading = sum(_LINE * line_count([text]) for text, _ in self._titles if text)
        # Long labels beside or below the plots make the figure larger, not the plots smaller.
        width = max(width, left + right + 1.6)
        height = max(height, below + above + 0.6 * height) + keys + heading
        figure.set_size_inches(width, height)
        figure.subplots_adjust(
            left / width, (keys + below) / height, 1 - right / width, 1 - (heading + above) / height
        )
        top = height - _EDGE
        for text, weight in self._titles:
            if text:
                place = _EDGE / width, top / height
                figure.text(*place, text, va="top", weight=weight, size=10 + (weight == "bold"))
                top -= _LINE * line_count([text])
        if self._bar:
            axes = figure.add_axes((0.2, (legend + 0.46) / height, 0.6, 0.1 / height))
            colours, name, options = self._bar
            bar = Colorbar(axes, colours, orientation="horizontal", **options)
            bar.set_label(name, size=9, labelpad=2)
        name = self.axes.xaxis.label
        if name.get_window_extent(self._renderer).width / figure.dpi > width - left + right:
            name.set(x=1, ha="right")
        return figure
