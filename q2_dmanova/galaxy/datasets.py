"""Lay a saved report out as the datasets that a tool declares."""

from __future__ import annotations

import re
import shutil
from base64 import b64encode
from pathlib import Path

from q2_dmanova.record import Record
from q2_dmanova.report.page import headline
from q2_dmanova.report.tables import summary

_SHOWN_AS_TEXT = (
    "If you can read this, Galaxy is showing the report as text. Download it to see its figures, "
    "or ask the administrator to add this tool to the HTML allow-list."
)


def in_brief(result: Record) -> str:
    """The history shows only the start of this, so any warnings come first."""
    return "\n\n".join([*map(str, result.messages), headline(result), summary(result)])


def write_datasets(result: Record, report: Path, outputs: Path) -> None:
    """`report` is the folder of the report's files, which Galaxy serves beside its page."""
    for folder in ("tables", "figures"):
        (outputs / folder).mkdir(parents=True)
    for stem in result.tables:
        shutil.copy(report / f"{stem}.tsv", outputs if stem == "results" else outputs / "tables")
    for kind in result.settings.figure_formats:
        for figure in report.glob(f"*.{kind}"):
            shutil.copy(figure, outputs / "figures" / f"{figure.name}.{kind}")
    page = _with_figures_inside((report / "index.html").read_text("utf-8"), report)
    (report / "index.html").unlink()
    (outputs / "report.html").write_text(_legible_as_text(page, result), "utf-8-sig")


def _with_figures_inside(page: str, report: Path) -> str:
    """Galaxy serves an SVG file as plain text, even that of a tool on its allow-list."""

    def inside(found: re.Match[str]) -> str:
        content = b64encode((report / found[1]).read_bytes()).decode()
        return f'<img src="data:image/svg+xml;base64,{content}"'

    return re.sub(r'<img src="([\w-]+\.svg)"', inside, page)


def _legible_as_text(page: str, result: Record) -> str:
    """Start with the answer, in a comment. Without two hyphens in a row, no text can end it."""
    comment = re.sub("-(?=-)", "- ", f"{_SHOWN_AS_TEXT}\n\n{in_brief(result)}")
    doctype, _, rest = page.partition("\n")
    return f"{doctype}\n<!--\n{comment}\n-->\n{rest}"
