"""A local Galaxy from PyPI's packages, with its default SQLite, set up as docs/galaxy.md says."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.error import URLError
from urllib.request import urlopen

from bioblend.galaxy import GalaxyInstance

ROOT = Path(__file__).parents[3]
COMMANDS = Path(sys.executable).parent
USER = "user@example.org"
UPLOAD = '<toolbox><tool file="data_source/upload.xml"/></toolbox>'


@contextmanager
def serving(folder, tool_confs, allowlist, commands=COMMANDS):
    """Yield a client of a new server, as its one user, who is also its administrator."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*free.getsockname())
    (folder / "upload_conf.xml").write_text(UPLOAD)
    secret = os.urandom(16).hex()
    runner = {"load": "galaxy.jobs.runners.local:LocalJobRunner", "workers": 2}
    jobs = {"runner": "local", "env": [{"name": "PATH", "value": f"$PATH:{commands}"}]}
    settings = {
        "data_dir": str(folder / "data"),
        "managed_config_dir": str(folder),
        "tool_config_file": [str(folder / "upload_conf.xml"), *map(str, tool_confs)],
        "sanitize_allowlist_file": str(allowlist),
        "bootstrap_admin_api_key": secret,
        "job_config": {
            "runners": {"local": runner},
            "execution": {"default": "local", "environments": {"local": jobs}},
        },
    }
    (folder / "galaxy.yml").write_text(json.dumps({"galaxy": settings}))
    programs = ROOT / ".venv-galaxy" / "bin"
    command = [programs / "galaxy-web", "-c", "galaxy.yml", "-b", address, "-s", USER]
    activated = {"PATH": f"{programs}:{os.defpath}", "VIRTUAL_ENV": str(programs.parent)}
    with (folder / "galaxy.log").open("w") as log:
        server = subprocess.Popen(
            command, cwd=folder, env=os.environ | activated, stdout=log, stderr=log
        )
    try:
        wait_for(server, f"http://{address}", folder / "galaxy.log")
        users = GalaxyInstance(f"http://{address}", secret).users
        (user,) = users.get_users()
        yield GalaxyInstance(f"http://{address}", users.create_user_apikey(user["id"]))
    finally:
        server.kill()
        server.wait()


def wait_for(server, url, log):
    deadline = time.monotonic() + 600
    while server.poll() is None and time.monotonic() < deadline:
        try:
            urlopen(url).close()  # The first visit makes the user.
            return
        except (URLError, ConnectionError):
            time.sleep(1)
    raise AssertionError(f"Galaxy did not start:\n{log.read_text()[-5000:]}")
