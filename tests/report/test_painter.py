"""Figures that another process draws are the same, and a report never depends on it."""

import sys

import pytest

from q2_dmanova import dmanova
from q2_dmanova.report import painter
from q2_dmanova.report.drawing import files as files_module


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("program", ["its own", "one that fails", "none"])
def test_the_report_is_the_same(small, tmp_path, monkeypatch, program):
    result = dmanova(*small, "group + age")
    result.save(tmp_path / "here")
    if program == "its own":
        monkeypatch.setattr(files_module, "write_figure", None)  # so this process cannot draw
    elif program == "none":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    else:
        monkeypatch.setattr(painter, "_PROGRAM", "raise SystemExit(1)")
    with painter.standing_by(2):
        result.save(tmp_path / "there")
    assert files(tmp_path / "there") == files(tmp_path / "here")


def test_a_painter_that_is_not_needed_is_stopped():
    with painter.standing_by(2):
        process = painter._waiting.get()
    assert process.returncode is not None
