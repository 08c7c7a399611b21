# Each target first makes .venv and installs what it needs. Python 3.11 or newer is all that it asks for.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
SOURCE := models scenarios planner simulator studies reports cli

.PHONY: run test lint bench

run: $(VENV)/.installed
	$(BIN)/aircomp run

test: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 4

# mypy must see the checkout as the package aircomp, so it looks through a link of that name.
lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && ln -s "$(CURDIR)" "$$scratch/aircomp" && cd "$$scratch" && \
	MYPYPATH=. $(BIN)/mypy --config-file aircomp/pyproject.toml $(addprefix aircomp/,$(SOURCE))

bench: $(VENV)/.installed-test
	for name in planning sites mapping paper simulating radios policies learning reading sweeping; do $(BIN)/python benchmarks/$$name.py || exit; done

$(VENV)/.installed: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-test: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@ $(VENV)/.installed
