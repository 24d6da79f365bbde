# Needs only Python 3.10 or later. Each target makes the environment if it is missing.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The fits are small, so BLAS threads only slow them.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

.PHONY: demo test test-slow lint notebooks docs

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

# Any warning fails the build, and a broken link is one.
docs: $(VENV)/.dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --jobs auto --conf-dir docs . build/site
	@echo "Open build/site/index.html"

$(BIN)/python:
	@$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml setup.cfg | $(BIN)/python
	@echo "Installing into $(VENV)." >&2
	@$(BIN)/python -m pip install --quiet --editable . >&2
	@touch $@

$(VENV)/.dev: pyproject.toml setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@ $(VENV)/.base
