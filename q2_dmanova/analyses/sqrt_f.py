"""The sqrt-F test: `dmanova`'s steps on the square root of G."""

from __future__ import annotations

from q2_dmanova.analyses.dmanova import analyse_matrices
from q2_dmanova.parameters import Settings
from q2_dmanova.record import Record


def analyse(distance_matrix: object, metadata: object, settings: Settings) -> Record:
    return analyse_matrices("sqrt_f", [distance_matrix], metadata, settings, powers=[0.5])
