"""Every p-value method: what computes it, where it fits, and how a paper describes it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.pvalues import (
    auto,
    exact,
    multilevel,
    parametric,
    permutation,
    robust,
    saddlepoint,
)
from q2_dmanova.core.pvalues.published import box, chi2, gamma, mdmr, mixture, pearson3
from q2_dmanova.core.pvalues.tester import Tester

_FREEDMAN_LANE = "the Freedman-Lane permutation test ({freedman1983nonstochastic})"


@dataclass(frozen=True)
class Method:
    p_values: Callable[[Tester, Sequence[Hypothesis]], list[PValue]]
    wording: str
    """Follows "P-values" in a methods paragraph. Braces hold citations, or the run's figures."""
    robust: Literal["never", "beside", "where it leads", "always"] = "never"
    """When the robust test is run, and when its p-value is the term's."""
    strata: bool = True
    no_intercept: bool = False
    whole_spectrum: bool = False
    """Whether it needs every eigenvalue, and so O(n³) time and the matrix in memory."""
    conservative: bool = False
    of_units: bool = False
    """Whether, with strata, it is a p-value of the default's replicates."""

    @property
    def weighs(self) -> bool:
        """Say whether it takes the mixed model's test with strata. The others only permute."""
        return self.of_units or self.robust in ("where it leads", "always")


def _asymptotic(
    p_values: Callable[[Tester, Sequence[Hypothesis]], list[PValue]], wording: str
) -> Method:
    """Return one of the sqrt-F paper's methods, which alone have an uncentred form."""
    fits = {"strata": False, "no_intercept": True, "whole_spectrum": True, "conservative": True}
    return Method(p_values, wording, "never", **fits)


METHODS = {
    "auto": Method(auto.p_values, "", "where it leads"),
    "saddlepoint": Method(
        saddlepoint.p_values,
        f"were computed without sampling, as a saddlepoint approximation to {_FREEDMAN_LANE} "
        "matched to its exact moments ({kaziaoual1995refined})",
        "beside",
    ),
    "permutation": Method(
        permutation.p_values,
        "come from {draws} Freedman-Lane permutations ({freedman1983nonstochastic}; "
        "random seed {seed})",
        "beside",
    ),
    "exact": Method(
        exact.p_values,
        "come from all {draws} distinct arrangements, under the Freedman-Lane scheme "
        "({freedman1983nonstochastic})",
    ),
    "robust": Method(
        robust.p_values,
        "come from a test that assumes only that the {units} are independent: a pseudo-F "
        "with a sandwich denominator ({bell2002bias}; {anderson2017some}), referred to {signs}",
        "always",
    ),
    "mixed": Method(
        robust.p_values,
        "come from a pseudo-F under the fitted covariance, referred to the F distribution with "
        "Satterthwaite's degrees of freedom ({satterthwaite1946approximate}), multiplied by an "
        "estimate of the number of dimensions ({huynh1976estimation})",
    ),
    "multilevel": Method(
        multilevel.p_values,
        f"are those of {_FREEDMAN_LANE}, "
        "estimated by multilevel splitting ({au2001estimation}; random seed {seed})",
        "beside",
    ),
    "parametric": Method(
        parametric.p_values,
        "come from the F distribution, with its degrees of freedom multiplied by Huynh and Feldt's "
        "estimate of the number of dimensions ({huynh1976estimation}), which assumes roughly "
        "normal samples",
        "beside",
        of_units=True,
    ),
    "chi2": Method(
        chi2.p_values,
        "come from the chi-square approximation of D-MANOVA ({chen2022dmanova})",
    ),
    "mdmr": Method(
        mdmr.p_values,
        "come from the asymptotic null distribution of MDMR ({mcartor2017extending})",
        strata=False,
        whole_spectrum=True,
        conservative=True,
    ),
    "mixture": _asymptotic(
        mixture.p_values,
        "come from {draws} draws of the asymptotic chi-square mixture ({shi2021distance}; "
        "random seed {seed})",
    ),
    "box": _asymptotic(
        box.p_values,
        "come from Box's approximation to the asymptotic null distribution ({shi2021distance})",
    ),
    "gamma": _asymptotic(
        gamma.p_values,
        "come from a generalized gamma approximation to the asymptotic null distribution "
        "({shi2021distance})",
    ),
    "pearson3": Method(
        pearson3.p_values,
        "come from the Pearson type III approximation ({bu_emanova})",
        strata=False,
    ),
}
