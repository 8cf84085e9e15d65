PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test test-pypi test-qiime lint bench clean

demo: $(VENV)/.installed
	$(BIN)/q2-dmanova demo

test: test-pypi test-qiime

test-pypi: $(VENV)/.installed-dev
	$(BIN)/python -m pytest

test-qiime:
	PYTHON=$(PYTHON) bash .ci/test-qiime

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These variables pin OpenBLAS to an old kernel, which would slow every contestant.
bench: $(VENV)/.installed
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks.speed

clean:
	rm -rf $(VENV) $(VENV)-qiime build dist *.egg-info

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[test,dev]'
	touch $@
