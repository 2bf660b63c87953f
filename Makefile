PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= $(VENV)/lowest
PYTEST ?= -n auto --maxprocesses 4
CONFIG ?= configs/tie-rod.yaml

.PHONY: run test test-lowest lint table1 figures compare bench suite paired validity designs solvers wheel clean

run: $(VENV)/.core
	$(BIN)/sacli run $(CONFIG)

test: $(VENV)/.dev
	$(BIN)/pytest -q $(PYTEST)

# The oldest releases have no wheels for newer Pythons, so run this one on the oldest Python too.
test-lowest: $(LOWEST)/.test
	$(LOWEST)/bin/pytest -q $(PYTEST)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

table1: $(VENV)/.core
	$(BIN)/sacli compare configs/logistic-sim1.yaml configs/logistic-sim2.yaml

figures: $(VENV)/.core
	$(BIN)/sacli compare configs/gaussian-methods.yaml

compare: figures table1

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.releases
	$(BIN)/python -m benchmarks.scaling

suite: $(VENV)/.bench
	$(BIN)/python -m benchmarks.suite
	$(BIN)/python -m benchmarks.boxes
	$(BIN)/python -m benchmarks.reliability
	$(BIN)/python -m benchmarks.sets
	$(BIN)/python -m benchmarks.certified

paired: $(VENV)/.bench
	$(BIN)/python -m benchmarks.paired

validity: $(VENV)/.bench
	$(BIN)/python -m benchmarks.validity
	$(BIN)/python -m benchmarks.enumeration

designs: $(VENV)/.core
	$(BIN)/python -m benchmarks.programs
	$(BIN)/python -m benchmarks.worst_case
	$(BIN)/python -m benchmarks.guarantees

solvers: $(VENV)/.bench
	$(BIN)/python -m benchmarks.solvers

wheel: $(VENV)/.core
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

clean:
	rm -rf $(VENV) dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sacli needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ $(VENV)/.core

# Each "name>=version" in pyproject.toml becomes "name==version".
$(LOWEST)/.test: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '"[^"]+>=[0-9.]+"' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/minimums.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/minimums.txt --editable ".[test]"
	@touch $@
