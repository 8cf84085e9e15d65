import json
import subprocess

from q2_dmanova.actions import EVERY_ACTION
from tests.galaxy.on_a_server.server import ROOT

PLANEMO = ROOT / ".venv-planemo" / "bin" / "planemo"


def test_planemo_lint(tools):
    subprocess.run([PLANEMO, "lint", "--fail_level", "warn", tools], check=True)


def test_planemo_test(tools, galaxy, tmp_path):
    server = ["--engine", "external_galaxy", "--galaxy_url", galaxy.base_url]
    server += ["--galaxy_admin_key", galaxy.key, "--galaxy_user_key", galaxy.key]
    subprocess.run([PLANEMO, "test", *server, tools], cwd=tmp_path, check=True)
    ran = json.loads((tmp_path / "tool_test_output.json").read_text())["tests"]
    assert sorted((each["data"]["tool_id"], each["data"]["status"]) for each in ran) == sorted(
        (f"q2_dmanova_{name}", "success") for name in EVERY_ACTION
    )
