"""Test which variables explain a distance matrix, without waiting for permutations.

With G the Gower-centred matrix of -d²/2, and Qx a basis of the m directions that a term
adds to those that it is adjusted for, the statistic is that of adonis (McArdle and
Anderson 2001):

    F = [tr(Qx' G Qx) / m] / [residual trace of G / residual df]

Chen and Zhang (2022) showed that its p-value can be computed rather than sampled. The
default computes the Freedman-Lane permutation p-value, by a saddlepoint matched to the
exact permutation moments.

Examples
--------
>>> import q2_dmanova
>>> from q2_dmanova.demo import BRAY_CURTIS, METADATA
>>> result = q2_dmanova.dmanova(BRAY_CURTIS, METADATA, formula="sex + age + smoking-status")
>>> row = result.table.loc["smoking-status"]
>>> print(f"R² = {row['r-squared']:.3f}, p = {row['p-value']:.3f}")
R² = 0.044, p = 0.003
"""

from __future__ import annotations

from q2_dmanova.analyses import describe, doubts, rows
from q2_dmanova.analyses.fitting import fit_design, p_values
from q2_dmanova.analyses.study import complete_cases, match_samples
from q2_dmanova.core.kernels import DistanceKernel
from q2_dmanova.core.pvalues import Tester
from q2_dmanova.design.bases import build_design
from q2_dmanova.design.formula import parse_formula
from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.matrix import open_matrix
from q2_dmanova.inputs.memory import require_memory
from q2_dmanova.inputs.metadata import load_metadata
from q2_dmanova.parameters import Settings
from q2_dmanova.result import Result


def analyse(distance_matrix: object, metadata: object, settings: Settings) -> Result:
    sheet = load_metadata(metadata)
    formula = parse_formula(settings.formula, sheet.columns)
    if not formula.intercept:
        raise DmanovaError("This test needs an intercept. Remove '0 +' or '- 1' from the formula.")
    with open_matrix(distance_matrix) as matrix:
        study = complete_cases(
            match_samples(matrix.ids, sheet, settings), formula.factors, settings
        )
        design = build_design(formula.terms, study.variables, settings.by, study.order)
        if not matrix.in_memory:
            require_memory(8 * len(matrix.ids) ** 2, settings.max_memory, matrix.described)
        fit = fit_design(DistanceKernel(matrix.read(), study.samples), design)

    tester = Tester(fit, settings.permutations, settings.random_seed)
    hypotheses = {term.name: each for term, each in design.hypotheses.items()}
    hypotheses["Model"] = design.whole
    found = p_values(tester, hypotheses, settings)
    cells = {term.name: rows.untested_cells(why) for term, why in design.untested.items()}
    for name, hypothesis in hypotheses.items():
        test = {"f": fit.f(hypothesis), "tested-across": f"across {study.size} samples"}
        cells[name] = rows.effect_cells(fit, hypothesis) | rows.p_cells(found[name]) | test
    cells["Residual"] = rows.share_cells(fit.residual, fit)
    cells["Total"] = rows.share_cells(fit.total, fit)
    names = [term.name for term in formula.terms] + ["Model", "Residual", "Total"]
    table = [{"term": name, "n": study.size} | cells[name] for name in names]

    by_term = {term: found[term.name] for term in design.hypotheses}
    return Result(
        "dmanova",
        settings,
        study.size,
        tables={"results": rows.table(table, rows.ANOVA_COLUMNS), **study.tables()},
        notes=[
            *study.notes,
            *doubts.design_notes(design, study),
            *doubts.p_value_notes(design, by_term),
            *doubts.chi2_note(by_term),
            *doubts.geometry_note(tester, design),
            *doubts.repeated_subjects_note(study),
        ],
        terms=[
            describe.summarise(t, formula, study.variables, settings.by, by_term.get(t))
            for t in formula.terms
        ],
        ordinations=describe.ordinations(tester, design, study.variables),
    )
