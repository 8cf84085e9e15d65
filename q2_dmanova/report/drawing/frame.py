"""Lay a figure out, once: a title, the plots, and any keys below them, in a fixed width."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from q2_dmanova.report.drawing.style import SMALL, WIDTH, PaperFigure, label, line_count

_EDGE, _LINE, _BAR = 0.07, 0.19, 0.62
"""Inches: around everything, for a line of the title, and for a colour bar with its text."""
_TICK_OVERHANG = 0.14


class TitledAxes(Axes):
    """`set_title` changes its title, be that at the head of the figure or above a remark."""

    heading: Text | None = None

    def head(self, title: str, remark: str = "") -> None:
        """Give a panel its title, and smaller lines below that."""
        lines = line_count([remark]) if remark else 0
        weight = "bold" if remark else "normal"
        self.heading = super().set_title(
            title, loc="left", pad=4 + 11 * lines, size=9 if remark else 10, weight=weight
        )
        if remark:
            self.annotate(
                remark, (0, 1), (0, 2), "axes fraction", "offset points", size=SMALL, va="bottom"
            )

    def set_title(self, label: str, *args: Any, **options: Any) -> Text:
        if self.heading is None:
            return super().set_title(label, *args, **options)
        font = options.pop("fontdict", None) or next(iter(args), None) or {}
        kept = {name: each for name, each in options.items() if name not in ("loc", "pad", "y")}
        self.heading.update(font | kept | {"text": label})
        return self.heading

    def get_title(self, loc: Any = "center") -> str:
        return self.heading.get_text() if self.heading else super().get_title(loc)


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
        self.panels: list[Any] = [
            self.figure.add_subplot(place, axes_class=TitledAxes)
            for place in iter(self.figure.add_gridspec(*panels))
        ]
        self.axes = self.panels[0]
        self._titles = [
            (label(title, 44), "bold"),
            ("\n".join(label(e, 56) for e in subtitle.split("\n")), "normal"),
        ]
        self._legends: list[Any] = []
        self._bar: tuple[ScalarMappable, str, dict[str, Any]] | None = None

    def legend(self, handles: Sequence[Any], names: Sequence[str], title: str = "") -> None:
        """Put a legend below, in as many columns as its names allow."""
        labels = [label(name, 54 if len(names) <= 12 else 26, 2) for name in names]
        longest = max(len(line) for each in labels for line in each.split("\n"))
        legend = self.figure.legend(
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
        for text, name in zip(legend.get_texts(), labels, strict=True):
            text.set_text(name)
        self._legends.append(legend)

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
        heights = [
            e.get_window_extent(self._renderer).height / figure.dpi + 0.01 for e in self._legends
        ]
        legend = sum(heights)
        keys = legend + (_BAR + _LINE * (line_count([self._bar[1]]) - 1) if self._bar else 0)
        heading = sum(_LINE * line_count([text]) for text, _ in self._titles if text)
        heading += _EDGE * bool(self.axes.heading)
        # Long labels beside or below the plots make the figure larger, not the plots smaller.
        width = max(width, left + right + 1.6)
        height = max(height, below + above + 0.6 * height) + keys + heading
        figure.set_size_inches(width, height)
        figure.subplots_adjust(
            left / width, (keys + below) / height, 1 - right / width, 1 - (heading + above) / height
        )
        for at, each in enumerate(self._legends):
            each.set_bbox_to_anchor((0, sum(heights[at + 1 :]) / height, 1, 1))
        top = height - _EDGE
        for text, weight in self._titles:
            if text:
                place = _EDGE / width, top / height
                if weight == "bold":
                    own = figure.suptitle(
                        text, x=place[0], y=place[1], ha="left", weight=weight, size=11
                    )
                    self.axes.heading = self.axes.heading or own
                else:
                    figure.text(*place, text, va="top", size=10)
                top -= _LINE * line_count([text])
        if self._bar:
            axes = figure.add_axes((0.2, (keys - 0.16) / height, 0.6, 0.1 / height))
            colours, name, options = self._bar
            bar = Colorbar(axes, colours, orientation="horizontal", **options)
            bar.set_label(name, size=9, labelpad=2)
        name = self.axes.xaxis.label
        if name.get_window_extent(self._renderer).width / figure.dpi > width - left + right:
            name.set(x=1, ha="right")
        return figure
