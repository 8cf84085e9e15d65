"""sqrt-F's multivariate linear model (Shi et al., section 4.2)."""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.simulate.simulated import Seed, Simulated, labelled


def linear_model(
    samples: int = 500,
    signals: float = 0.0,
    structure: str = "ar1",
    correlation: float = 0.3,
    seed: Seed = 0,
    *,
    predictors: int = 5,
    responses: int = 10,
    scattered: bool = False,
) -> Simulated:
    """Return the responses `Y = Xβ + ε`, with the predictors `x1`, `x2`, … as metadata.

    X has mean 1 and correlations `0.5^|i - j|`. The errors' `structure` is "ar1" or "equal".
    The share `signals` of β is not zero, and each such entry is
    `√(log(k) / (25 · their number)) + N(0, 0.01) / k` for k responses. They fill one response
    after another, which reproduces the paper's table, or lie at random if `scattered`.
    """
    if not 0 <= signals <= 1:
        raise DmanovaError(f"'signals' must be a share from 0 to 1, not {signals}.")
    generator = np.random.default_rng(seed)
    x = 1 + generator.standard_normal((samples, predictors)) @ _root("ar1", 0.5, predictors)
    errors = generator.standard_normal((samples, responses))
    beta = np.zeros(predictors * responses)
    if count := round(signals * beta.size):
        size = math.sqrt(math.log(responses) / (25 * count))
        places = (generator.permutation(beta.size) if scattered else np.arange(beta.size))[:count]
        beta[places] = size + generator.normal(0, 0.1, count) / responses
    y = x @ beta.reshape(-1, predictors).T + errors @ _root(structure, correlation, responses)
    metadata = {f"x{number}": column for number, column in enumerate(x.T, 1)}
    return labelled(y, [f"y{number + 1}" for number in range(responses)], metadata)


def _root(structure: str, correlation: float, size: int) -> Floats:
    if structure not in ("ar1", "equal"):
        raise DmanovaError(f"'structure' must be 'ar1' or 'equal', not {quote(structure)}.")
    if not 0 <= correlation < 1:
        raise DmanovaError(f"'correlation' must be from 0 to below 1, not {correlation}.")
    lags = np.abs(np.arange(size) - np.arange(size)[:, None])
    correlations = correlation ** (lags if structure == "ar1" else np.minimum(lags, 1))
    return np.asarray(np.linalg.cholesky(correlations).T, dtype=np.float64)
