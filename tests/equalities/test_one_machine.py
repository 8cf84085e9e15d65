"""The answer does not depend on the memory, the threads or the front end that a run is given."""

import numpy as np
import pytest
from click.testing import CliRunner

from q2_dmanova import cli
from q2_dmanova.actions import ACTIONS
from q2_dmanova.inputs.matrices.spool import SpooledMatrix
from q2_dmanova.report.stored import read_table
from tests.equalities import untidy as builders
from tests.equalities.untidy import assert_same, files, untidy


@pytest.fixture(params=[(), ("subject",)], ids=["independent", "with strata"])
def large(request, monkeypatch):
    """More samples than a tile has, of which some are left out."""
    monkeypatch.setitem(builders.DESIGNS, "large", (99, 3, 1, request.param, "arm + age"))
    study = untidy("large", np.random.default_rng(0))
    return study.asking(where="[age]>30", bootstraps=5, pairwise=False, powers=[0.5])


@pytest.mark.parametrize("action", ACTIONS)
def test_one_thread_against_two(large, action, monkeypatch):
    monkeypatch.setattr("q2_dmanova.threads.available_cores", lambda: 2)
    assert_same(*(large.asking(n_jobs=count).run(action).tables for count in (1, 2)))


@pytest.mark.parametrize("action", ["dmanova", "screen", "frm", "sample_size"])
def test_streaming_against_memory(large, action, tmp_path, monkeypatch):
    reads, read = [], SpooledMatrix.__getitem__
    monkeypatch.setattr(SpooledMatrix, "__getitem__", lambda *key: reads.append(1) or read(*key))
    values = large.values(action) | {"max_memory": 0.001}
    streamed = ACTIONS[action].run(*files(large, action, tmp_path), values)
    assert reads
    assert_same(large.run(action).tables, streamed.tables)


def flags(values):
    for name, value in values.items():
        given = [] if value is True else np.atleast_1d(value)
        yield from [f"--p-{name.replace('_', '-')}", *map(str, given)]


@pytest.mark.parametrize("action", ACTIONS)
def test_the_command_against_python(action, tmp_path, monkeypatch):
    monkeypatch.setattr("q2_dmanova.threads.available_cores", lambda: 1)
    monkeypatch.setattr("q2_dmanova.report.painter.paint", lambda job: True)
    study = untidy("cages", np.random.default_rng(0)).asking(labels=["one"])
    data, sheet = map(str, files(study, action, tmp_path))
    words = [f"--i-{ACTIONS[action].input.name.replace('_', '-')}", data, "--m-metadata-file"]
    words += [sheet, *flags(study.values(action)), "--output-dir", str(tmp_path / "out")]
    done = CliRunner().invoke(cli.main, [ACTIONS[action].label, *words])
    assert done.exit_code == 0, done.output
    tables = {stem: each for stem, each in study.run(action).tables.items() if len(each)}
    written = {stem: read_table(tmp_path / "out" / f"{stem}.tsv", main=False) for stem in tables}
    assert_same(tables, written)
