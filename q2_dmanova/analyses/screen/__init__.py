"""The action `screen`."""

from q2_dmanova.analyses.screen.analysis import analyse

__all__ = ["analyse"]
