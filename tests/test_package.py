"""What is installed works away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

import q2_dmanova

pytestmark = [pytest.mark.once, pytest.mark.slow]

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
        with (
            zipfile.ZipFile(requirement) as wheel,
            tarfile.open(*tmp_path.glob("*.tar.gz")) as sdist,
        ):
            packed = set(wheel.namelist()) & {name.partition("/")[2] for name in sdist.getnames()}
        files = (path for path in (source / "q2_dmanova").rglob("*.*") if path.suffix != ".pyc")
        assert {path.relative_to(source).as_posix() for path in files} <= packed
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in [["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]]:
            run(*git, *step)
        requirement = f"git+{source.as_uri()}"
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-compile"]
    run(*install, "--target", site, requirement)
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(sys.executable, "-c", "import q2_dmanova as q; print(q.__file__)", **elsewhere)
    assert where.startswith(str(site))
    assert "smoking-status" in run(site / "bin" / "q2-dmanova", "demo", **elsewhere)
    assert (tmp_path / "dmanova-demo" / "pcoa-3.svg").exists()


def project():
    import tomli

    return tomli.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def test_the_recipe_is_in_step_with_pyproject():
    import yaml

    recipe, declared = yaml.safe_load((ROOT / "recipe/meta.yaml").read_text()), project()
    # conda's solver knows which pyarrow suits its NumPy, so it needs only the lower bounds.
    expected = {re.split("[,;]", each)[0] for each in declared["dependencies"]}
    expected.add("python" + declared["requires-python"])
    found = {each.replace(" ", "").replace("-base", "") for each in recipe["requirements"]["run"]}
    assert found == expected
    constrained = [each.split()[0] for each in recipe["requirements"]["run_constrained"]]
    assert constrained == ["qiime2", "q2-types"]
    assert recipe["package"] == {"name": declared["name"], "version": q2_dmanova.__version__}
    assert recipe["build"]["entry_points"] == [" = ".join(*declared["scripts"].items())]


@pytest.mark.parametrize(
    "release", ["qiime2-amplicon-2025.10", *(f"rachis-qiime2-2026.{month}" for month in (4, 7, 10))]
)
def test_an_environment_file_takes_its_requirements_from_pyproject(release):
    import yaml

    path = ROOT / "environment-files" / f"{project()['name']}-{release}.yml"
    framework, distribution, epoch = release.split("-")
    described = yaml.safe_load(path.read_text())
    assert described["channels"][0].endswith(f"/{epoch}/{distribution}/released")
    *packages, by_pip = described["dependencies"]
    assert packages == [f"{framework}-{distribution}", "pip"]
    assert [(path.parent / each).resolve() for each in by_pip["pip"]] == [ROOT.resolve()]
