PYTHON ?= python3
# DAPPER needs Python 3.12 or later. PYENV_VERSION finds one that pyenv has but does not show.
located = $(shell PYENV_VERSION=$(1) python$(1) -c "import sys; print(sys.executable)" 2>/dev/null)
PEER_PYTHON ?= $(or $(call located,3.12),$(call located,3.13),$(error Name a Python 3.12 or later in PEER_PYTHON))
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-long test-lowest test-slurm lint wheel reproduce bench

run: $(VENV)/.installed
	$(BIN)/bda run model=double_pendulum filter=esrf balance=blend

test: $(VENV)/.installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 4

test-long: $(VENV)/.installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m long

test-lowest: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable '.[test]'
	.venv-lowest/bin/pytest -q -n auto --maxprocesses 4 $(TESTS)

test-slurm: $(VENV)/.installed-test $(VENV)/.installed-slurm
	tests/with-slurm $(BIN)/pytest -q -m slurm

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.installed-lint
	tests/check-wheel $(BIN)/python

reproduce: $(VENV)/.installed
	$(BIN)/bda reproduce $(STUDIES)

bench: $(VENV)/.installed-bench .venv-dapper/.installed
	$(BIN)/python benchmarks/bench.py --peer .venv-dapper/bin/python
	$(BIN)/python benchmarks/parts.py
	$(BIN)/python benchmarks/estimation.py
	$(BIN)/python benchmarks/offline.py released
	$(BIN)/python benchmarks/offline.py size
	$(BIN)/python benchmarks/offline.py learned

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@

.venv-dapper/.installed:
	$(PEER_PYTHON) -m venv .venv-dapper
	.venv-dapper/bin/pip install --quiet --disable-pip-version-check dapper==1.8.1 numba
	touch $@
