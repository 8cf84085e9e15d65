"""What a user does: upload, fill in the form, run, and open the report."""

from q2_dmanova import demo
from tests.galaxy.on_a_server.history import Job

PATIENCE = 300_000


def choose(page, field, dataset):
    page.locator(f"#form-element-{field} .multiselect").click()
    page.locator(f"#form-element-{field} .multiselect__option", has_text=dataset).click()


def test_from_the_upload_to_the_report(browser, galaxy, history):
    page = browser.new_page(viewport={"width": 1600, "height": 1000})
    page.set_default_timeout(PATIENCE)
    page.goto(galaxy.base_url)
    page.goto(f"{galaxy.base_url}/history/set_as_current?id={history.id}")
    page.goto(galaxy.base_url)
    page.get_by_text("Upload", exact=True).first.click()
    page.locator("#upload-file").set_input_files([demo.BRAY_CURTIS, demo.METADATA])
    page.locator("#btn-start:visible").click()
    page.locator(".content-item[data-state=ok]").nth(1).wait_for()

    page.goto(f"{galaxy.base_url}/?tool_id=q2_dmanova_dmanova")
    choose(page, "distance_matrix", demo.BRAY_CURTIS.name)
    choose(page, "metadata", demo.METADATA.name)
    page.locator("#formula").fill("sex + `age` + smoking-status")
    page.locator("#where").fill("[age] > 0 AND sex NOT LIKE 'é%'")
    page.locator("#execute").first.click()
    page.get_by_text("successfully added 1 job").wait_for()

    (job,) = galaxy.jobs.get_jobs(history_id=history.id, tool_id="q2_dmanova_dmanova")
    page.goto(
        f"{galaxy.base_url}/datasets/{Job(galaxy, job['id']).dataset('report')['id']}/preview"
    )
    report = page.frame_locator("iframe[src*='/display']")
    assert report.locator("h1").inner_text().startswith("smoking-status and sex are associated")
    assert "4.4%" in report.locator("tr", has_text="smoking-status").first.inner_text()
    assert "[age] > 0 AND sex NOT LIKE 'é%'" in report.locator("header").inner_text()
    drawn = "images => Promise.all(images.map(each => each.decode().then(() => each.naturalWidth)))"
    widths = report.locator("img").evaluate_all(drawn)
    assert len(widths) > 3 and all(widths)
    table = report.locator("#downloads a", has_text="results.tsv").evaluate("link => link.href")
    assert page.request.get(table).text().startswith("term\tdf\t")
