PYTHON ?= python3
BIN := .venv/bin
PYTEST := python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
DEVELOPMENT := --editable '.[test,dev]'
# The plugin, and what could differ with a QIIME environment's much older libraries.
UNDER_QIIME := tests/qiime tests/inputs tests/report tests/test_threads.py tests/core/distributions \
	tests/core/spectra tests/analyses/test_reference.py tests/steps/strata/test_numbers.py \
	tests/design/test_r_idioms.py
# Install $(2) into the venv $(1). uv is four times as fast, but does not know pip's settings.
install = $(BIN)/uv pip install --quiet --python $(1)/bin/python $(2) || \
	$(1)/bin/python -m pip install --quiet $(2)

.PHONY: demo check browser test test-pypi test-qiime test-rachis test-galaxy test-conda lint bench bench-largest figures validate clean

demo: .venv/.installed
	$(BIN)/q2-dmanova demo
	@echo "For the command in this shell, run: source $(BIN)/activate"

check: lint
	$(BIN)/$(PYTEST) --quiet -m 'not slow'

test: test-pypi test-qiime test-rachis

test-pypi: .venv/.installed-dev browser
	$(BIN)/$(PYTEST)

test-qiime:
	PYTHON=$(PYTHON) bash .ci/setup qiime
	[ ! -d .venv-qiime ] || REQUIRE_QIIME=command .venv-qiime/bin/$(PYTEST) -m 'not once and not slow' $(UNDER_QIIME)

# Two versions of the framework cannot share a cache, which lies under TMPDIR.
test-rachis: .venv-rachis/.installed
	TMPDIR=$$(mktemp -d) && export TMPDIR && trap 'rm -rf "$$TMPDIR"' EXIT && \
		REQUIRE_QIIME=framework .venv-rachis/bin/python -m pytest tests/qiime

# A Galaxy server takes 1.6 GB, and some seconds for each job, so `make test` only lints the tools.
test-galaxy: .venv/.installed-dev .venv-galaxy/.installed .venv-planemo/.installed browser
	$(BIN)/python -m pip install --quiet bioblend
	$(BIN)/python -m pytest tests/galaxy/on_a_server

test-conda:
	bash .ci/conda

browser:
	bash .ci/setup browser

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These variables pin OpenBLAS to an old kernel, which would slow every contestant.
bench: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	PYTHON=$(PYTHON) bash .ci/setup qiime
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks

bench-largest: .venv/.installed
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks largest

figures: .venv/.installed
	$(BIN)/python -m tests.manual

validate: .venv/.installed
	$(BIN)/python -m benchmarks.validation

clean:
	rm -rf .venv .venv-* build dist *.egg-info

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(call install,.venv,$(DEVELOPMENT))
	touch $@ .venv/.installed

.venv-rachis/.installed: pyproject.toml $(wildcard tests/stand_in/*.toml tests/stand_in/*/*.py) | .venv/.installed-dev
	$(PYTHON) -m venv --clear .venv-rachis
	$(call install,.venv-rachis,./tests/stand_in --editable '.[test]')
	rm -rf tests/stand_in/build tests/stand_in/*.egg-info
	touch $@

# The tests click through this release's pages.
.venv-galaxy/.installed:
	$(PYTHON) -m venv --clear .venv-galaxy
	.venv-galaxy/bin/python -m pip install --quiet 'galaxy==26.1.*'
	touch $@

.venv-planemo/.installed:
	$(PYTHON) -m venv --clear .venv-planemo
	.venv-planemo/bin/python -m pip install --quiet planemo
	touch $@
