"""Write a Galaxy tool for each declared action."""

from __future__ import annotations

import math
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from q2_dmanova import __version__, demo
from q2_dmanova.actions import ACTIONS, EVERY_ACTION, Action
from q2_dmanova.errors import DmanovaError
from q2_dmanova.examples import EXAMPLES
from q2_dmanova.galaxy.form import fields
from q2_dmanova.report.citations import bibtex, doi
from q2_dmanova.report.folder import check_destination

_TEXT = "tabular,txt"
"""Galaxy counts CSV, BIOM 1 and mothur's files as kinds of these."""
_FORMATS = {
    "distances": f"{_TEXT},qza,h5",
    "features": f"{_TEXT},qza,biom2,xlsx",
    "taxonomy": f"{_TEXT},qza,xlsx",
    "tree": f"{_TEXT},qza,newick,nhx,nex",
    "metadata": f"{_TEXT},qza,xlsx",
}


def tool_id(action: Action) -> str:
    return f"q2_dmanova_{action.name}"


def write_tools(folder: Path) -> list[Path]:
    """Write the tools, their tests' data and what an administrator needs. Return the files."""
    environment = Environment(
        loader=PackageLoader("q2_dmanova.galaxy"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals |= {
        "version": __version__,
        "formats": _FORMATS,
        "metadata_file": demo.METADATA,
        "infinity": math.inf,
    }
    environment.filters |= {"tool_id": tool_id, "fields": fields, "doi": doi, "bibtex": bibtex}
    tool = environment.get_template("tool.xml")
    texts = {
        f"{name}.xml": tool.render(action=action, example=EXAMPLES[name])
        for name, action in EVERY_ACTION.items()
    }
    texts["tool_conf.xml"] = environment.get_template("tool_conf.xml").render(names=EVERY_ACTION)
    texts["allowlist.txt"] = "".join(f"{tool_id(action)}\n" for action in ACTIONS.values())
    data = {demo.METADATA, demo.TREE, *(file for each in EXAMPLES.values() for file in each.files)}
    contents = {name: text.encode() for name, text in texts.items()}
    contents |= {f"test-data/{file.name}": file.read_bytes() for file in sorted(data)}

    check_destination(folder, contents)
    try:
        (folder / "test-data").mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise DmanovaError(
            f"The tools cannot be written to '{folder}': {error.strerror}."
        ) from None
    return [folder / name for name in contents]
