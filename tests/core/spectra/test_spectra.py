import math

import numpy as np
import pytest
from scipy.optimize import brentq

from q2_dmanova.core.permuting import moments
from q2_dmanova.core.pvalues.saddlepoint import matched_log_tail
from q2_dmanova.core.spectra import krylov
from q2_dmanova.core.spectra.entries import entry_sums
from q2_dmanova.core.spectra.subspace import Spectrum, Subspace
from tests import dense, studies
from tests.core.models import fitted

MATRICES = {
    "flat Jaccard, 520": lambda: studies.flat_jaccard(520),
    "flat Jaccard, 1500": lambda: studies.flat_jaccard(1500),
    "Bray-Curtis": lambda: studies.synthetic(900)[0].to_numpy(),
    "three dimensions": lambda: studies.euclidean(np.random.default_rng(0).normal(size=(700, 3)))[
        0
    ],
    "ecam": lambda: studies.shared("ecam")[0],
    "atlas1006": lambda: studies.shared("atlas1006")[0],
}
REAL = ("ecam", "atlas1006")


@pytest.mark.slow
@pytest.mark.parametrize("groups", [2, 6])
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[studies.needs_shared] * (n in REAL)) for n in MATRICES]
)
def test_the_sketch_moves_p_by_under_two_percent(name, groups):
    distances = np.asarray(MATRICES[name]())
    size, rng = len(distances), np.random.default_rng(1)
    assert size - groups - 2 > krylov.EXACT_UP_TO
    g = dense.gower(distances)
    covariates = g[:, :2] + g.std() * rng.normal(size=(size, 2))
    fit, hypothesis = fitted(
        distances, np.eye(groups)[rng.permutation(size) % groups, 1:], covariates
    )
    w = fit.null_kernel(hypothesis)
    (entries,), _ = entry_sums(fit, [hypothesis], {})
    (found,) = Subspace(fit).decompose([hypothesis])
    sketched = found.spectrum(w.shift, entries.squares)
    space = np.linalg.qr(np.column_stack([np.ones(size), covariates]), mode="complete")[0][:, 3:]
    values = np.linalg.eigvalsh(space.T @ g @ space)[::-1] - w.shift
    whole = Spectrum(values, np.ones(len(values)))

    design = moments.projection_invariants(fit.model.free @ hypothesis.contrast)
    variance = moments.variance(design.entries, entries)

    def log_p(z, spectrum):
        third = moments.third_moment(design, moments.Invariants(entries, spectrum.power_sum(3)))
        largest = hypothesis.df * spectrum.values[0] / math.sqrt(variance)
        return matched_log_tail(z, largest, third / variance**1.5, spectrum, hypothesis.df)[0]

    for p in [0.05, 1e-3, 1e-5, 1e-8] + [1e-20, 1e-50] * ("flat" not in name):
        z = brentq(lambda z, p=p: max(log_p(z, whole), -1e4) - math.log(p), 0, 1000)
        assert math.exp(log_p(z, sketched)) == pytest.approx(p, rel=0.02, abs=0)
    assert found.estimate.values[0] == pytest.approx(values[0] + w.shift, rel=0.02)


@pytest.mark.parametrize("size", [40, 700])
def test_coordinates_are_the_pcoa_of_the_residualised_kernel(size):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(size, 30)) / np.arange(1, 31)
    distances, covariate = studies.euclidean(points)[0], points[:, 0] + rng.normal(size=size)
    fit, hypothesis = fitted(distances, points[:, 1] > 0, covariate)
    left, lengths, _ = np.linalg.svd(points - dense.hat(size, covariate) @ points)
    found = Subspace(fit).decompose([hypothesis])[0].coordinates
    np.testing.assert_allclose(np.abs(found), np.abs(left[:, :2] * lengths[:2]), atol=1e-7)
