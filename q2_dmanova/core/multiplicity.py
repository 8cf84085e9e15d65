"""False discovery rates."""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Floats


def log_q_values(log_ps: Floats) -> Floats:
    """Return the logs of Benjamini and Hochberg's q-values. NaN is no test, and stays NaN."""
    tested = np.flatnonzero(~np.isnan(log_ps))
    falling = tested[np.argsort(-log_ps[tested])]
    ranks = np.arange(len(tested), 0, -1)
    log_qs = np.full(len(log_ps), np.nan)
    log_qs[falling] = np.minimum.accumulate(log_ps[falling] + np.log(len(tested) / ranks))
    return log_qs
