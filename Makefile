PYTHON ?= python3
BIN := .venv/bin
FOLDERS := launch nodes planning protocol results sim

.PHONY: run test lint

run: .venv/installed
	$(BIN)/skycell run paper

# Tests start hundreds of processes, and none should have to compile the source again.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q $(FOLDERS)
	$(BIN)/pytest -q -n 3

# mypy finds the folders under their installed names through a scratch folder of links.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/mypy/skycell
	for folder in $(FOLDERS); do ln -sfn ../../../$$folder .venv/mypy/skycell/$$folder; done
	MYPYPATH=.venv/mypy $(BIN)/mypy -p skycell

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
