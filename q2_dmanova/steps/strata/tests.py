"""Run the test that was chosen for each term."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.permuting.arrangements import log_smallest_p
from q2_dmanova.core.pvalues.robust import RobustTest, flip_test
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.design.formula import Term
from q2_dmanova.design.replication import FEWEST_UNITS
from q2_dmanova.design.strata import Level
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Replicates, Units
from q2_dmanova.steps.kernel_tests import Flips, KernelTest, stage_fit, test_stage
from q2_dmanova.steps.strata.choice import Route
from q2_dmanova.steps.strata.model import TermModel


def test_terms(
    models: Mapping[Term, TermModel], settings: Settings, low_power: bool, parametric: bool
) -> dict[Term, KernelTest]:
    """A method that only permutes keeps its meaning, and has the default's flips beside it."""
    method, found = METHODS[settings.method], {}
    routes = {t: each.route if method.weighs else Route.PERMUTED for t, each in models.items()}
    permuted = _permuted({t: m for t, m in models.items() if routes[t] == Route.PERMUTED}, settings)
    for term, model in models.items():
        route, place = routes[term], model.place
        robust = _flipped(model, low_power) if method.robust != "never" else None
        outermost = place.flipped and not any(_around(model, place.flipped.level))
        if robust and outermost and (route == Route.FLIPPED or method.robust == "always"):
            route, test = Route.FLIPPED, _mixed(model, robust.p)
        elif route == Route.PERMUTED and method.robust != "always":
            test = permuted[term]
        else:
            route, test = Route.MIXED, _mixed(model, PValue(model.mixed_ratio.log_p, "mixed"))
        if method.weighs and (parametric or method.of_units):
            test = replace(test, log_parametric_p=model.ratio.log_p)
        if method.of_units:
            test = replace(test, p=PValue(test.log_parametric_p, "parametric"))
        replicates = replicates_of(model, route)
        flips = _flips(model, route)
        found[term] = replace(
            test, across=replicates.cell, replicates=replicates, robust=robust, flips=flips
        )
    return found


def _mixed(model: TermModel, p: PValue) -> KernelTest:
    own = model.mixed
    return KernelTest(own.f, float(own.gram.trace()), own.df, round(own.residual_df, 2), "", p)


def _around(model: TermModel, level: Level) -> list[Level]:
    return [each for each in model.place.levels if each.count < level.count]


def _flipped(model: TermModel, low_power: bool) -> RobustTest | None:
    if not (model.sandwich and model.place.flipped):
        return None
    # Fixed blocks leave as even a mark on their units as a low power's model does.
    return flip_test(model.sandwich, low_power or any(_around(model, model.place.flipped.level)))


def _flips(model: TermModel, route: Route) -> Flips:
    """The mixed test allows for each unit's drift itself, but not for unequal spread."""
    if not (units := model.place.flipped):
        return Flips(obstacle=model.obstacle)
    level, allows_for = units.level, "spread"
    if units.telling:
        allows_for = "drift" * (route == Route.PERMUTED != model.route)
    return Flips(
        f"{level.count} {level.name}", model.obstacle, allows_for * (level.count >= FEWEST_UNITS)
    )


def _permuted(models: Mapping[Term, TermModel], settings: Settings) -> dict[Term, KernelTest]:
    """Test the terms on the centroids of their units, or within the finest units."""
    found: dict[Term, KernelTest] = {}
    for stage, model in {each.place.stage: each.model for each in models.values()}.items():
        design = stage.design
        own = {t: design.hypotheses[t] for t, each in models.items() if each.place.stage is stage}
        tester = Tester(stage_fit(model.kernel, stage), settings.permutations, settings.random_seed)
        tests = test_stage(tester, "", {t.name: each for t, each in own.items()}, settings.method)
        for term, hypothesis in own.items():
            floored = settings.method == "auto" and stage.units is not None
            floor = log_smallest_p(hypothesis, design.model.blocks) if floored else -math.inf
            found[term] = replace(tests[term.name], log_floor=floor)
    return found


def replicates_of(model: TermModel, route: Route) -> Replicates:
    """Name the units across or within which the evidence lies, and what else was allowed for."""
    place, level, outer = model.place, model.place.own.level, model.place.outer
    if route == Route.FLIPPED and place.flipped:
        level, outer = place.flipped.level, None
    elif route == Route.MIXED and outer and not level.columns:
        level, outer = outer, None
    share = level.share_between(model.basis)
    others = [each for each in place.levels if each.crosses(outer or level)]
    if route == Route.MIXED and outer and outer.share_between(model.basis):
        others, outer = [outer, *others], None
    nearby = (each.along.name for each in model.mixture.sources if each.along)
    return Replicates(
        route=route.value,
        units=_units(level),
        blocks=_units(outer) if outer else None,
        across=share > 0,
        within=share < 1 and level is not place.own.level,
        crossed=tuple(map(_units, others)) * (route == Route.MIXED),
        nearby=tuple(dict.fromkeys(nearby)),
    )


def _units(level: Level) -> Units:
    return Units(level.name if level.columns else "", level.count)
