"""Run the test that was chosen for each term."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from q2_dmanova.core.flipping.sandwich import Sandwich
from q2_dmanova.core.mixed.few_units import between_steps, interaction_test
from q2_dmanova.core.p_value import NO_P_VALUE, PValue
from q2_dmanova.core.permuting.arrangements import log_smallest_p
from q2_dmanova.core.pvalues.parametric import log_p_of_samples, log_p_of_units
from q2_dmanova.core.pvalues.robust import RobustTest, robust_tests
from q2_dmanova.core.pvalues.table import METHODS
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.design.formula import Term
from q2_dmanova.design.replication import FEWEST_UNITS
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Replicates, Units
from q2_dmanova.steps.kernel_tests import Flips, KernelTest, stage_fit, test_stage, with_robust
from q2_dmanova.steps.strata.choice import Choice, Route, choose
from q2_dmanova.steps.strata.model import MixedModel, TermModel, View

_NEGLIGIBLE = 1e-9
_MOST_CENTROIDS = 2000
"""The kernel of more would take too much memory for a p-value that only stands beside another."""


class MixedTests:
    def __init__(self, model: MixedModel, settings: Settings, low_power: bool) -> None:
        self.model, self._settings, self._low_power = model, settings, low_power
        self.chosen: dict[Term, Choice] = {}
        """What the default runs, whichever method was asked for."""

    def test(self, terms: Sequence[Term], parametric: bool) -> dict[Term, KernelTest]:
        """A method that only permutes keeps its meaning, and has the default's flips beside it."""
        method, model = self._settings.method, self.model
        self.chosen = {t: choose(model.term(t).place, model.term(t)) for t in terms}
        found = {t: self.of_units(model.term(t), choice) for t, choice in self.chosen.items()}
        if parametric:
            found = {t: self._with_parametric(model.term(t), t, each) for t, each in found.items()}
        permuted = [
            term
            for term, test in found.items()
            if not (METHODS[method].weighs and test.p is not NO_P_VALUE)
            and term in model.term(term).place.stage.design.hypotheses
        ]
        for term, test in self.permuted(permuted).items():
            place, beside = model.term(term).place, found[term]
            choice = self.chosen[term]
            if choice.route != Route.BLOCKS:
                choice = Choice(Route.PERMUTED, place.depth, place.path[-1].level.count)
            floor = -math.inf
            if method == "auto" and place.stage.units is not None:
                design = place.stage.design
                floor = log_smallest_p(design.hypotheses[term], design.model.blocks)
            test = replace(test, choice=choice, log_floor=floor)
            found[term] = with_robust(test, beside.robust, beside.flips, method)
        return {t: replace(each, replicates=self._replicates(t, each)) for t, each in found.items()}

    def of_units(self, term: TermModel, choice: Choice) -> KernelTest:
        """Return the test of the units. It has no p-value if the choice is to permute."""
        view, route = term.view(choice), choice.route
        units = next(e for e in term.place.path if e.level is view.replicates)
        count = choice.count if units is term.place.path[choice.depth] else units.telling
        obstacle, robust = units.obstacle(count), None
        if not obstacle and METHODS[self._settings.method].robust != "never":
            robust = self.flipped(view, smooth=bool(units.telling) and count >= FEWEST_UNITS)
        leads = route in (Route.WEIGHED, Route.SLOPES)
        allows_for = "drift" * leads if units.telling else "spread" * (count >= FEWEST_UNITS)
        f, p = view.f, robust.p if robust and leads else NO_P_VALUE
        if route == Route.INTERACTION and self._settings.method != "robust":
            within = term.variation_within(choice.depth)
            f, p = interaction_test(view.term, term.slopes(choice.depth), within)
        elif route == Route.INTERACTION and robust:
            p = robust.p
        explained = view.term.fit.explained(view.term.hypothesis)
        return KernelTest(
            f=f,
            statistic=explained.value,
            df=explained.df,
            residual_df=term.residual_df(choice),
            across=self._across(term, choice),
            p=p,
            robust=robust,
            flips=Flips(f"{count} {units.level.name}", obstacle, allows_for),
            choice=choice,
        )

    def _with_parametric(self, model: TermModel, term: Term, test: KernelTest) -> KernelTest:
        """Add the parametric p-value of the units, to a test that needs no permutations."""
        assert test.choice is not None
        if test.p is NO_P_VALUE:
            return test
        stage, log_p = model.place.stage, test.p.log  # F over the interaction is one already
        on_centroids = test.choice.depth == model.place.depth and not stage.costly
        if (
            on_centroids
            and term in stage.design.hypotheses
            and test.choice.count <= _MOST_CENTROIDS
        ):
            log_p = log_p_of_samples(
                stage_fit(model.fits.kernel, stage), stage.design.hypotheses[term]
            )
        elif test.robust and test.p.method == "robust":
            view = model.view(test.choice)
            log_p = log_p_of_units(
                Sandwich(view.term.fit, view.term.hypothesis, view.units), test.robust.f
            )
        asked = self._settings.method == "parametric"
        return replace(
            test, p=PValue(log_p, "parametric") if asked else test.p, log_parametric_p=log_p
        )

    def flipped(self, view: View, smooth: bool = False) -> RobustTest | None:
        term, units = view.term, view.units
        # Small blocks leave as even a mark on their units as a low power's model does.
        blocks = view.fixed and view.fixed[0].count < view.replicates.count
        lift = self._low_power or bool(blocks)
        tests = robust_tests(Tester(term.fit, 0, 0), {term.hypothesis: units}, lift)
        test = tests.get(term.hypothesis)
        if test and smooth and units is not None:
            return replace(test, p=between_steps(test.p, term, units))
        return test

    def permuted(self, terms: Sequence[Term]) -> dict[Term, KernelTest]:
        """Test the terms on the centroids of their units, or within the finest units."""
        stages, settings = {t: self.model.term(t).place.stage for t in terms}, self._settings
        found: dict[Term, KernelTest] = {}
        for stage in dict.fromkeys(stages.values()):
            own = {term.name: term for term in terms if stages[term] is stage}
            hypotheses = {name: stage.design.hypotheses[term] for name, term in own.items()}
            fit = stage_fit(self.model.fits.kernel, stage)
            tester = Tester(fit, settings.permutations, settings.random_seed)
            tests = test_stage(tester, stage.across, hypotheses, settings.method)
            found |= {own[name]: test for name, test in tests.items()}
        return found

    def _across(self, term: TermModel, choice: Choice) -> str:
        place, level = term.place, term.place.path[choice.depth].level
        if choice.depth == place.depth:
            return place.stage.across
        if choice.route != Route.WEIGHED or term.share_between(choice.depth) < _NEGLIGIBLE:
            return f"within {level.name}"
        within = " and within" * (term.share_between(choice.depth) < 1 - _NEGLIGIBLE)
        return f"across{within} {level.count} {level.name}"

    def _replicates(self, term: Term, test: KernelTest) -> Replicates:
        assert test.choice is not None
        model, route, depth = self.model.term(term), test.choice.route, test.choice.depth
        path = model.place.path
        if route == Route.BLOCKS:
            depth = model.place.depth
        own, outer = path[depth], path[depth - 1] if depth else None
        whole = route == Route.BLOCKS or test.across.startswith("across")
        count = own.level.count if whole else test.choice.count
        tested = model.heterogeneity.get(depth if own.telling else depth - 1)
        used = tested and tested.interaction.df and METHODS[self._settings.method].weighs
        return Replicates(
            route=route.value,
            units=Units(own.level.name if own.level.columns else "", count),
            blocks=Units(outer.level.name, outer.level.count) if outer else None,
            across="across" in test.across,
            within=bool(own.telling) and "within" in test.across,
            log10_heterogeneity=tested.log_p / math.log(10) if tested and used else math.nan,
            relabelled=route in (Route.SLOPES, Route.INTERACTION) and model.relabelled(depth),
        )
