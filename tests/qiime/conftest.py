"""These tests use the real QIIME 2. `make test` runs them in an environment that has it."""

import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

if find_spec("qiime2") is None and not os.environ.get("REQUIRE_QIIME"):
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture(scope="session")
def qiime(tmp_path_factory):
    """Run the `qiime` command, with a cache of its own so that it sees today's plugin."""
    cache = str(tmp_path_factory.mktemp("q2cli"))
    environment = os.environ | {"CONDA_PREFIX": cache, "XDG_CONFIG_HOME": cache}

    def run(*arguments, status=0):
        words = [sys.executable, "-m", "q2cli", *map(str, arguments)]
        done = subprocess.run(words, capture_output=True, text=True, env=environment, check=False)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    return run


@pytest.fixture(scope="session")
def matrices(tmp_path_factory):
    """The throat study's matrices, as paths of artifacts."""
    import qiime2

    from tests import studies

    folder = tmp_path_factory.mktemp("artifacts")
    return {
        name: qiime2.Artifact.import_data(
            "DistanceMatrix", str(studies.THROAT / f"{name}.tsv")
        ).save(str(folder / name))
        for name in ["generalized-unifrac", "unweighted-unifrac", "bray-curtis"]
    }
