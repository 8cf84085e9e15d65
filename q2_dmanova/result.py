"""What an action returns: its record, which can print and save itself."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from q2_dmanova.record import Record

if TYPE_CHECKING:
    from q2_dmanova.report.pictures import Figures


class Result(Record):
    """The outcome of an action.

    `table` is the main table, indexed by term. `tables` has every table by the stem of
    its file, each indexed by its first column. `notes` says what was left out and what
    to doubt. `figures` has the figures, and `save` writes the report.
    """

    def save(self, output_dir: str | os.PathLike[str]) -> Path:
        """Write the report, its figures and its tables, and return the path of `index.html`.

        The folder is made if need be. No existing file is overwritten.
        """
        from q2_dmanova.report.folder import save

        return save(self, Path(output_dir))

    @cached_property
    def figures(self) -> Figures:
        """Return the report's figures by name, such as "pcoa-1". Each is drawn when asked for."""
        from q2_dmanova.report.pictures import Figures

        return Figures(self)

    def _repr_html_(self) -> str:
        from q2_dmanova.report.page import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        from q2_dmanova.report.tables import summary

        return "\n\n".join([summary(self), *map(str, self.messages)])
