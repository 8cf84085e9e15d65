"""The action `frm`."""

from q2_dmanova.analyses.frm.analysis import analyse

__all__ = ["analyse"]
