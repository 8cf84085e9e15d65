"""The manual's examples that need QIIME, and the promise that installing changes nothing in it."""

import sys
from importlib.metadata import distributions
from pathlib import Path

import pytest
from packaging.utils import canonicalize_name

from tests import manual

PAGES = [
    page
    for page in manual.PAGES
    if any(k in ("bash", "pycon") and manual.needs_qiime(c) for k, c in manual.blocks(page))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples(page, qiime_environment, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert manual.run(page, with_qiime=True, environment=qiime_environment)


def test_installing_replaced_none_of_qiimes_packages(qiime_environment):
    """The tests run in a venv on top of QIIME, where a replaced package would be found twice."""
    record = Path(sys.prefix, "added.txt")
    if not record.exists():
        pytest.skip("needs the venv that `make test` makes")
    added = {canonicalize_name(line.partition("=")[0]) for line in record.read_text().split()}
    its_own = {
        canonicalize_name(each.metadata["Name"])
        for each in distributions()
        if not str(each.locate_file("")).startswith(sys.prefix)
    }
    assert "q2-types" in its_own and "q2-dmanova" in added
    assert added & its_own <= {"pip", "setuptools", "q2-dmanova"}
