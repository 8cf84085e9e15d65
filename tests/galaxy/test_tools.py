"""The tools as files, and their jobs without a server."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree.ElementTree import parse

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import q2_dmanova
from q2_dmanova import DmanovaError, demo
from q2_dmanova.actions import ACTIONS, EVERY_ACTION
from q2_dmanova.examples import EXAMPLES
from q2_dmanova.galaxy.datasets import _legible_as_text
from q2_dmanova.galaxy.form import read_form
from q2_dmanova.galaxy.tools import write_tools
from q2_dmanova.record import Note
from tests.equalities.untidy import assert_same, files, untidy

pytestmark = pytest.mark.once


@pytest.fixture(scope="module")
def tools(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tools")
    write_tools(folder)
    return folder


def dataset(path, name=None, ext="tabular"):
    return {"element_identifier": name or path.name, "source_path": str(path), "ext": ext}


def untouched(parent):
    """What Galaxy saves of a form in which nothing was entered."""
    form = {}
    for field in parent:
        kind, chosen = field.get("type", field.tag), field.findall("option[@selected]")
        if kind == "section":
            value = untouched(field)
        elif kind == "repeat" or field.get("multiple"):
            value = [each.get("value") for each in chosen]
        elif kind == "select":
            value = chosen[0].get("value") if chosen else None
        else:
            value = json.loads(field.get("checked", field.get("value", "null")))
        form[field.get("name")] = value
    return form


def as_tested(tools, name):
    """Fill in a form as the tool's own test does."""
    tool = parse(tools / f"{name}.xml")
    form = untouched(tool.find("inputs"))

    def value(field):
        text = field.get("value")
        if field.get("ftype"):
            return dataset(tools / "test-data" / text)
        return float(text) if text[0].isdigit() else text

    for field in tool.find("tests/test"):
        if field.tag == "param":
            form[field.get("name")] = value(field)
        elif field.tag == "repeat":
            form[field.get("name")].append({each.get("name"): value(each) for each in field})
    return form


def read(name, form, folder):
    (folder / "form.json").write_text(json.dumps(form))
    return read_form(EVERY_ACTION[name], folder / "form.json")


@pytest.mark.parametrize("name", EVERY_ACTION)
def test_the_linter_of_planemo_has_no_complaint(tools, name):
    from galaxy.tool_util.lint import get_lint_context_for_tool_source
    from galaxy.tool_util.parser import get_tool_source

    found = get_lint_context_for_tool_source(get_tool_source(str(tools / f"{name}.xml")))
    assert found.valid_messages
    assert [each.message for each in [*found.error_messages, *found.warn_messages]] == []


@pytest.mark.parametrize("name", ACTIONS)
def test_no_text_of_a_user_is_rewritten_or_meets_the_shell(tools, name):
    tool = parse(tools / f"{name}.xml")
    used = set(re.findall(r"\$\{?([\w.]+)", tool.find("command").text))
    assert used == {"form", "report.extra_files_path", "GALAXY_SLOTS"}
    texts = tool.findall("inputs//param[@type='text']")
    assert {each.find("sanitizer").get("sanitize") for each in texts} == {"false"}


@pytest.mark.parametrize("name", EVERY_ACTION)
def test_a_form_has_every_parameter_with_its_default(tools, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    action = EVERY_ACTION[name]
    _, _, values = read(name, as_tested(tools, name), tmp_path)
    lacking = set(action.parameter_names) - values.keys()
    assert lacking - {"significance_by"} == {"n_jobs", "max_memory"}
    for each in action.parameters:
        assert each.check(values.get(each.name)) == each.check(EXAMPLES[name].values.get(each.name))


@pytest.mark.slow
@pytest.mark.parametrize("name", ACTIONS)
def test_a_job_gives_what_the_test_of_its_tool_expects(tools, name, tmp_path):
    (tmp_path / "form.json").write_text(json.dumps(as_tested(tools, name)))
    job = [sys.executable, "-m", "q2_dmanova", "galaxy-job", name, "form.json"]
    job += ["--report-files", "files", "--outputs", "outputs"]
    done = subprocess.run(job, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert not done.stderr and str(tmp_path) not in done.stdout
    tool = parse(tools / f"{name}.xml")
    results, page = ((tmp_path / e.get("from_work_dir")).read_text() for e in tool.iter("data"))
    row = tool.find(".//has_line_matching").get("expression")
    assert re.search(f"^{row}$", results, re.M)
    assert set(re.findall(r'src="([^,"]*)', page)) == {"data:image/svg+xml;base64"}
    linked = set(re.findall(r'<a href="([^"#]+)"', page))
    assert linked and all((tmp_path / "files" / each).exists() for each in linked)
    for found in tool.iter("discover_datasets"):
        assert (tmp_path / found.get("directory")).is_dir()


def test_the_job_of_distances_writes_the_matrix(tools, tmp_path):
    (tmp_path / "form.json").write_text(json.dumps(as_tested(tools, "distances")))
    job = [sys.executable, "-m", "q2_dmanova", "galaxy-job", "distances", "form.json"]
    job += ["--report-files", "files", "--outputs", "outputs"]
    done = subprocess.run(job, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "rarefied to 766 reads" in done.stdout
    tool = parse(tools / "distances.xml")
    written = (tmp_path / tool.find(".//data").get("from_work_dir")).read_text()
    assert re.search(f"^{tool.find('.//has_line_matching').get('expression')}$", written, re.M)


@pytest.mark.parametrize("name", ACTIONS)
def test_a_form_gives_what_python_does(tools, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    action, study = ACTIONS[name], untidy("cages", np.random.default_rng(0)).asking(labels=["one"])
    (tmp_path / "datasets").mkdir()
    data, sheet = map(dataset, files(study, name, tmp_path / "datasets"))
    form = untouched(parse(tools / f"{name}.xml").find("inputs")) | {"metadata": sheet}
    form[action.input.name] = [{"matrix": data, "label": "one"}] if action.input.many else data
    for key, value in study.values(name).items():
        repeated = isinstance(value, list) and key != "metrics"  # those are ticked
        entered = [{"value": each} for each in value] if repeated else value
        (form if key in form else form["more"])[key] = entered
    assert_same(study.run(name).tables, action.run(*read(name, form, tmp_path)).tables)


@given(names=st.lists(st.text() | st.sampled_from(["2", "..", "~", "/", "é" * 300]), min_size=3))
def test_datasets_of_any_names_stay_apart_and_in_the_folder(tools, tmp_path_factory, names):
    folder, files = tmp_path_factory.mktemp("job"), sorted(tools.glob("*.xml"))
    matrices = [dataset(file, name) for file, name in zip(files, names, strict=False)]
    form = as_tested(tools, "emanova")
    form["distance_matrices"] = [{"matrix": each, "label": None} for each in matrices]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        links, _, values = read("emanova", form, folder)
    assert [(folder / each).resolve() for each in links] == files[: len(names)]
    assert all(folder in (folder / each).parent.resolve().joinpath("x").parents for each in links)
    assert "labels" not in values and not any(each.startswith("~") for each in links)


def test_a_report_that_was_left_in_the_form_is_named(tools, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    form = as_tested(tools, "frm") | {"metadata": dataset(tmp_path, "frm: report", "html")}
    with pytest.raises(DmanovaError, match="'frm: report' is a report"):
        read("frm", form, tmp_path)


@pytest.fixture(scope="module")
def result():
    return q2_dmanova.dmanova(demo.BRAY_CURTIS, demo.METADATA, "sex", method="chi2")


@given(text=st.text("-<>!b "))
def test_no_text_ends_the_comment_that_heads_a_report(result, text):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.append(tag)
    warned = replace(result, notes=[Note(f"{text}--><b>", warning=True)])
    parser.feed(_legible_as_text("<!DOCTYPE html>\n<html>", warned))
    assert tags == ["html"]


def test_tools_never_overwrite_a_file(tmp_path):
    (tmp_path / "frm.xml").write_text("mine")
    with pytest.raises(DmanovaError, match=r"already holds 'frm\.xml'"):
        write_tools(tmp_path)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("frm.xml", "mine")]
