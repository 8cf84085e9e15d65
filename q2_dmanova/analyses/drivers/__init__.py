"""The action `drivers`."""

from q2_dmanova.analyses.drivers.analysis import analyse

__all__ = ["analyse"]
