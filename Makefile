PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

# Modules are compiled when first used, and tests start many processes, so the bytecode must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs benchmarks

demo: $(VENV)/.runs
	rm -rf demo/whiting
	$(BIN)/otolith example whiting demo/whiting
	$(BIN)/otolith assess demo/whiting --out demo/results

test: $(VENV)/.tests
	$(BIN)/python -m pytest -n auto --dist worksteal

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.runs
	$(BIN)/python docs/write_settings.py

benchmarks: $(VENV)/.tests
	for script in $(filter-out %/harness.py,$(wildcard benchmarks/*.py)); do $(BIN)/python $$script || exit; done

$(VENV)/.runs: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.tests: $(VENV)/.runs
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@
