# Needs only Python 3.10 or later. Each target makes the environment if it is missing.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The fits are small, so BLAS threads only slow them.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

.PHONY: demo test test-slow lint notebooks

demo: $(VENV)/.base
	@$(BIN)/python -m classo_sm demo

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.dev
	$(BIN)/python .ci/run_notebooks.py

$(BIN)/python:
	@$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml setup.cfg | $(BIN)/python
	@echo "Installing into $(VENV)." >&2
	@$(BIN)/python -m pip install --quiet --editable . >&2
	@touch $@

$(VENV)/.dev: pyproject.toml setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@ $(VENV)/.base
