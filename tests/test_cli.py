import os
import subprocess
import sys
from types import SimpleNamespace

import click
import pytest

from q2_dmanova import cli, demo
from tests import studies

INPUTS = ["--i-distance-matrix", demo.BRAY_CURTIS, "--m-metadata-file", demo.METADATA]


def command(*arguments, cwd=None):
    words = [sys.executable, "-m", "q2_dmanova", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, cwd=cwd, check=False)


@pytest.mark.slow
def test_the_demo_prints_its_table_and_never_reuses_a_folder(tmp_path):
    for folder in ["dmanova-demo", "dmanova-demo-2"]:
        run = command("demo", cwd=tmp_path)
        assert run.returncode == 0, run.stderr
        assert "smoking-status" in run.stdout and "0.04347" in run.stdout
        assert run.stdout.endswith(f"{folder}/index.html\n")
        assert (tmp_path / folder / "index.html").exists()


def test_help_on_a_terminal_that_lacks_a_character(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp932")
    run = command("--help")
    assert run.returncode == 0 and "distance matrix" in run.stdout


def test_windows_leaves_the_star_of_a_formula_alone(monkeypatch, capsys):
    words = ["q2-dmanova", "dmanova", *map(str, INPUTS), "--p-formula", "sex*age"]
    monkeypatch.setattr(sys, "argv", words)
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(click.core, "_expand_args", lambda _: pytest.fail("It was expanded."))
    monkeypatch.setattr(cli.main, "callback", None)  # which would change this process
    cli.main(standalone_mode=False)
    assert "sex:age" in capsys.readouterr().out


def test_adonis_flags_and_lists(tmp_path):
    run = command(
        *["dmanova", *INPUTS, "--p-formula", "age", "--p-missing-values", "24", "-1", "25"],
        *["--p-missing-values=26", "--p-permutations", "99", "--p-n-jobs", "auto"],
        *["--p-method", "permutation", "--output-dir", tmp_path / "out"],
    )
    assert run.returncode == 0, run.stderr
    row = studies.read(tmp_path / "out/results.tsv").loc["age"]
    assert row["n"] == (~studies.throat()[1]["age"].isin([24, 25, 26])).sum()
    assert row["p-value"] * 100 == pytest.approx(round(row["p-value"] * 100))


def test_an_error_is_one_line_and_writes_nothing(tmp_path):
    run = command("dmanova", *INPUTS, "--p-formula", "sx", "--output-dir", tmp_path / "out")
    assert (run.returncode, run.stdout) == (1, "")
    assert run.stderr == "Error: The metadata has no column 'sx'. Did you mean 'sex'?\n"
    assert not list(tmp_path.iterdir())


def test_help_imports_nothing_slow():
    code = "import sys, q2_dmanova.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "click" in loaded
    assert not {"numpy", "pandas", "scipy", "matplotlib", "pyarrow"} & set(loaded)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_while_writing_leaves_the_folder_as_it_was(tmp_path, name):
    (tmp_path / "mine.txt").write_text("mine")
    code = (
        "import signal, q2_dmanova.cli, q2_dmanova.report.page as page\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"page.methods_paragraph = lambda result: signal.raise_signal(signal.{name})\n"
        "q2_dmanova.cli.main()"
    )
    words = [sys.executable, "-c", code, "demo", "--output-dir", str(tmp_path)]
    run = subprocess.run(words, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr.split()[-1]) == (1, "Aborted!")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


def loaded(*arguments):
    words = [sys.executable, "-X", "importtime", "-m", "q2_dmanova", *map(str, arguments)]
    said = subprocess.run(words, capture_output=True, text=True, check=False).stderr
    return {line.rpartition("|")[2].strip() for line in said.splitlines()}


def test_a_run_loads_only_what_it_needs():
    for arguments in [["--help"], ["dmanova", "--help"], ["dmanova", "--bad"]]:
        assert loaded(*arguments) & {"click", "numpy", "pandas"} == {"click"}
    slow = {"scipy.stats", "scipy.optimize", "pyarrow.lib", "h5py", "skbio", "matplotlib"}
    formula = "sex + age + smoking-status"
    assert loaded("dmanova", *INPUTS, "--p-formula", formula) & {"patsy", *slow} == {"patsy"}
