"""The action `sample_size`."""

from q2_dmanova.analyses.sample_size.analysis import analyse

__all__ = ["analyse"]
