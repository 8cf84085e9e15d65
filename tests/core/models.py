"""Build the core's inputs straight from arrays."""

import numpy as np

from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.model import Hypothesis, Model


def row_labels(matrix):
    return np.unique(matrix, axis=0, return_inverse=True)[1].ravel()


def fitted(distances, term, covariates=None, blocks=None):
    """Return the fit, and the hypothesis of `term` after the covariates."""
    size = len(distances)
    term = np.reshape(term, (size, -1)).astype(float)
    design = term if covariates is None else np.column_stack([covariates, term])
    blocks = np.zeros(size, dtype=int) if blocks is None else blocks
    fixed = np.eye(blocks.max() + 1)[blocks]
    free = np.linalg.qr(np.column_stack([fixed, design]))[0][:, fixed.shape[1] :]
    model = Model(free, blocks, row_labels(design), np.arange(size))
    contrast = np.eye(free.shape[1])[:, -term.shape[1] :]
    hypothesis = Hypothesis(contrast, row_labels(term), nominal=False)
    return Fit(DistanceKernel(np.asarray(distances)), model), hypothesis
