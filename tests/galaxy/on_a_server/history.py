"""Upload files and run tools in a history of their own, as Galaxy's client does."""

import time
from dataclasses import dataclass

from bioblend.galaxy import GalaxyInstance


def flattened(form, prefix=""):
    """Name the fields as a browser does, such as `more|strata_0|value`."""
    for name, value in form.items():
        if isinstance(value, dict) and "src" not in value:
            yield from flattened(value, f"{prefix}{name}|")
        elif isinstance(value, list) and isinstance(value[0], dict) and "src" not in value[0]:
            for place, entry in enumerate(value):
                yield from flattened(entry, f"{prefix}{name}_{place}|")
        else:
            yield prefix + name, value


class History:
    def __init__(self, galaxy):
        self.galaxy = galaxy
        self.id = galaxy.histories.create_history()["id"]

    def upload(self, path, name=None):
        """Galaxy detects the type."""
        started = self.galaxy.tools.upload_file(str(path), self.id, file_name=name or path.name)
        Job(self.galaxy, started["jobs"][0]["id"]).ended()
        return {"src": "hda", "id": started["outputs"][0]["id"]}

    def run(self, tool, form):
        started = self.galaxy.tools.run_tool(self.id, tool, dict(flattened(form)))
        return Job(self.galaxy, started["jobs"][0]["id"])


@dataclass
class Job:
    galaxy: GalaxyInstance
    id: str

    def ended(self):
        deadline = time.monotonic() + 900
        while self.galaxy.jobs.get_state(self.id) not in ("ok", "error"):
            assert time.monotonic() < deadline
            time.sleep(0.5)
        return self.galaxy.jobs.show_job(self.id, full_details=True)

    def dataset(self, output):
        return self.galaxy.datasets.show_dataset(self.ended()["outputs"][output]["id"])

    def shown(self, output, file=""):
        """Return what Galaxy serves for a dataset, or for a file beside it."""
        job = self.ended()
        assert job["state"] == "ok", job["tool_stderr"]
        url = f"{self.galaxy.url}/datasets/{job['outputs'][output]['id']}/display"
        response = self.galaxy.make_get_request(url, params={"filename": file} if file else {})
        response.raise_for_status()
        return response

    def collection(self, output):
        """Return each element's dataset, by its name."""
        found = self.ended()["output_collections"][output]["id"]
        elements = self.galaxy.dataset_collections.show_dataset_collection(found)["elements"]
        return {each["element_identifier"]: each["object"] for each in elements}
