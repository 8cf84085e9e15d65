"""The data generators of the four papers. The same seed always gives the same study.

Examples
--------
>>> import q2_dmanova
>>> from q2_dmanova import demo, simulate
>>> communities = simulate.DirichletMultinomial(demo.counts(), demo.TREE)
>>> study = communities.draw(100, scene=1, effect=1.0, seed=0)
>>> distances = simulate.bray_curtis(study.values)
>>> result = q2_dmanova.dmanova(distances, study.metadata, "z + x")
>>> bool(result.table.loc["x", "p-value"] < 0.001)
True
"""

from q2_dmanova.simulate.copula import FRM_THETA, Copula
from q2_dmanova.simulate.dirichlet import DirichletMultinomial
from q2_dmanova.simulate.distances import UniFrac, bray_curtis, euclidean
from q2_dmanova.simulate.linear import linear_model
from q2_dmanova.simulate.simulated import Simulated

__all__ = [
    "FRM_THETA",
    "Copula",
    "DirichletMultinomial",
    "Simulated",
    "UniFrac",
    "bray_curtis",
    "euclidean",
    "linear_model",
]
