"""Test which variables explain a distance matrix, giving its weaker axes more weight.

The statistic is the pseudo-F of `dmanova` with the Gower matrix G replaced by its square
root, K = |G|^0.5 (Shi et al.):

    F = [tr(Qx' K Qx) / m] / [residual trace of K / residual df]

It has more power where a few strong axes hide an effect that lies along others. Sums of
squares and R² still describe the distances themselves.

Examples
--------
>>> import q2_dmanova
>>> from q2_dmanova.demo import BRAY_CURTIS, METADATA
>>> row = q2_dmanova.sqrt_f(BRAY_CURTIS, METADATA, formula="smoking-status").table.iloc[0]
>>> print(f"F = {row['f']:.3f}, p = {row['p-value']:.4f}")
F = 1.720, p = 0.0007
"""

from __future__ import annotations

from dataclasses import replace

from q2_dmanova.analyses import family
from q2_dmanova.parameters import Settings
from q2_dmanova.result import Result


def analyse(distance_matrix: object, metadata: object, settings: Settings) -> Result:
    run = family.run([distance_matrix], metadata, settings, powers=[0.5])
    result = run.result("sqrt_f", {"results": run.anova_table()})
    return replace(result, eigenvalues=run.views[0].eigenvalues)
