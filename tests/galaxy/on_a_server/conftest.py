"""These tests need a server, which `make test-galaxy` installs."""

import subprocess
import sys

import pytest

from tests.galaxy.on_a_server.history import History
from tests.galaxy.on_a_server.server import serving


@pytest.fixture(scope="session")
def tools(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tools")
    subprocess.run([sys.executable, "-m", "q2_dmanova", "galaxy-tools", folder], check=True)
    return folder


@pytest.fixture(scope="session")
def galaxy(tools, tmp_path_factory):
    """One tool, emanova, is left off the allow-list."""
    folder = tmp_path_factory.mktemp("galaxy")
    listed = (tools / "allowlist.txt").read_text().replace("q2_dmanova_emanova\n", "")
    (folder / "allowlist.txt").write_text(listed)
    with serving(folder, [tools / "tool_conf.xml"], folder / "allowlist.txt") as client:
        yield client


@pytest.fixture(scope="module")
def history(galaxy):
    return History(galaxy)
