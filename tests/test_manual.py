"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import re

import pytest

from q2_dmanova import demo
from q2_dmanova.actions import ACTIONS
from q2_dmanova.parameters import PARAMETERS
from tests import manual

pytestmark = [pytest.mark.once, pytest.mark.slow]

WITH_EXAMPLES = [
    page
    for page in manual.PAGES
    if any(k in ("bash", "pycon") and not manual.needs_qiime(c) for k, c in manual.blocks(page))
]
REFERENCE = (manual.ROOT / "docs" / "reference.md").read_text("utf-8")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.stem)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert manual.run(page, with_qiime=False)


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.stem)
def test_links_and_make_targets_exist(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    assert all((page.parent / path).exists() for path in re.findall(r'<img src="(.*?)"', text))
    targets = re.findall(r"^([\w-]+):", (manual.ROOT / "Makefile").read_text(), re.M)
    assert set(re.findall(r"(?:^|`)make ([\w-]+)", text, re.M)) <= set(targets)
    assert not re.search(r"-->\s*<!-- end -->", text), "a measured section is empty"


def test_the_reference_names_every_parameter_and_method():
    names = [parameter.label for parameter in PARAMETERS.values()]
    names += [name for action in ACTIONS.values() for name in (action.label, *action.methods)]
    assert [name for name in names if f"`{name}`" not in REFERENCE] == []


@pytest.mark.parametrize("name", ACTIONS)
def test_the_reference_names_every_table_and_column(name):
    values = {"formula": "sex + age", "pairwise": True, "bootstraps": 0, "method": "saddlepoint"}
    data = demo.COUNTS if ACTIONS[name].input.kind == "features" else demo.BRAY_CURTIS
    result = ACTIONS[name].run(data, demo.METADATA, values)
    for stem, table in result.tables.items():
        expected = [f"{stem}.tsv", *(name.removeprefix("log10-") for name in table.reset_index())]
        assert [each for each in expected if f"`{each}`" not in REFERENCE] == []
