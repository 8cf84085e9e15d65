"""These tests use the real framework. `make test` runs them in two environments that have it.

REQUIRE_QIIME makes its absence a failure. With the value "framework" there is no `qiime`
command, as on PyPI, and the tests of the command are left out.
"""

import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests import manual

REQUIRED = os.environ.get("REQUIRE_QIIME")

if find_spec("qiime2") is None and not REQUIRED:
    collect_ignore_glob = ["test_*.py"]


def pytest_collection_modifyitems(config, items):
    if REQUIRED == "framework":
        commands = [item for item in items if "qiime_environment" in item.fixturenames]
        config.hook.pytest_deselected(items=commands)
        items[:] = [item for item in items if item not in commands]


@pytest.fixture(scope="session")
def qiime_environment(tmp_path_factory):
    """Give the command a cache of its own, so that it sees today's plugin."""
    cache = str(tmp_path_factory.mktemp("command"))
    return os.environ | {"CONDA_PREFIX": cache, "XDG_CONFIG_HOME": cache}


@pytest.fixture(scope="session")
def qiime(qiime_environment):
    def run(*arguments, status=0):
        words = [sys.executable, manual.QIIME, *map(str, arguments)]
        done = subprocess.run(
            words, capture_output=True, text=True, env=qiime_environment, check=False
        )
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
