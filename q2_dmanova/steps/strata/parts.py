"""The evidence behind each term's one row: across its units, and within them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.flipping.sandwich import Sandwich
from q2_dmanova.core.mixed.components import Component
from q2_dmanova.core.mixed.covariance import Covariance, Weighed
from q2_dmanova.core.mixed.satterthwaite import MixedTerm
from q2_dmanova.core.model import beyond, orthonormal
from q2_dmanova.core.p_value import NO_P_VALUE, PValue
from q2_dmanova.core.pvalues.robust import flip_test
from q2_dmanova.design.strata import Level
from q2_dmanova.steps import rows
from q2_dmanova.steps.kernel_tests import KernelTest
from q2_dmanova.steps.strata.choice import Route
from q2_dmanova.steps.strata.model import TermModel

COLUMNS = (
    *("term", "part", "tested-across", "df", "residual-df", "r-squared", "f", "p-value"),
    *("method", "log10-p-value", "robust-f"),
)
_READ_FOR_A_PART = 300
_AS_IF_FIXED = 1e8


def parts_of(term: TermModel, test: KernelTest, samples: Fit, low_power: bool) -> list[rows.Row]:
    """A term that lies in one part has the row of its own test, which `TermTest` fills in."""
    place, replicates = term.place, test.replicates
    assert replicates is not None
    permuted, flipped = (replicates.route == e.value for e in (Route.PERMUTED, Route.FLIPPED))
    level = place.outer if term.mixture.nested or not place.own.level.columns else None
    found = []
    if level and 0 < level.share_between(term.basis) < 1:
        found = list(_split(term, level, samples, low_power if flipped else None))
    if place.levels and (permuted or len(found) < 2):
        part = "across" if place.own.level.columns else "samples" if permuted else "within"
        return [each for each in found if permuted and each["part"] != part] + [{"part": part}]
    return found


def _split(
    term: TermModel, level: Level, samples: Fit, low_power: bool | None
) -> Iterator[rows.Row]:
    """Give the model the unit means of its columns too, and test each half under the same V.

    The units are flipped, unless `low_power` is None.
    """
    model, known = term.samples.basis, np.hstack([term.samples.fixed, term.known])
    wider = np.hstack([model, beyond(model, model - level.centred(model))])
    if wider.shape[1] >= len(wider) or not (fit := term.mixed.fit.beside(wider)).variances.any():
        return
    inside = level.centred(term.basis)
    halves = {"across": term.basis - inside, "within": inside}
    for (part, own), other in zip(halves.items(), reversed(halves.values()), strict=True):
        rest = orthonormal(wider.T @ np.hstack([known, level.centred(known), other]))
        if not (contrast := beyond(rest, wider.T @ own)).size:
            continue
        basis, count = wider @ contrast, f"{level.count} " * (part == "across")
        row: rows.Row = {"part": part, "tested-across": f"{part} {count}{level.name}"}
        share = float(np.vdot(basis, samples.kernel.multiply(basis))) / samples.total.value
        row |= {"df": basis.shape[1], "r-squared": share}
        if part == "across" and level.share_between(wider) * wider.shape[1] > level.count - 1e-6:
            yield row | {"residual-df": 0} | rows.p_cells(NO_P_VALUE)
            continue
        mixed = MixedTerm(fit, contrast, rest, _READ_FOR_A_PART)
        row |= {"residual-df": round(mixed.residual_df, 2), "f": mixed.f}
        if low_power is not None:
            sandwich = _sandwich(
                term, level if part == "within" else None, wider, basis, wider @ rest
            )
            if robust := flip_test(sandwich, low_power):
                yield row | rows.p_cells(robust.p) | {"robust-f": robust.f}
                continue
        p = PValue(mixed.ratio([each.units for each in term.place.levels]).log_p, "mixed")
        yield row | rows.p_cells(p)


def _sandwich(
    term: TermModel, fixed: Level | None, model: Floats, own: Floats, rest: Floats
) -> Sandwich:
    """The changes within units are weighed alike, once their `fixed` means are gone."""
    top = term.place.coarsest
    covariance = term.model.whitened(term.mixture, top)[0].covariance
    if fixed:
        covariance = Covariance([Component.means(fixed.units)], [_AS_IF_FIXED])
    fit = Weighed(term.model.kernel, covariance, model, term.samples)
    return Sandwich(fit, fit.hypothesis(own, rest), top.units)
