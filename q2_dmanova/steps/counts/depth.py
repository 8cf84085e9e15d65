"""Choose how samples are scaled and how many reads they need, and say who is lost to that."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.design.plan import Plan
from q2_dmanova.design.variables import Categorical
from q2_dmanova.errors import DmanovaError, counted, join, listing, quote
from q2_dmanova.inputs.matrices.source import FEWEST_SAMPLES
from q2_dmanova.record import Groups, Note
from q2_dmanova.record.counts import METRIC_NAMES, NO_READS, TOO_FEW_READS, Depths
from q2_dmanova.steps.counts.prepared import Prepared
from q2_dmanova.steps.matrix_fit import MatrixFit
from q2_dmanova.steps.study import Study

FEWEST_READS = 500
"""Whole numbers with a lower median total are taken for individuals or scores, not for reads."""
SHALLOW = 0.1
"""Of the median total."""

_MOST_READS = 10**12
_MOST_NAMED = 8
_CLEARLY = math.log(0.01)
_BLIND_TO_DEPTH = ("braycurtis", "euclidean", "weighted-unifrac", "weighted-normalized-unifrac")
"""On proportions that are not transformed."""


def deep_enough(table: Prepared) -> tuple[Prepared, dict[str, str]]:
    """Return the samples that stay, and why each other one was left out."""
    settings, totals, described = table.settings, table.totals, table.features.described
    if not totals.any():
        raise DmanovaError(f"{described} has no counts at all in these samples.")
    median, asked = float(np.median(totals[totals > 0])), settings.sampling_depth
    reads, scaling = table.whole and median >= FEWEST_READS, settings.scaling
    if scaling == "auto":
        scaling = "rarefy" if (reads or asked) and settings.transform == "none" else "proportions"
    shallow = (totals > 0) & (totals < SHALLOW * median)
    if scaling == "rarefy":
        _check_reads(table)
    cuts = scaling == "rarefy" or (reads and scaling != "none" and shallow.any())
    cut = asked or (int(totals[totals >= SHALLOW * median].min()) if cuts else 0)
    kept = (totals >= cut) & (totals > 0)
    _check_enough(totals, kept, cut, described)

    ids = table.features.samples
    reasons = {ids[at]: TOO_FEW_READS if totals[at] else NO_READS for at in np.flatnonzero(~kept)}
    notes = list(_loss_notes(ids, totals, kept, cut))
    if (odd := shallow & kept).any() and not asked:
        text = (
            f"{counted(int(odd.sum()), 'sample has', 'samples have')} under a tenth of the median "
            f"total, which is {median:,.6g}: {_named(ids, totals, odd)}. That alone can set a "
            "sample apart. Set 'sampling-depth' to leave such samples out, or to 1 to keep them."
        )
        notes.append(Note(text, warning=table.whole))
    if settings.transform == "log1p" and scaling == "proportions":
        notes.append(
            Note("'log1p' hardly changes proportions. For counts, set 'scaling' to 'none'.")
        )
    features = table.features.of_samples(np.flatnonzero(kept)).noting(*notes)
    recipe = replace(table.recipe, scaling=scaling, depth=cut)
    return replace(table, features=features, recipe=recipe), reasons


def _check_reads(table: Prepared) -> None:
    features, cells = table.features, table.features.values.tocoo()
    for at in np.flatnonzero(cells.data % 1)[:1]:
        raise DmanovaError(
            f"Rarefying needs whole numbers of reads. {features.described} has {cells.data[at]:g} "
            f"for {quote(features.features[cells.col[at]])} in sample "
            f"{quote(features.samples[cells.row[at]])}.",
            "Give the raw counts, or set 'scaling' to 'proportions'.",
        )
    if table.totals.max() > _MOST_READS:
        raise DmanovaError(
            f"{features.described} has a sample of more than {_MOST_READS:,} reads, which is the "
            "limit for rarefying.",
            "Set 'scaling' to 'proportions'.",
        )


def _check_enough(totals: Floats, kept: Flags, cut: int, described: str) -> None:
    if kept.sum() >= min(FEWEST_SAMPLES, max(len(totals), 2)):
        return
    if kept.sum() == np.count_nonzero(totals):
        raise DmanovaError(f"{described} has counts in only {counted(int(kept.sum()), 'sample')}.")
    some = f"only {counted(int(kept.sum()), 'sample')}" if kept.any() else "no sample"
    raise DmanovaError(
        f"A 'sampling-depth' of {cut:,} leaves {some}. The deepest has {totals.max():,.10g} reads, "
        f"and the median is {np.median(totals):,.10g}.",
        "Lower it, or leave it out.",
    )


def _named(ids: Sequence[str], totals: Floats, chosen: Flags) -> str:
    places = sorted(np.flatnonzero(chosen).tolist(), key=lambda at: (totals[at], ids[at]))
    named = [f"{quote(ids[at])} ({totals[at]:,.10g})" for at in places[:_MOST_NAMED]]
    return join(named + [f"{len(places) - len(named):,} more"] * (len(places) > len(named)))


def _loss_notes(ids: Sequence[str], totals: Floats, kept: Flags, cut: int) -> Iterator[Note]:
    if empty := sorted(ids[at] for at in np.flatnonzero(totals == 0).tolist()):
        count = counted(len(empty), "sample was", "samples were")
        yield Note(f"{count} left out for having no counts at all: {listing(empty, _MOST_NAMED)}.")
    if (lost := ~kept & (totals > 0)).any():
        many = bool(lost.mean() > 0.2)
        text = (
            f"{counted(int(lost.sum()), 'sample was', 'samples were')} left out for having fewer "
            f"than {cut:,} reads: {_named(ids, totals, lost)}."
        )
        yield Note(text + " To keep more, lower 'sampling-depth'." * many, warning=many)


def groups_in(study: Study) -> list[Groups]:
    own = (each for each in study.variables.values() if isinstance(each, Categorical))
    return [Groups(each.levels, each.codes, each.name) for each in own]


def uneven_loss(depths: Depths) -> Iterator[Note]:
    """Warn where most of the lost samples are of one group, and chance would seldom do that."""
    size, count = len(depths.kept), int((~depths.kept).sum())
    for groups in depths.groups if count else ():
        sizes = np.bincount(groups.codes)
        lost = np.bincount(groups.codes[~depths.kept], minlength=len(sizes))
        for code in np.flatnonzero((2 * lost > count) & (lost * size > count * sizes)):
            own, gone = int(sizes[code]), int(lost[code])
            ways = (
                math.comb(own, k) * math.comb(size - own, count - k) for k in range(gone, count + 1)
            )
            unlikely = sum(ways) / math.comb(size, count) <= 0.05
            if unlikely or (gone > 1 and 4 * gone >= own):
                yield Note(
                    f"The samples with too few reads are mostly of one group of "
                    f"{quote(groups.column)}: {quote(groups.names[code])} lost {gone:,} of "
                    f"{own:,}, and the others {count - gone:,} of {size - own:,}. Those that are "
                    "left may not stand for it. Check the answer at a lower 'sampling-depth'.",
                    warning=True,
                )


def depth_notes(table: Prepared, plan: Plan) -> Iterator[Note]:
    """Warn where depth goes with a term, and could pass for its effect. It gets the term's test."""
    recipe, logs = table.recipe, np.log(table.totals)
    plain = recipe.scaling == "proportions" and recipe.transform == "none"
    exposed = [METRIC_NAMES[m] for m in recipe.metrics if not (plain and m in _BLIND_TO_DEPTH)]
    reads = table.whole and np.median(table.totals) >= FEWEST_READS
    if recipe.scaling == "rarefy" or not (exposed and reads) or np.ptp(logs) < 0.05:
        return
    # The small constant leaves a residual even where each group has one depth.
    gaps = np.sqrt(np.subtract.outer(logs, logs) ** 2 + 1e-6 * logs.var())
    np.fill_diagonal(gaps, 0)
    fitted = MatrixFit(DistanceKernel(gaps), plan, replace(table.settings, method="auto"))
    tests = fitted.test([term.name for term in plan.tested], effects=False)
    clear = [
        name for name, (t,) in tests.items() if np.fmin(t.p.log, t.log_parametric_p) < _CLEARLY
    ]
    if clear:
        yield Note(
            f"The number of reads goes with {listing(clear)}, and {join(exposed)} distances "
            "change with depth. So depth alone could give an effect. Set 'scaling' to 'rarefy'.",
            warning=True,
        )
