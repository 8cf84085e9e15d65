"""The colours of groups, by name. Only a check of the user's own loads Matplotlib."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.record import Groups, Style
from q2_dmanova.report.looks.order import level_order

# Okabe and Ito's palette, which the colour-blind can tell apart. Shapes repeat the message.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#3b3b3b", "#b8a900")


def check_colours(entries: Iterable[str]) -> None:
    for entry in (each for each in entries if each.count("::") > 1):
        from matplotlib.colors import is_color_like, to_rgba

        colour = entry.rpartition("::")[2].strip()
        if colour and not (is_color_like(colour) and to_rgba(colour)[3]):
            raise DmanovaError(
                f"'colors' has {quote(colour)}, which is no colour.",
                "Give a name such as 'red', 'steelblue' or 'tab:orange', or a code such as "
                "'#1b9e77'.",
            )


def styles_of(groups: Groups, chosen: Mapping[str, str]) -> dict[str, Style]:
    """Groups that have an order get places on a scale. The others keep clear of chosen colours."""
    scale = level_order(groups.names, groups.column)
    order = scale or list(range(len(groups.names)))
    taken = {colour.lower() for colour in chosen.values()}
    free = [colour for colour in COLOURS if colour not in taken] or list(COLOURS)
    return {
        groups.names[code]: Style(
            place=place,
            colour=chosen.get(groups.names[code])
            or (place / (len(order) - 1) if scale else free[code % len(free)]),
            shape=0 if len(scale) > len(COLOURS) else place,
        )
        for place, code in enumerate(order)
    }
