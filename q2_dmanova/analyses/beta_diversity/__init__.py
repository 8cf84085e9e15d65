"""The action `beta-diversity`."""

from q2_dmanova.analyses.beta_diversity.analysis import analyse

__all__ = ["analyse"]
