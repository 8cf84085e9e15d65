"""Fit a pilot study, and work out each term's power against the size of the next."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from q2_dmanova.analyses.sample_size.floor import fewest_for_exact
from q2_dmanova.analyses.sample_size.forecast import MOST_UNITS, Exchangeable, Forecast
from q2_dmanova.analyses.sample_size.mixed import Mixed
from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.effects.intervals import omega_interval
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.power.noise import FEWEST_DF, Noise, residual_noise
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Plan, Stage, build_plan
from q2_dmanova.design.strata import Level
from q2_dmanova.errors import DmanovaError, counted, listing, quote
from q2_dmanova.inputs.metadata.source import load_metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Note, Record, Replicates, Units
from q2_dmanova.steps import describe, rows
from q2_dmanova.steps.figures.looks import read_looks
from q2_dmanova.steps.kernel_tests import stage_fit
from q2_dmanova.steps.matrices import open_matrices
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.notes import advice, term_notes
from q2_dmanova.steps.notes.formula import joint_notes
from q2_dmanova.steps.request import read_model
from q2_dmanova.steps.requirements import check_method, memory_budget
from q2_dmanova.steps.strata.effects import effect_of
from q2_dmanova.steps.study import complete_cases

_RESULTS = ("term", "omega-squared", "n", "power", "power-low", "power-high", "detectable")
_SIZES = ("term", "omega-squared", "n", "n-low", "n-high", *rows.OMEGA_INTERVAL)
_NEEDED = (*_SIZES, "n-exact", "power")
_ROUND_SIZES = np.outer(10.0 ** np.arange(6), [1, 1.5, 2, 3, 4, 5, 6, 8]).ravel()
_MOST_EFFECTS, _MOST_SIZES = 20, 500
_Z = 1.96


def analyse(distance_matrix: object, metadata: object, settings: Settings) -> Record:
    _check(settings)
    with open_matrices([distance_matrix], settings) as matrices:
        sheet = load_metadata(metadata, matrices.ids)
        formula, links, settings, notes = read_model(settings.formula, sheet, settings)
        check_method(formula, settings, 1)
        study = matrices.matched(sheet, settings, notes)
        study = complete_cases(study, formula.factors, settings, links)
        looks = read_looks(study, settings)
        plan = build_plan(formula, study.variables, study.strata, settings.by, study.order, True)
        budget = memory_budget(matrices.sources, study.size, settings, plan=plan)
        kernel = matrices.kernel(0, study.samples, budget)
        forecasts, intervals = _forecasts(kernel, MatrixFit(kernel, plan, settings))

    needed = {t: _needed(t, each, intervals[t], settings) for t, each in forecasts.items()}
    exact = {
        t: fewest_for_exact(t, plan.placements[t], study.variables, settings.alpha) for t in needed
    }
    every = [row | {"n-exact": exact[term]} for term, each in needed.items() for row in each]
    sizes = _sizes(forecasts, every, max(_units(plan, t).count for t in forecasts), settings)
    curves = [row for t in forecasts for row in _curves(forecasts[t], needed[t], sizes, settings)]
    return Record(
        action="sample_size",
        settings=settings,
        samples=study.size,
        tables={"results": rows.table(curves, _RESULTS), "needed": rows.table(every, _NEEDED)}
        | study.tables(),
        notes=[
            *study.notes,
            *term_notes.design_notes(plan, study, {}),
            *joint_notes(plan.tested, formula.terms, study.variables),
            *advice.subject_notes(plan, formula, study),
            *_notes(forecasts, every),
            *advice.repeated_subjects_note(study),
        ],
        terms=[
            replace(
                describe.summarise(term, formula.terms, study.variables, settings.by, None),
                units=f"{_units(plan, term).count} {_units(plan, term).name}",
                replicates=Replicates("", Units(level.name, level.count))
                if (level := _units(plan, term)).columns
                else None,
            )
            for term in forecasts
        ],
        looks=looks,
        distance=matrices.name,
        recipes=matrices.recipes,
    )


def _check(settings: Settings) -> None:
    if settings.target_power <= settings.alpha:
        raise DmanovaError("'target-power' must be above 'alpha', which even no effect reaches.")
    if len(settings.effect_sizes) > _MOST_EFFECTS or len(settings.sample_sizes) > _MOST_SIZES:
        raise DmanovaError(
            f"Give at most {_MOST_EFFECTS} 'effect-sizes' and {_MOST_SIZES} 'sample-sizes'."
        )


def _units(plan: Plan, term: Term) -> Level:
    """Return what n counts: the coarsest level of the strata, or the samples."""
    return plan.placements[term].coarsest


def _forecasts(
    kernel: DistanceKernel, fitted: MatrixFit
) -> tuple[dict[Term, Forecast], dict[Term, tuple[float, float]]]:
    """Return each term's forecast, and the interval of its ω² in the pilot."""
    plan, samples = fitted.plan, fitted.fit

    @cache
    def noise_of(stage: Stage) -> tuple[Fit, Noise]:
        staged = samples if stage.design is plan.plain else stage_fit(kernel, stage)
        if staged.residual.df < FEWEST_DF:
            raise DmanovaError(
                f"The pilot is too small: {stage.across}, its model leaves "
                f"{counted(staged.residual.df, 'degree')} of freedom to measure the variation, "
                f"where {FEWEST_DF} are needed.",
                "Use fewer terms, or a larger public study of the same habitat.",
            )
        return staged, residual_noise(staged)

    def permuted(term: Term) -> Exchangeable:
        staged = noise_of(plan.placements[term].stage)
        return Exchangeable(term, plan, _units(plan, term).count, samples, *staged)

    forecasts, intervals = dict[Term, Forecast](), {}
    for term in plan.tested:
        if not plan.stratified:
            forecasts[term] = permuted(term)
            intervals[term] = omega_interval(fitted.deletions, plan.plain.hypotheses[term])
            continue
        model = fitted.term(term)
        effect = effect_of(model, model.hypothesis, samples)
        forecasts[term] = Mixed(model, effect, partial(permuted, term))
        _, *ends = effect.cells().values()
        intervals[term] = ends[0], ends[1]
    return forecasts, intervals


def _needed(
    term: Term, forecast: Forecast, interval: tuple[float, float], settings: Settings
) -> list[rows.Row]:
    """The pilot's own effect has the doubt of its size; a given one, that of the variation."""
    goal = settings.alpha, settings.target_power
    if settings.effect_sizes:
        omegas = np.array(list(dict.fromkeys(settings.effect_sizes)))
        sizes = np.transpose([forecast.needed(omegas, *goal, False, e) for e in (0, -_Z, _Z)])
        values = np.column_stack([omegas, sizes, np.full((len(omegas), 2), np.nan)])
    else:
        omega = forecast.omega
        low, high = np.minimum(interval[0], omega), np.clip(interval[1], omega, 0.999)
        sizes = forecast.needed(np.nan_to_num([omega, high, low]), *goal, True)
        values = np.array([[omega, *sizes, low, high]])
    sizes = np.nan_to_num(values[:, 1], nan=forecast.fewest)
    reached = forecast.power(sizes, settings.alpha, not settings.effect_sizes)(values[:, 0])
    values = np.column_stack([values, np.where(np.isnan(values[:, 1]), np.nan, reached)])
    return [dict(zip((*_SIZES, "power"), [term.name, *row], strict=True)) for row in values]


def _sizes(
    forecasts: dict[Term, Forecast], needed: Sequence[rows.Row], pilot: int, settings: Settings
) -> Floats:
    """Return the sizes that were asked for, or round ones that take in the needed ones."""
    term = max(forecasts, key=lambda each: forecasts[each].fewest)
    fewest = forecasts[term].fewest
    if settings.sample_sizes:
        if (least := min(settings.sample_sizes)) < fewest:
            raise DmanovaError(
                f"'sample-sizes' has {least}, which is too few for this model: testing "
                f"{quote(term.name)} takes at least {fewest}."
            )
        return np.unique(np.array(settings.sample_sizes, dtype=float))
    found = [row["n"] for row in needed if not math.isnan(row["n"])]
    least, most = max(min([10, *found]), fewest), 2 * max(pilot, 50, *found)
    return _ROUND_SIZES[(least <= _ROUND_SIZES) & (most >= _ROUND_SIZES)]


def _curves(
    forecast: Forecast, needed: Sequence[rows.Row], sizes: Floats, settings: Settings
) -> Iterator[rows.Row]:
    own, alpha = not settings.effect_sizes, settings.alpha
    detectable = forecast.detectable(sizes, alpha, settings.target_power, own)
    power = forecast.power(sizes, alpha, own)
    shifted = [] if own else [forecast.power(sizes, alpha, own, errors) for errors in (_Z, -_Z)]
    for row in needed:
        omega, ends = row["omega-squared"], [row[name] for name in rows.OMEGA_INTERVAL]
        middle = power(omega)
        low, high = [each(omega) for each in shifted] or map(power, ends)
        columns = middle, np.minimum(low, middle), np.maximum(high, middle), detectable
        for size, *cells in zip(sizes, *columns, strict=True):
            yield dict(zip(_RESULTS, [row["term"], omega, int(size), *cells], strict=True))


def _notes(forecasts: dict[Term, Forecast], needed: Sequence[rows.Row]) -> Iterator[Note]:
    for term, forecast in forecasts.items():
        if forecast.kept:
            yield Note(
                f"For {quote(term.name)}, the next study is taken to have as many "
                f"{listing(forecast.kept)} as the pilot. More of those may be what it needs."
            )
        if forecast.unsure_of_drift:
            yield Note(
                f"For {quote(term.name)}, the pilot has too few units to show how each drifts in "
                "its own way. If they do, the power is lower than shown. Use a pilot with more "
                "units.",
                warning=True,
            )
    hopeless = all(row["omega-squared-low"] <= 0 for row in needed)
    for row in needed:
        if row["omega-squared-low"] <= 0:
            yield Note(
                f"The pilot cannot bound n for {quote(row['term'])}: the interval of its ω² "
                "includes zero. Plan for the smallest effect that would matter, with "
                "'effect-sizes'.",
                warning=hopeless,
                detail=True,
            )
        elif math.isnan(row["n"]) and row["omega-squared"] > 0:
            effect = f"For {quote(row['term'])}, an ω² of {row['omega-squared']:.2g}"
            yield Note(f"{effect} needs an n above {MOST_UNITS:,}.", detail=True)
