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

from q2_dmanova.analyses import family
from q2_dmanova.parameters import Settings
from q2_dmanova.result import Result


def analyse(distance_matrix: object, metadata: object, settings: Settings) -> Result:
    run = family.run([distance_matrix], metadata, settings)
    return run.result("dmanova", {"results": run.anova_table()})
