"""The ordinations that were asked for, each marked by each term, with their arrows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.effects.constrained import constrained_axes, held_out_scores
from q2_dmanova.core.effects.deletions import Deletions
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.ordination.arrows import fitted_arrow
from q2_dmanova.core.ordination.nmds import nmds
from q2_dmanova.core.spectra.principal import leading_axes
from q2_dmanova.core.spectra.subspace import oriented
from q2_dmanova.design.bases import Design
from q2_dmanova.design.variables import Numeric
from q2_dmanova.errors import DmanovaError
from q2_dmanova.inputs.memory import require_memory
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Arrow, Note, Ordination
from q2_dmanova.record.samples import NMDS_STARTS
from q2_dmanova.steps import rows
from q2_dmanova.steps.figures.terms import MOST_FOLD_ENTRIES, pcoas
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.strata import effects
from q2_dmanova.steps.study import Study

LARGEST_NMDS = 3000
POOR_STRESS = 0.2

_NMDS_BYTES_FOR_A_PAIR = 200
_MOST_PAIRS_DRAWN = 5000
_COLUMNS = ("ordination", "kind", "name", "axis-1", "axis-2", "r-squared")


def check_size(size: int, settings: Settings) -> None:
    if "nmds" not in settings.ordinations:
        return
    if size > LARGEST_NMDS:
        raise DmanovaError(
            f"An NMDS takes at most {LARGEST_NMDS:,} samples, and there are {size:,}.",
            "The PCoA and the dbRDA work at any size.",
        )
    needed = _NMDS_BYTES_FOR_A_PAIR * size**2 / 2
    require_memory(needed, settings.max_memory, f"An NMDS of {size:,} samples")


def of_fit(fitted: MatrixFit, study: Study, settings: Settings) -> list[Ordination]:
    plan = fitted.plan
    own = pcoas(fitted.tester, plan.plain, plan.tested, study, settings)
    return Mapper(
        lambda: fitted.fit, plan.plain, study, settings, lambda: folds_of(fitted)
    ).ordinations(own)


def folds_of(fitted: MatrixFit) -> Ints:
    """Return the coarsest replicates of any term."""
    placed = [term for term in fitted.plan.tested if fitted.plan.placements[term].mixture]
    folds = (effects.folds(fitted.term(term)) for term in placed)
    return min(folds, key=np.max, default=np.arange(fitted.fit.model.size))


@dataclass(frozen=True)
class Mapper:
    """Takes the PCoAs of one matrix, which say what each term's figure shows."""

    fit: Callable[[], Fit]
    design: Design
    study: Study
    settings: Settings
    folds: Callable[[], Ints]
    """Gives the groups of samples that share their noise."""

    def ordinations(self, marked: Sequence[Ordination]) -> list[Ordination]:
        found, makers = [], {"pcoa": self._pcoa, "nmds": self._nmds, "dbrda": self._dbrda}
        for kind in dict.fromkeys(self.settings.ordinations) if marked else ():
            own = makers[kind](marked[0])
            points = np.asarray(own.get("coordinates", marked[0].coordinates))
            arrows = tuple(arrow("term", name, points, v) for name, v in self._quantities())
            for each in marked:
                centroids = each.groups and each.groups.centroids(points)
                found.append(replace(each, kind=kind, arrows=arrows, centroids=centroids, **own))  # type: ignore[arg-type]
        return found

    def _quantities(self) -> Iterator[tuple[str, Floats]]:
        for term in self.design.hypotheses:
            variable = self.study.variables[term.factors[0]]
            if len(term.factors) == 1 and isinstance(variable, Numeric):
                yield term.name, variable.values

    def _pcoa(self, pcoa: Ordination) -> dict[str, object]:
        """An arrow must be fitted to the points that will be drawn."""
        if pcoa.axes and any(self._quantities()):
            return {"coordinates": pcoa.axes.points(pcoa.coordinates)}
        return {}

    def _nmds(self, _: Ordination) -> dict[str, object]:
        found = nmds(self.fit().kernel.centred(), NMDS_STARTS, self.settings.random_seed)
        distances, apart, _fit = found.shepard.T
        # Pairs that are well apart, and drawn on top of each other.
        merged = (apart < 0.01 * apart.max()) & (distances > 0.1 * distances.max())
        some = np.linspace(0, len(apart) - 1, min(len(apart), _MOST_PAIRS_DRAWN)).astype(int)
        return _OTHER | {
            "coordinates": found.points,
            "stress": found.stress,
            "shepard": found.shepard[some],
            "collapsed": bool(merged.mean() > 0.05 or found.stress < 1e-3),
        }

    def _dbrda(self, _: Ordination) -> dict[str, object]:
        """A model of one degree of freedom has one axis. The other is then the residuals' first."""
        fit, whole, folds = self.fit(), self.design.whole, self.folds()
        if (folds.max() + 1) * whole.df**2 > MOST_FOLD_ENTRIES:
            raise DmanovaError(
                f"The model's {whole.df:,} degrees of freedom are too many for a dbRDA of so many "
                "samples.",
                "Name subjects in 'strata', not in the formula.",
            )
        values, axes, fitted = constrained_axes(fit, whole)
        held_out = held_out_scores(Deletions(fit, folds), whole, axes)
        if whole.df == 1:
            left, start = (
                fit.model.residuals,
                fit.kernel.multiply(fitted)[:, 0] + fit.kernel.diagonal(),
            )
            value, vector = leading_axes(lambda v: left(fit.kernel.multiply(left(v))), start, 1)
            free = vector * np.sqrt(np.maximum(value, 0))
            values = np.append(values, value)
            fitted, held_out = np.hstack([fitted, free]), np.hstack([held_out, free])
        signs = np.sign(np.sum(oriented(fitted) * fitted, axis=0))
        return _OTHER | {
            "coordinates": held_out * signs,
            "fitted": fitted * signs,
            "shares": tuple(np.maximum(values, 0) / fit.total.value),
            "constrained_axes": min(whole.df, 2),
        }


_OTHER: dict[str, object] = {"estimated": False, "axes": None}


def arrow(kind: str, name: str, points: Floats, values: Floats) -> Arrow:
    direction, r_squared = fitted_arrow(points, values)
    return Arrow(kind, name, (float(direction[0]), float(direction[1])), r_squared)


def tables(ordinations: Sequence[Ordination], several: bool = False) -> dict[str, pd.DataFrame]:
    """Return arrows.tsv. With `several`, each term has a matrix or samples of its own."""
    found = {
        (each.kind, one.kind, one.name): (*one.direction, one.r_squared)
        for each in ordinations
        for one in each.arrows
        if not several or one.name == each.term
    }
    table = [dict(zip(_COLUMNS, key + cells, strict=True)) for key, cells in found.items()]
    return {"arrows": rows.table(table, _COLUMNS)} if table else {}


def notes(ordinations: Sequence[Ordination]) -> list[Note]:
    found = []
    for each in (each for each in ordinations if each.kind == "nmds"):
        if each.collapsed:
            text = (
                f"The NMDS has collapsed, with a stress of {each.stress:.3f}: it draws different "
                "samples on one spot, or fits too few to mean much. An outlier or groups that "
                "share nothing can do that. Show the PCoA instead. The tests are not affected."
            )
            found.append(Note(text, warning=True))
        elif each.stress > POOR_STRESS:
            text = (
                f"The NMDS has a stress of {each.stress:.3f}, which is over {POOR_STRESS}: two "
                "axes show these distances poorly. Read only its broad pattern, or show the "
                "dbRDA instead. The tests are not affected."
            )
            found.append(Note(text, warning=True))
    return list(dict.fromkeys(found))
