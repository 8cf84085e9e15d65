"""The evidence behind each term's one row: across its units, within them, and how they differ."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from q2_dmanova.core.p_value import NO_P_VALUE, PValue
from q2_dmanova.design.formula import Term
from q2_dmanova.design.replication import FEWEST_UNITS, SMALLEST_GROUP
from q2_dmanova.errors import DmanovaError
from q2_dmanova.steps import rows
from q2_dmanova.steps.kernel_tests import KernelTest
from q2_dmanova.steps.strata.choice import Choice, Route
from q2_dmanova.steps.strata.model import MixedModel, TermModel, View
from q2_dmanova.steps.strata.tests import MixedTests

COLUMNS = (
    *("term", "part", "tested-across", "df", "residual-df", "r-squared", "f", "p-value"),
    *("method", "log10-p-value", "robust-f"),
)


def with_parts(
    found: Mapping[Term, KernelTest], tests: MixedTests, distances: MixedModel
) -> dict[Term, KernelTest]:
    """`distances` is the model of G itself, which R² describes whatever kernel is tested."""
    vegan: dict[Term, KernelTest] = {}
    wanted = [
        term
        for term, test in found.items()
        if test.choice
        and test.choice.route in (Route.SLOPES, Route.INTERACTION)
        and term in tests.model.term(term).place.stage.design.hypotheses
    ]
    with suppress(DmanovaError):  # no variation is left among the samples
        vegan = tests.permuted(wanted)
    return {
        term: replace(test, parts=list(_parts(term, test, vegan.get(term), tests, distances)))
        for term, test in found.items()
    }


def _parts(
    term: Term, main: KernelTest, vegan: KernelTest | None, tests: MixedTests, distances: MixedModel
) -> Iterator[rows.Row]:
    model, plain, chosen = tests.model.term(term), distances.term(term), tests.chosen[term]
    place, run = model.place, main.choice
    assert run is not None
    if place.depth:
        depth = min(chosen.depth, place.depth - 1)
        yield from _across(model, plain, depth, tests)
        yield from _within(model, plain, depth, main, tests)
    for depth, each in model.heterogeneity.items():
        if each.interaction.df:
            own = plain.within(depth, slopes=True).components.strata[plain.slopes(depth)]
            across = f"across {place.path[depth].telling} {place.levels[depth].name}"
            p = PValue(each.log_p, "parametric")
            test = KernelTest(each.f, own.value, own.df, each.residual_df, across, p)
            yield _row("heterogeneity", test, own.value / distances.fits.total.value)
    if (own_row := run.route == Route.BLOCKS or run.depth == place.depth) or vegan:
        view = plain.view(Choice(Route.PERMUTED, place.depth, 0))
        part = "samples" if place.stage.units is None else "across"
        yield _row(part, vegan or main, _share(view), own_row)


def _across(term: TermModel, plain: TermModel, depth: int, tests: MixedTests) -> Iterator[rows.Row]:
    if not (found := term.between(depth)) or not (own := plain.between(depth)):
        return
    view, residual = found
    level, part = view.replicates, view.term.fit.explained(view.term.hypothesis)
    robust = tests.flipped(view) if residual.df and level.count >= SMALLEST_GROUP else None
    tested = residual.df and residual.value > 0
    f, p = part.mean_square / residual.mean_square if tested else math.nan, NO_P_VALUE
    across = f"across {level.count} {level.name}"
    test = KernelTest(
        f, part.value, part.df, residual.df, across, robust.p if robust else p, robust
    )
    yield _row("across", test, _share(own[0]))


def _within(
    term: TermModel, plain: TermModel, depth: int, main: KernelTest, tests: MixedTests
) -> Iterator[rows.Row]:
    units, view = term.place.path[depth], term.within(depth)
    if not view.term.hypothesis.df or not view.term.fit.residual.df:
        return
    share, across = _share(plain.within(depth)), f"within {units.level.name}"
    own = main.choice and main.choice.depth == depth and main.choice.route != Route.BLOCKS
    if own and main.across == across:
        yield _row("within", main, share, main=True)
        return
    if depth in term.heterogeneity and term.heterogeneity[depth].interaction.df:
        flips = units.telling >= FEWEST_UNITS and not units.small_groups
        choice = Choice(Route.SLOPES if flips else Route.INTERACTION, depth, units.telling)
        yield _row("within", tests.of_units(term, choice), share)
    else:
        test = tests.of_units(term, Choice(Route.BLOCKS, depth, units.telling))
        yield _row("within", replace(test, p=test.robust.p if test.robust else NO_P_VALUE), share)


def _share(view: View) -> float:
    """Return R² of the part of the term that a view sees."""
    term = view.term
    return term.fit.explained(term.visible).value / term.fit.total.value


def _row(part: str, test: KernelTest, share: float, main: bool = False) -> rows.Row:
    row: rows.Row = {"part": part, "tested-across": test.across, "r-squared": share}
    row |= {"df": test.df, "residual-df": test.residual_df, "f": test.f}
    row |= {"robust-f": test.robust.f} if test.robust else {}
    return row if main else row | rows.p_cells(test.p)
