"""Every report, in a real browser."""

import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from urllib.parse import unquote, urlparse

import numpy as np
import pandas as pd
import pytest

import q2_dmanova
from q2_dmanova.actions import ACTIONS
from tests import studies

pytestmark = [pytest.mark.once, pytest.mark.slow]

LONG = "Sampling_location_as_recorded_by_the_field_team_in_the_second_season"


def report(action, groups):
    """Two groups, or many with long names, with all that adds a section to the page."""
    distances, metadata = studies.synthetic(160, effect=0.3)
    count = min(groups, 12) if action == "frm" else groups
    names = [f"{LONG * (count > 2)}{place % count}" for place in range(160)]
    metadata = metadata.assign(**{LONG: names, "subject": np.arange(160) // 2, "same": "a"})
    metadata.loc["s0", "age"] = np.nan
    options = {"formula": f"{LONG} + group + age", "method": "saddlepoint", "pairwise": groups == 2}
    if action == "screen":
        options = {"covariates": "site", "method": "saddlepoint"}
    elif action == "frm":
        options = {"formula": options["formula"], "bootstraps": 19 * (groups == 2)}
    elif action == "emanova":
        distances, options = [distances, distances**2], options | {"labels": [LONG, "b"]}
    elif action == "sqrt_f" and groups == 2:
        options |= {"strata": "subject"}
    elif action == "sample_size":
        options = {"formula": options["formula"], "effect_sizes": [0.01, 0.05] * (groups == 2)}
    elif action in ("drivers", "beta_diversity"):
        counts = np.random.default_rng(0).poisson(9 + 9 * np.eye(count, 50)[np.arange(160) % count])
        distances = pd.DataFrame(counts, metadata.index).add_prefix(LONG)
        taxonomy = pd.Series("p__P; g__" + distances.columns, distances.columns)
        options = {"formula": options["formula"], "taxonomy": taxonomy}
        if action == "beta_diversity":
            options |= {"metrics": ["braycurtis", "hellinger"], "pairwise": groups == 2}
    elif action == "dmanova" and groups == 2:
        options |= {"pairwise_within": "site", "where": f"{LONG} != 'other'"}
        options |= {"ordinations": ["pcoa", "nmds", "dbrda"]}
    return getattr(q2_dmanova, action)(distances, metadata, **options)


@pytest.mark.parametrize("groups", [2, 40])
@pytest.mark.parametrize("action", ACTIONS)
def test_a_report_works_on_a_phone_and_for_everyone(browser, tmp_path, action, groups):
    from axe_playwright_python.sync_playwright import Axe

    page, problems, requests = browser.new_page(viewport={"width": 360, "height": 740}), [], []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("requestfailed", problems.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report(action, groups).save(tmp_path).as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")

    assert problems == []
    assert all(url.startswith(tmp_path.as_uri()) for url in requests)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert widths and all(widths)
    for link in map(urlparse, page.evaluate("[...document.links].map(link => link.href)")):
        assert link.scheme == "file" and Path(unquote(link.path)).stat().st_size
        assert not link.fragment or page.locator(f"#{link.fragment}").count() == 1
    if groups == 2:
        page.set_viewport_size({"width": 1200, "height": 800})
        clipped = (
            "[...document.querySelectorAll('.scroll')].filter(e => e.scrollWidth > e.clientWidth)"
        )
        assert page.evaluate(f"{clipped}.length") == 0
    violations = Axe().run(page).response["violations"]
    assert [v["id"] for v in violations if v["impact"] in ("serious", "critical")] == []
    page.close()


WORKER = """
self.addEventListener("fetch", event => {
  const path = new URL(event.request.url).pathname;
  if (path.startsWith("/viewed/")) event.respondWith(fetch(path.replace("/viewed/", "/report/")));
});
"""


def test_downloads_work_behind_a_service_worker(browser, tmp_path):
    """As on view.qiime2.org, the report's address exists only in the worker."""
    q2_dmanova.dmanova(*studies.synthetic(30), "group").save(tmp_path / "report")
    (tmp_path / "worker.js").write_text(WORKER)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    page, site = browser.new_page(), f"http://127.0.0.1:{server.server_port}"
    try:
        page.goto(site)
        page.evaluate("navigator.serviceWorker.register('worker.js')")
        page.evaluate("navigator.serviceWorker.ready")
        page.goto(f"{site}/viewed/index.html")
        with page.expect_download() as download:
            page.click("a[href='results.tsv']")
        assert download.value.failure() is None
        assert download.value.path().read_bytes() == (tmp_path / "report/results.tsv").read_bytes()
        page.click("figcaption a[href='r-squared.svg']")
        page.wait_for_selector("svg", timeout=5000)
    finally:
        page.close()
        server.shutdown()
