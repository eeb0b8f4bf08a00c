PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmarks

demo: $(VENV)/.core
	$(BIN)/lorp-opt fit examples/concrete.csv --target compressive_strength --progress

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# make benchmarks ONLY=accuracy runs one of them.
ONLY ?= accuracy estimators backend sanity dependence robustness classification losses selection scale paper idea startup
benchmarks: $(VENV)/.benchmark
	for name in $(ONLY); do $(BIN)/python -m benchmarks.$$name || exit 1; done

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
