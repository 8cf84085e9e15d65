"""Figures that another process draws are the same, and a report never depends on it."""

import os
import sys
import threading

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


@pytest.mark.skipif(sys.platform != "linux", reason="only there does the painter have workers")
@pytest.mark.parametrize("victim", ["os.getpid()", "os.getppid()"], ids=["a worker", "the painter"])
def test_a_process_that_is_killed_does_not_stop_the_report(small, tmp_path, monkeypatch, victim):
    killing = f"def paint(job): os.kill({victim}, 9); time.sleep(600)"
    patch = f"import os, time, {painter.__name__} as own; exec({killing!r}); own.paint = paint; "
    monkeypatch.setattr(painter, "_PROGRAM", painter._PROGRAM.replace("from ", patch + "from "))
    result = dmanova(*small, "group")
    with painter.standing_by(2):
        # Should the report wait for ever, this ends the wait and fails the test.
        rescue = threading.Timer(120, os.killpg, [painter._waiting.get().pid, 9])
        rescue.start()
        result.save(tmp_path)
    assert rescue.is_alive()
    rescue.cancel()
    assert {path.stem for path in tmp_path.glob("*.svg")} == set(result.figures)
