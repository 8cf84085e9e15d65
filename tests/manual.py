"""Run the manual's examples.

A `bash` block is run, and a `text` block after it must be part of what it prints. A `pycon`
block is a doctest. A `sh` block is not run, because it installs or takes minutes.
"""

import doctest
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
QIIME = ROOT / ".ci" / "qiime.py"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_COMMANDS = f"""set -e
qiime() {{ '{sys.executable}' '{QIIME}' "$@"; }}
q2-dmanova() {{ '{sys.executable}' -m q2_dmanova "$@"; }}
"""


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def needs_qiime(code):
    return re.search(r"^qiime |import qiime2", code, re.M) is not None


def run(page, with_qiime, environment=None):
    """Run a page in the current folder. Return the blocks run."""
    names, count, printed = {}, 0, None
    for kind, code in blocks(page):
        if kind == "text" and printed is not None:
            assert " ".join(code.split()) in " ".join(printed.split())
        printed = None
        if kind not in ("bash", "pycon") or (needs_qiime(code) and not with_qiime):
            continue
        count += 1
        if kind == "bash":
            script = ["bash", "-c", _COMMANDS + code]
            done = subprocess.run(
                script, capture_output=True, text=True, env=environment, check=False
            )
            assert done.returncode == 0, code + done.stderr
            printed = done.stdout
        else:
            test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            assert not runner.run(test, clear_globs=False).failed
            names = test.globs
    return count


def redraw():
    """Copy each `figures/<output folder>/<figure>` that a page shows from that page's own run."""
    for page in PAGES:
        if shown := re.findall(r'"figures/(\w+/[\w.-]+)"', page.read_text("utf-8")):
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
                run(page, with_qiime=False)
                for name in shown:
                    (target := ROOT / "docs" / "figures" / name).parent.mkdir(exist_ok=True)
                    shutil.copy(name, target)
                os.chdir(ROOT)


if __name__ == "__main__":
    redraw()
