"""What is installed works away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("build", reason="packaging is tested with the dev extra")

ROOT = Path(__file__).parents[1]


def run(*words, **options):
    return subprocess.check_output(list(map(str, words)), text=True, **options)


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "*.egg-info", "build"))
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, source)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in [["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]]:
            run(*git, *step)
        requirement = f"git+{source.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, requirement)
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(sys.executable, "-c", "import q2_dmanova as q; print(q.__file__)", **elsewhere)
    assert where.startswith(str(site))
    assert "smoking-status" in run(site / "bin" / "q2-dmanova", "demo", **elsewhere)
    assert (tmp_path / "dmanova-demo" / "pcoa-3.svg").exists()
